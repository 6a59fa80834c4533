#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The unit under a real systemd, sandbox and all. In the VM only, whose files are thrown away.

    r1 --- r2, where systemd runs mrhd
"""

import os

from lib import (Agent, Network, Receiver, Sender, Stream, check, env, equal, main, note,
                 on_failure, run, vm_only, wait)

GROUP = "ff0e::1234"
LOG = "/tmp/mrhd.log"

# A system with no unit but this one.
BOOT = f"""
mount -t tmpfs tmpfs /run
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mkdir -p /run/units/mrhd.service.d
for name in sysinit basic network-online default; do
    printf '[Unit]\\nDefaultDependencies=no\\n' > /run/units/$name.target
done
sed 's|@S*BINDIR@|/usr/local/bin|' "$0" > /run/units/mrhd.service
printf '[Service]\\nStandardOutput=append:{LOG}\\nTimeoutSec=600\\n' \\
    > /run/units/mrhd.service.d/test.conf
export container=test SYSTEMD_UNIT_PATH=/run/units SYSTEMD_GENERATOR_PATH=/nonexistent
exec /lib/systemd/systemd --system --unit=default.target --log-target=console
"""


def write_config(lines):
    with open("/etc/mrh.conf", "w") as file:
        file.write("\n".join(lines) + "\n")


def boot(ns):
    """Returns a function that runs systemctl there."""
    run("install", env.MRHD, env.MRH, "/usr/local/bin")
    parent = ns.spawn("unshare", "--pid", "--mount-proc", "--kill-child", "sh", "-ec", BOOT,
                      env.ROOT + "/packaging/mrhd.service")
    on_failure(lambda: note(run("cat", LOG, check=False).stdout))

    def systemctl(*words, **options):
        spaces = f"/proc/{parent.pid}/ns"
        return run("nsenter", f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children",
                   "systemctl", *words, **options)

    # Joining the namespace before systemd is in it would take process id 1.
    wait(lambda: os.path.exists(f"/proc/{parent.pid}/root/run/systemd/private"), "systemd")
    return systemctl


@vm_only
def test_life_cycle():
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    net.link(r1, r2)
    net.up().engine = "tc"
    Agent(r1, net.config(r1)).start()
    config = net.config(r2, "metrics on")
    write_config(config)
    systemctl = boot(r2)

    systemctl("start", "mrhd")
    r2.run(env.MRH, "show", "status")
    r2.run(env.MRH, "flow", "add", "ff0e::77", "to", "1")
    sender, receiver = Sender(r1, GROUP), Receiver(r2, GROUP)
    sender.reach(receiver)
    stream = Stream(sender, interval=0.1)

    write_config(config + ["nonsense"])
    check(systemctl("reload", "mrhd", check=False).returncode, "a bad file fails the reload")
    write_config(config)
    systemctl("reload", "mrhd")
    before = systemctl("show", "-pMainPID", "mrhd").stdout
    systemctl("restart", "mrhd")
    check(systemctl("show", "-pMainPID", "mrhd").stdout != before, "a new agent")
    check("ff0e::77" in r2.run(env.MRH, "show", "config").stdout, "the added flow is kept")
    stream.advance(5)
    receiver.expect(stream.stop()[sender])

    systemctl("stop", "mrhd")
    equal((r2.hooks(), "mrh0" in r2.links()), (set(), False), "what a stop leaves")


main(globals())
