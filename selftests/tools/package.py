#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""make install, and the Debian packages from a clone, installed over a throwaway copy of /."""

import glob
import os
import re
import shutil
import tempfile

from lib import Process, Skip, check, defer, env, equal, fixture, main, run

SLOW = 900
CLEAN_ENV = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "LC_ALL": "C.UTF-8", "HOME": "/tmp"}

# Runs in a mount namespace of its own, and keeps that alive. The checkout is hidden, and so is any
# running systemd, so that the package's scripts start nothing.
OVERLAY = """
mount -t tmpfs tmpfs "$1"
cd "$1"
mkdir upper work root
mount -t overlay overlay -o lowerdir=/,upperdir=upper,workdir=work root
for dir in dev proc sys; do mount --rbind /$dir root/$dir; done
for dir in run tmp; do mount -t tmpfs tmpfs root/$dir; done
[ ! -d "root$2" ] || mount -t tmpfs tmpfs "root$2"
mkdir root/run/kernel
mount --bind "$3" root/run/kernel
shift 3
cp "$@" root/tmp
echo ready
exec sleep 3600
"""


def folder():
    path = tempfile.mkdtemp(prefix="mrh-package-")
    defer(shutil.rmtree, path)
    return path


def files_in(top):
    return {os.path.join(path, name)[len(top):]
            for path, _, names in os.walk(top) for name in names}


def test_install_and_uninstall():
    top = os.path.join(folder(), "a stage")
    make = ["make", "-C", env.ROOT, "DESTDIR=" + top, "PREFIX=/opt/x"]
    run(*make, "install", timeout=SLOW)
    files = files_in(top)
    equal({name for name in files if not name.startswith("/opt/x/")}, set(), "outside PREFIX")
    equal({"/opt/x/" + name for name in (
        "sbin/mrhd", "bin/mrh", "lib/mrh/mrh.bpf.o", "share/mrh/mrh.lua", "share/man/man8/mrh.8",
        "share/man/man8/mrhd.8", "share/man/man5/mrh.conf.5", "share/doc/mrh/docs/quickstart.md",
        "share/mrh/firewall/input.nft", "share/mrh/firewall/output.nft",
        "share/mrh/firewall/ufw.sh", "lib/firewalld/services/mrh.xml",
        "lib/firewalld/zones/mrh.xml",
        "share/bash-completion/completions/mrh")} - files, set(), "missing")
    with open(top + "/opt/x/lib/systemd/system/mrhd.service") as unit:
        check("ExecStart=/opt/x/sbin/mrhd " in unit.read(), "the unit follows PREFIX")
    equal(run("grep", "-rIlE", "@(VERSION|PREFIX|[A-Z]+DIR)@", top, check=False).stdout, "",
          "files with placeholders")
    run(top + "/opt/x/sbin/mrhd", "--check", "-c", top + "/opt/x/share/doc/mrh/mrh.conf")
    run(*make, "uninstall")
    equal(files_in(top), set(), "left behind")


def test_the_maintainer_is_the_builder():
    home = folder()
    login = run("id -un").stdout.strip()

    def maintainers(**variables):
        tree = folder()
        run("env", "-C", home, env.ROOT + "/packaging/debianize.sh", tree,
            env={**CLEAN_ENV, "HOME": home, "GIT_CONFIG_NOSYSTEM": "1", **variables})
        with open(tree + "/debian/control") as control:
            return {re.search(r"^Maintainer: (.*)", control.read(), re.M)[1],
                    run("dpkg-parsechangelog", "-SMaintainer", "-l",
                        tree + "/debian/changelog").stdout.strip()}

    equal(maintainers(), {f"{login} <{login}@{os.uname().nodename}>"})
    with open(home + "/.gitconfig", "w") as file:
        file.write("[user]\nname = From Git\nemail = git@localhost\n")
    equal(maintainers(), {"From Git <git@localhost>"})
    equal(maintainers(DEBEMAIL="deb@localhost"), {"From Git <deb@localhost>"})
    equal(maintainers(DEBEMAIL="In Mail <deb@localhost>"), {"In Mail <deb@localhost>"})
    equal(maintainers(DEBFULLNAME="R&D / O'Név \\1|$x", DEBEMAIL="In Mail <deb@localhost>"),
          {"R&D / O'Név \\1|$x <deb@localhost>"})


def build_from_clone():
    """By way of a repository of its own, so that changes not yet committed are tested too."""
    top = folder()
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost",
           f"--git-dir={top}/mrh.git", f"--work-tree={env.ROOT}"]
    run("git", "init", "--bare", top + "/mrh.git", env=CLEAN_ENV)
    run(*git, "add", "--all", env=CLEAN_ENV)
    run(*git, "commit", "-m", "The tree under test", env=CLEAN_ENV)
    run("git", "clone", f"file://{top}/mrh.git", top + "/mrh", env=CLEAN_ENV)
    run("make", "-C", top + "/mrh", "deb", timeout=SLOW,
        env={**CLEAN_ENV, "DEBFULLNAME": "test", "DEBEMAIL": "test@localhost"})
    return glob.glob(top + "/mrh/build/*.deb")


@fixture
def system():
    """Runs a shell command where the package mrh is installed, and returns its output."""
    with open("/proc/filesystems") as file:
        if "overlay" not in file.read() and run("modprobe overlay", check=False).returncode:
            raise Skip("the kernel has no overlay file system")
    kernel = run(env.ROOT + "/selftests/vm/kernel.sh", "6.12", timeout=SLOW).stdout.strip()
    top = folder()
    keeper = Process("unshare", "--mount", "--propagation", "private", "sh", "-ec", OVERLAY, "sh",
                     top, env.ROOT, kernel, *build_from_clone())
    keeper.wait_output("ready")

    def shell(command):
        return run("nsenter", f"--mount=/proc/{keeper.pid}/ns/mnt", "unshare", "--net", "chroot",
                   top + "/root", "bash", "-eo", "pipefail", "-c", "cd /tmp; exec 2>&1\n" + command,
                   env=CLEAN_ENV, timeout=SLOW).stdout

    # A container's dpkg may be told to leave out manuals.
    shell("dpkg --path-include='/usr/share/*' --no-triggers -i mrh_*.deb")
    shell.kernel = kernel
    return shell


def test_demo_runs_installed(system):
    equal(system(f"ls -A {env.ROOT} 2>/dev/null || true"), "", "what is left of the checkout")
    equal(system("command -v mrhd mrh").split(), ["/usr/sbin/mrhd", "/usr/bin/mrh"])
    system("/usr/share/mrh/demo.py")


def test_the_package_names_its_builder(system):
    equal(system("dpkg-deb --field mrh_*.deb Maintainer"), "test <test@localhost>\n")


def test_unit(system):
    equal(system("systemd-analyze verify --man=no mrhd.service"), "", "complaints")
    scripts = system("cat /var/lib/dpkg/info/mrh.p*inst")
    check("=restart" in scripts and " stop " not in scripts, "an upgrade must restart, not stop")
    exposure = re.search(r"mrhd.service: ([\d.]+)", system(
        "systemd-analyze security --offline=yes --no-pager /lib/systemd/system/mrhd.service"))
    check(float(exposure[1]) < 3.5, exposure[0])


def test_wireshark_finds_the_dissector(system):
    check("mrh.lua" in system("setpriv --reuid=nobody --regid=nogroup --clear-groups "
                              "tshark -G plugins"), "mrh.lua among tshark's plugins")


def test_dkms(system):
    """The package's own script builds and installs the module for a kernel with headers."""
    with open(system.kernel + "/release") as file:
        release = file.read().strip()
    system(f"""mkdir -p {system.kernel} /lib/modules/{release} /boot
               mount --bind /run/kernel {system.kernel}
               mount -t tmpfs tmpfs /lib/modules
               mount -t tmpfs tmpfs /boot
               mkdir /lib/modules/{release}
               ln -s {system.kernel}/build /lib/modules/{release}
               touch /boot/vmlinuz-{release}
               dpkg --no-triggers -i mrh-dkms_*.deb""")
    module = f"/lib/modules/{release}/updates/dkms/mrh.ko*"
    equal(system(f"modinfo -F vermagic {module}").split()[0], release, "the module's kernel")
    system("dpkg --no-triggers -P mrh-dkms")
    equal(system("dkms status; find /lib/modules/ -name 'mrh*'"), "", "left after a purge")


def test_purge(system):
    system("dpkg --no-triggers -P mrh")
    equal(system("find /usr/share /usr/bin /usr/sbin /usr/lib /etc/systemd -maxdepth 3 "
                 "\\( -name mrh -o -name 'mrhd*' \\)"), "", "left behind")


main(globals())
