#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Three nodes with one NIC each, whose LAN is both their core and their edge.

    a, b -- lan -- r1, r2, r3
"""

from types import SimpleNamespace

from gmp import FAMILIES, edge, new_group
from lib import Agent, Network, Receiver, Sender, Stream, cases, main, wait_equal


def build(engine, kind):
    net = Network()
    nodes, a, b = [net.node(i) for i in (1, 2, 3)], net.host("a"), net.host("b")
    net.lan("lan", [*nodes, a, b], role="core", gro=True)
    net.up().start(engine, lines=["edge lan upstream" if kind == "upstream" else "edge lan",
                                  "membership response-interval 0.2"])
    return SimpleNamespace(nodes=nodes, a=a, b=b)


def wait_forwarder(nodes):
    """The first one."""
    wait_equal(lambda: [(row["forwarder"], row["ready"])
                        for row in (edge(node, "lan") for node in nodes)],
               [(nodes[0].id, True)] * len(nodes), "the forwarder and readiness")


def everyone_to_everyone(nodes, lab):
    """The hosts, and the nodes' applications on mrh0; and applications that name the NIC."""
    pairs = {}
    for family in FAMILIES:
        group = new_group(family)
        receivers = [Receiver(box, group) for box in (*nodes, lab.b)]
        pairs.update({Sender(box, group): receivers for box in (lab.a, *nodes)})
        group = new_group(family)
        pairs[Sender(lab.a, group)] = [Receiver(node, group, iface="lan") for node in nodes]
    for sender, receivers in pairs.items():
        sender.recover(receivers)


@cases(kind=("plain", "upstream"))
def test_each_datagram_is_heard_once(engine, kind):
    lab = build(engine, kind)
    wait_forwarder(lab.nodes)
    everyone_to_everyone(lab.nodes, lab)
    lab.nodes[0].agent.stop()
    wait_forwarder(lab.nodes[1:])
    everyone_to_everyone(lab.nodes[1:], lab)


def test_a_node_that_starts_doubles_nothing():
    """Its static flow would carry the LAN's traffic before it has heard of the forwarder."""
    lab = build(None, "plain")
    wait_forwarder(lab.nodes)
    _, listener, newcomer = lab.nodes
    sender = Sender(lab.a, new_group(6))
    receiver = Receiver(listener, sender.group)
    sender.deliver([receiver])
    newcomer.agent.stop()
    stream = Stream(sender, interval=0.0005)
    newcomer.agent = Agent(newcomer, newcomer.agent.config + f"flow {sender.group} to 2\n").start()
    stream.advance(200)
    receiver.expect(stream.stop()[sender])


main(globals())
