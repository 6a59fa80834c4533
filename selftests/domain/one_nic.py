#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""One interface is both core and edge.

    a ---+--- r1         r1 has one NIC, on the LAN of the host a
         |
         p --- r2 --- b  p is a plain router
"""

from common import GROUPS, converge, wait_finding
from lib import (Capture, Network, Receiver, Sender, Stream, cases, check, equal, fixture, main,
                 packet, sid, wait)

OTHERS = [f"node {number} {sid(number)}" for number in range(100, 400)]


@fixture
def lab(engine):
    net = Network()
    r1, r2, p, a, b = net.node(1), net.node(2), net.router("p"), net.host("a"), net.host("b")
    net.lan("lan", [p, r1, a], "core", gro=True)
    net.chain(p, r2, b, gro=True)
    converge(net.up().start(engine, extra={1: ["edge lan"]}))
    return net, r1, r2, a, b


@cases(family=(6, 4))
def test_every_sender_reaches_every_receiver_once(lab, family):
    _, *boxes = lab
    receivers = [Receiver(box, GROUPS[family]) for box in boxes]
    for box in boxes:
        for size in 64, 1452:
            Sender(box, GROUPS[family]).deliver(receivers, 5, size)


def test_application_bound_to_another_address(lab):
    """Its source is no SID, so its node encapsulates."""
    _, r1, r2, _, b = lab
    Sender(r2, GROUPS[6], r2.to(b).ip6, "mrh0", ttl=64).deliver([Receiver(r1, GROUPS[6])])


def test_only_a_node_is_heard(lab):
    net, r1, r2, a, _ = lab
    r1.agent.reload(net.config(r1, "edge lan", *OTHERS))
    receivers, wire = [Receiver(box, GROUPS[6]) for box in (r1, r2)], Capture(a, "lan")
    Sender(a, GROUPS[6]).reach(*receivers)
    before, host = r1.agent.counters(), a.ports[0].ip6

    def send(source, target, data):
        inner = packet.datagram(host, GROUPS[6], data, ttl=8)
        wire.send(packet.encapsulate(source, target, inner, [1, 2], 256), r1.ports[0].mac)
        return data

    strangers = [host, *(sid(number) for number in range(400, 440))]
    for source in strangers:
        send(source, r1.sid, b"for the node")
        send(source, r2.sid, b"past the node")
    known = [send(sid(number), r1.sid, b"%d" % number) for number in range(100, 400, 3)]
    for receiver in receivers:
        receiver.expect(known)
        check(not {b"for the node", b"past the node"} & set(receiver.got), "a stranger was heard")
    wait(lambda: r1.agent.counters(before).get("drop_stranger") == 2 * len(strangers),
         lambda: f"drop_stranger; these moved: {r1.agent.counters(before)}")
    wait_finding(r1, "whose source is no node's SID")
    equal(r1.agent.mrh("doctor", check=False).returncode, 1, "the doctor's exit status")


def test_a_node_behind_a_via_line(engine):
    """Node 1 has no route to node 3, and hears it across the restart of that node's agent."""
    net = Network()
    r1, r2, r3 = net.node(1), net.node(2), net.node(3)
    net.chain(r1, r2, r3)
    net.up()
    r1.ip(f"route del {r3.sid}")
    converge(net.start(engine, extra={1: ["edge to-r2"]}, static=True))
    receiver = Receiver(r1, GROUPS[6])
    sender = Sender(r3, GROUPS[6], r3.to(r2).ip6, "mrh0", ttl=64)
    sender.reach(receiver)
    stream = Stream(sender)
    r3.agent.kill()
    r3.agent.start()
    wait(lambda: not r3.agent.show("status")["recovering"], "the end of the recovery")
    stream.advance()
    receiver.expect(stream.stop()[sender])


def test_nodes_that_share_the_lan(engine):
    """Each has only that NIC. One of them serves the LAN's host, so it hears everything once."""
    net = Network()
    boxes = [net.node(1), net.node(2), net.node(3), net.host("a")]
    net.lan("lan", boxes, "core", gro=True)
    converge(net.up().start(engine, ["edge lan"]))
    for group in GROUPS.values():
        receivers = [Receiver(box, group) for box in boxes]
        for box in boxes:
            Sender(box, group).recover(receivers, 5)


main(globals())
