# SPDX-License-Identifier: GPL-2.0
"""What the tests of sharing an interface have in common.

    src -- r1 -- r2 -- dst
"""

import json
from unittest import mock

from lib import Network, Receiver, Sender, check, defer, equal, wait

GROUPS = ("ff1e::1", "239.1.1.1")


class Pair:
    """`edge` and `core` are options for the links from src to r1 and from r1 to r2."""

    def __init__(self, edge=None, core=None):
        self.net = net = Network()
        self.src, self.r1, self.r2, self.dst = (net.host("src"), net.node(1), net.node(2),
                                                net.host("dst"))
        self.edge = net.link(self.src, self.r1, **edge or {})
        self.core = net.link(self.r1, self.r2, **core or {})
        net.link(self.r2, self.dst)
        net.up()

    def start(self, engine):
        """r1 is under test. With static tables, r2 costs little."""
        self.net.start({1: engine, 2: "tc"}, ["learn off"], {
            1: [f"flow {group} to 2" for group in GROUPS] + ["join ff1e::2 on to-src"],
            2: [f"join {group} on to-dst" for group in GROUPS] + ["flow ff1e::2 to 1"]}, True)
        return self

    def deliver(self):
        """In by r1's edge in both families, and in by its core link."""
        for source, group, sink in [*((self.src, group, self.dst) for group in GROUPS),
                                    (self.dst, "ff1e::2", self.src)]:
            receiver = Receiver(sink, group)
            Sender(source, group).recover([receiver])
            receiver.close()


def set_variable(name, value):
    """For the programs that this case starts."""
    patch = mock.patch.dict("os.environ", {name: value})
    patch.start()
    defer(patch.stop)


def unicast(source, port, count=20):
    Sender(source, port.ip6).deliver([Receiver(port.ns, port.ip6, join=False)], count)


def interface(node, name):
    return next(port for port in node.agent.show("status")["interfaces"]
                if port["name"] == str(name))


def findings(node, words, severity="fault"):
    """The doctor's exit status, and its findings that hold these words."""
    result = node.agent.mrh("-j doctor", check=False)
    return result.returncode, [finding for finding in json.loads(result.stdout)["findings"]
                               if words in finding["problem"] and finding["severity"] == severity]


def expect_fault(node, words):
    wait(lambda: findings(node, words)[1], f"the doctor to find a fault with {words!r}")
    equal(findings(node, words)[0], 1, "the doctor's exit status")


def expect_no_fault(node, words):
    wait(lambda: not findings(node, words)[1], f"the doctor to drop its fault with {words!r}")


def offloads(port):
    features = json.loads(port.ns.run(f"ethtool --json -k {port}").stdout)[0]
    active = {name: state["active"] for name, state in features.items() if name != "ifname"}
    check(active, f"no offloads on {port}")
    return active
