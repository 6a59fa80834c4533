#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""run.sh uses KVM only where it works, and gives up on a guest that prints nothing."""

import os
import shutil

from lib import cases, check, env, equal, main, run, scratch_folder

VM = os.path.join(env.ROOT, "selftests", "vm")
SLOW = 600

# What QEMU does when it is asked for KVM. With -S its CPU never runs, as on a host whose KVM hangs.
KVM = {
    "hangs": 'exec "$real" "${@/#kvm/tcg}" -S',
    "absent": "exit 1",
    "crashes": "echo 'Linux version'; exit 0",
    "works": "echo 'Kernel panic - not syncing: VFS: Unable to mount root fs'; exit 0",
}


def script(path, text):
    with open(path, "w") as file:
        file.write(f"#!/bin/bash\n{text}\n")
    os.chmod(path, 0o755)


def environment(folder):
    """The folder serves as the cache, and its programs stand in for the real ones."""
    return {"PATH": f"{folder}:{os.environ['PATH']}", "MRH_VM_CACHE": folder}


class Host:
    """A cache of its own, and a QEMU that logs each accelerator and whose KVM is one of KVM."""

    def __init__(self, kvm):
        self.folder = scratch_folder()
        self.kernel = f"{self.folder}/linux-6.1"
        os.symlink(run(f"{VM}/kernel.sh", "6.1", timeout=SLOW).stdout.strip(), self.kernel)
        self.qemu = f"{self.folder}/qemu-system-x86_64"
        script(self.qemu, f"""real={shutil.which("qemu-system-x86_64")}
               [[ $* =~ -accel.([a-z]*) ]] && echo "${{BASH_REMATCH[1]}}" >>{self.folder}/starts
               if [[ $* == *'-accel kvm'* ]]; then {KVM[kvm]}; fi
               exec "$real" "$@" """)
        self.env = environment(self.folder)
        if kvm == "hangs":
            self.env["MRH_VM_PROBE_SECONDS"] = "2"

    def probe(self):
        return run(f"{VM}/accelerator.sh", self.kernel, env=self.env).stdout.strip()

    def guest(self, *words, timeout=SLOW, **variables):
        return run(f"{VM}/run.sh", "-k", "6.1", *words, env=self.env | variables, check=False,
                   timeout=timeout)

    def starts(self):
        with open(f"{self.folder}/starts") as file:
            return file.read().split()


@cases(kvm=KVM)
def test_quick_one_probe_decides(kvm):
    host = Host(kvm)
    equal([host.probe(), host.probe()], ["kvm" if kvm == "works" else "tcg"] * 2, "the answers")
    equal(host.starts(), ["kvm"], "QEMU's starts")


def test_quick_another_qemu_is_probed_again():
    host = Host("absent")
    host.probe()
    os.utime(host.qemu, (1, 1))
    host.probe()
    equal(host.starts(), ["kvm", "kvm"], "QEMU's starts")


def test_quick_a_guest_runs_where_kvm_hangs():
    host = Host("hangs")
    done = host.guest("sh", "-c", "echo $MRH_VM; exit 7")
    equal((done.stdout, done.returncode), ("6.1\n", 7), f"output and status, with {done.stderr}")
    equal(host.starts(), ["kvm", "tcg"], "QEMU's starts")


def fails_for_silence(host, **options):
    done = host.guest("-q", "-S", "true", **options)
    equal(done.returncode, 125, "exit status")
    check("the guest printed nothing" in done.stderr, done.stderr)


def test_quick_a_silent_guest_fails():
    host = Host("absent")
    fails_for_silence(host, MRH_VM_SILENT_SECONDS="2")
    host.probe()
    equal(host.starts().count("kvm"), 2, "probes, the second because the answer is in doubt")


def test_slow_a_silent_guest_fails_within_a_minute():
    fails_for_silence(Host("absent"), timeout=60)


def test_slow_a_guest_that_hangs_while_booting_fails():
    done = Host("absent").guest("-a", "rdinit=/bin/busybox -- sleep 1000", "true",
                                MRH_VM_SILENT_SECONDS="20")
    equal(done.returncode, 125, "exit status")
    check("the guest did not finish booting" in done.stderr, done.stderr)


def test_slow_the_probe_knows_a_good_boot():
    """Emulation stands in for a KVM that works, so that the real kernel's words are judged."""
    host = Host("hangs")
    script(host.qemu, f'exec {shutil.which("qemu-system-x86_64")} "${{@/#kvm/tcg}}"')
    answer = run(f"{VM}/accelerator.sh", host.kernel, timeout=SLOW,
                 env=host.env | {"MRH_VM_PROBE_SECONDS": "300"})
    equal(answer.stdout, "kvm\n", "the answer")


# The image and header packages that apt has, and the image that must be fetched.
ARCHIVES = {
    "signed": ("6.1.0-9-amd64 6.1.0-10-amd64 6.1.0-10-amd64-unsigned 6.12.1-amd64",
               "6.1.0-9-amd64 6.1.0-10-amd64 6.1.0-11-cloud-amd64 6.12.1-amd64", "6.1.0-10-amd64"),
    "unsigned": ("6.1.0-9-amd64 6.1.0-10-amd64-unsigned", "6.1.0-10-amd64",
                 "6.1.0-10-amd64-unsigned"),
    "no_headers": ("6.1.0-9-amd64 6.1.0-10-amd64", "6.1.0-9-amd64", "6.1.0-9-amd64"),
    "no_image": ("6.1.0-9-amd64", "6.1.0-9-amd64 6.1.0-10-amd64", "6.1.0-9-amd64"),
}


@cases(archive=ARCHIVES)
def test_quick_the_newest_whole_kernel_is_fetched(archive):
    images, headers, wanted = ARCHIVES[archive]
    names = " ".join([*(f"linux-image-{name}" for name in images.split()),
                      *(f"linux-headers-{name}" for name in headers.split())])
    folder = scratch_folder()
    os.mkdir(f"{folder}/linux-6.1")  # As a script that unpacked fewer drivers left it.
    script(f"{folder}/apt-get", 'echo "$@"; exit 1')
    script(f"{folder}/apt-cache", f"""case $1 in
           pkgnames) printf '%s\\n' {names} ;;
           show) printf 'Package: %s\\n' "${{@:3}}" ;;
           esac""")
    done = run(f"{VM}/kernel.sh", "6.1", env=environment(folder), check=False)
    check(f"download linux-image-{wanted} " in done.stderr, done.stderr)


def test_slow_an_outdated_cache_is_fetched_again():
    cache = scratch_folder()
    os.mkdir(f"{cache}/linux-6.1")
    run(f"{VM}/kernel.sh", "6.1", env=os.environ | {"MRH_VM_CACHE": cache}, timeout=SLOW)
    found = run("find", f"{cache}/linux-6.1/lib/", "-name", "vmxnet3.ko").stdout
    check(found, "the cache lacks a driver")


@cases(nics=("virtio", "virtio=0", "rtl8139=1", "virtio=20,e1000e=5"))
def test_quick_bad_nics_are_refused(nics):
    done = run(f"{VM}/run.sh", "-n", nics, "true", check=False)
    equal((done.returncode, done.stderr[:11]), (2, "run.sh: -n:"), "status and message")


main(globals(), root=False)
