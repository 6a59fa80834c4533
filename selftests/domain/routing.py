#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""A fabric whose routes come from a routing daemon, as in docs/fabric.md.

               r2
              /  \\
      h1 -- r1    r4 -- h4        p is a plain router
              \\  /
               p
"""

import os
import shutil
import tempfile

from common import GROUPS, converge, first_hops
from lib import Network, Receiver, Sender, cases, defer, main, note, on_failure, wait, wait_equal

# The manual's configuration, but for the timers.
OSPF_LINK = """interface {port}
 ipv6 ospf6 area 0
 ipv6 ospf6 network point-to-point
 ipv6 ospf6 hello-interval 1
 ipv6 ospf6 retransmit-interval 1
"""
OSPF_PASSIVE = """interface {port}
 ipv6 ospf6 area 0
 ipv6 ospf6 passive
"""
OSPF_ROUTER = """router ospf6
 ospf6 router-id 0.0.0.{number}
 timers lsa min-arrival 0
"""


def core_ports(box):
    return [port for port in box.ports if port.link.role == "core"]


def ospf6d(box, number, folder):
    passive = ["lo", *(port for port in box.ports if port.link.role != "core")]
    with open(f"{folder}/ospf6d.conf", "w") as file:
        file.writelines(OSPF_LINK.format(port=port) for port in core_ports(box))
        file.writelines(OSPF_PASSIVE.format(port=port) for port in passive)
        file.write(OSPF_ROUTER.format(number=number))
    shutil.chown(folder, "frr")
    for name, config in (("zebra", os.devnull), ("ospf6d", f"{folder}/ospf6d.conf")):
        daemon = box.spawn(f"/usr/lib/frr/{name}", "-f", config, "-i", f"{folder}/{name}.pid", "-z",
                           f"{folder}/zserv", "--vty_socket", folder, "-P", 0, "--log", "stdout")
        # What FRR keeps for a crash, and a killed daemon leaves.
        defer(shutil.rmtree, f"/var/tmp/frr/{name}.{daemon.pid}", True)
        wait(lambda: os.path.exists(f"{folder}/zserv"), f"zebra in {box}")


def babeld(box, number, folder):
    box.spawn("babeld", "-c", os.devnull, "-I", "", "-S", f"{folder}/state", "-h", 0.3, "-H", 0.3,
              "-C", "default type wired", *core_ports(box))


@cases(daemon=("ospf6d", "babeld"))
def test_fabric(daemon):
    net = Network()
    r1, r2, r4, plain = net.node(1), net.node(2), net.node(4), net.router("p")
    h1, h4 = net.host("h1"), net.host("h4")
    net.chain(h1, r1, r2, r4, h4)
    net.chain(r1, plain, r4)
    net.up(routes=False)
    for number, box in enumerate((r1, r2, r4, plain), 1):
        folder = tempfile.mkdtemp()
        defer(shutil.rmtree, folder)
        globals()[daemon](box, number, folder)
    on_failure(lambda: [note(f"--- {box}\n{box.run('ip -6 route').stdout}") for box in net.boxes])
    converge(net.start())
    if daemon == "ospf6d":
        wait_equal(lambda: first_hops(r1, r4), [2, 4], "equal-cost first hops")
    flows = [(Sender(h1, group), [Receiver(box, group) for box in (h4, r2)])
             for group in GROUPS.values()]
    for sender, receivers in flows:
        sender.reach(*receivers)

    # Both receivers are now behind the plain router.
    r2.ip(f"link set {r2.to(r1)} down")
    wait_equal(lambda: (first_hops(r1, r2), first_hops(r1, r4)), ([2], [4]), "first hops")
    for sender, receivers in flows:
        sender.deliver(receivers)


main(globals())
