#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Two nodes on one LAN without PIM. r1 has the lower addresses.

    a -- lan --+-- r1 --+-- r3 -- far
               +-- r2 --+
"""

from types import SimpleNamespace

from gmp import FAMILIES, edge, new_group, repeat_soon, wait_filter
from lib import (Capture, Network, Receiver, Sender, Stream, cases, equal, fixture, main, packet,
                 run, wait, wait_equal)


def build(engine=None, bridge="mcast_snooping 0", switch_queries=False, lines=(), advertise=1):
    net = Network()
    r1, r2, r3, a, far = net.node(1), net.node(2), net.node(3), net.host("a"), net.host("far")
    net.chain(r1, r3, r2)
    net.link(r3, far, gro=True)
    lan = net.lan("lan", [r1, r2, a], bridge=bridge, gro=True)
    lan.routed = False
    net.up()
    a.ip("route add default dev lan", "route add ::/0 dev lan")
    if switch_queries:
        lan.switch.ip("address add 10.0.0.1/8 dev br0",
                      "link set br0 type bridge mcast_querier 1 mcast_query_use_ifaddr 1")
    quick = ["membership response-interval 0.2 last-member-interval 0.1",
             f"membership advertise-interval {advertise}", *lines]
    net.start(engine, extra={1: quick, 2: quick})
    lab = SimpleNamespace(net=net, r1=r1, r2=r2, r3=r3, a=a, far=far, lan=lan)
    lab.pairs = []
    for family in FAMILIES:
        for origin, member in ((far, a), (a, far)):
            group = new_group(family)
            lab.pairs.append((Sender(origin, group), Receiver(member, group)))
    return lab


@fixture
def lab(engine):
    return build(engine)


def serves(lab, node, other=None):
    """Waits for `node` to forward alone, and checks both directions and families."""
    def states():
        return [(row["state"], row["forwarder"], row["ready"])
                for row in (edge(box, "lan") for box in (node, other) if box)]

    wait_equal(states, [("active", node.id, True), ("standby", node.id, True)][:2 if other else 1])
    for sender, receiver in lab.pairs:
        sender.deliver([receiver])


def test_the_querier_forwards_alone(lab):
    serves(lab, lab.r1, lab.r2)
    port = lab.lan[lab.r1]
    for node, queriers in ((lab.r1, ["self", "self"]), (lab.r2, [port.ip4, port.link_local])):
        wait_equal(lambda: [edge(node, "lan")[f"{name}_querier"] for name in ("igmp", "mld")],
                   queriers)
    group = lab.pairs[0][0].group
    wait_equal(lambda: lab.r3.agent.show(f"groups {group}")["remote"],
               [{"group": group, "source": "*", "nodes": [1, 2], "excluded_by": []}])


def test_the_standby_follows_a_leave(lab):
    wait_equal(lambda: edge(lab.r2, "lan")["mld_querier"], lab.lan[lab.r1].link_local)
    receiver = Receiver(lab.a, new_group(6))
    wait_filter(lab.r2, "lan", receiver.group, "exclude")
    receiver.leave()
    wait_filter(lab.r2, "lan", receiver.group, None)


def test_the_other_takes_over_after_a_goodbye(lab):
    serves(lab, lab.r1, lab.r2)
    lab.r1.agent.stop()
    serves(lab, lab.r2)
    equal(edge(lab.r2, "lan")["igmp_querier"], "self")
    lab.r1.agent.start()
    serves(lab, lab.r1, lab.r2)


def test_the_other_takes_over_after_a_death_or_a_lost_core():
    lab = build()
    serves(lab, lab.r1, lab.r2)
    takeovers = lab.r2.agent.counter("membership_takeovers")
    lab.lan.switch.ip("link set r1 down")
    serves(lab, lab.r2)
    equal(lab.r2.agent.counter("membership_takeovers"), takeovers + 1)
    lab.lan.switch.ip("link set r1 up")
    serves(lab, lab.r1, lab.r2)

    lab.r3.ip("link set to-r1 down")
    serves(lab, lab.r2, lab.r1)


def test_a_node_without_routes_stands_by():
    """Its core link is up, but its routing daemon is not."""
    lab = build()
    serves(lab, lab.r1, lab.r2)
    lab.r1.ip(*(f"route delete {node.sid}" for node in (lab.r2, lab.r3)))
    serves(lab, lab.r2, lab.r1)
    lab.net.route()
    serves(lab, lab.r1, lab.r2)


@cases(querier=("on", "off"))
def test_a_node_that_was_cut_off_asks_again(querier):
    """As by a switch port that blocks: the carrier stays, and the next query is minutes away."""
    lab = build(lines=[f"membership querier {querier}"])
    serves(lab, lab.r1, lab.r2)
    lab.lan.switch.ip("link set r1 nomaster")
    serves(lab, lab.r2)
    # Until the answers to r2's queries on taking over are past, they would hide the fault.
    run("sleep 0.6")
    repeat_soon(lab.a, "lan")
    receivers = [Receiver(lab.a, new_group(family)) for family in FAMILIES]
    senders = [Sender(lab.far, receiver.group) for receiver in receivers]
    for sender, receiver in zip(senders, receivers):
        sender.deliver([receiver])
    lab.lan.switch.ip("link set r1 master br0")
    wait_equal(lambda: edge(lab.r2, "lan")["state"], "standby")
    for sender, receiver in zip(senders, receivers):
        sender.recover([receiver])


def test_restarts_change_no_roles():
    lab = build(advertise=30)
    serves(lab, lab.r1, lab.r2)
    stream = Stream(*(sender for sender, _ in lab.pairs), interval=0.01)
    for node in (lab.r2, lab.r1):
        node.agent.kill()
        node.agent.start()
    for node in (lab.r2, lab.r1):
        wait(lambda: not node.agent.show("status")["recovering"], "the recovery to end")
    stream.advance()
    for sent, (_, receiver) in zip(stream.stop().values(), lab.pairs):
        receiver.expect(sent)


@cases(querier=("on", "off"))
def test_one_forwards_when_the_switch_is_the_querier(querier):
    lab = build(bridge="mcast_snooping 1 mcast_igmp_version 3 mcast_mld_version 2 "
                "mcast_query_interval 100 mcast_startup_query_interval 100 "
                "mcast_query_response_interval 20 mcast_querier_interval 150",
                switch_queries=True, lines=[f"membership querier {querier}"])
    for node in (lab.r1, lab.r2):
        wait_equal(lambda: edge(node, "lan")["igmp_querier"], "10.0.0.1")
    serves(lab, lab.r1, lab.r2)
    lab.r1.agent.stop()
    serves(lab, lab.r2)


def router_messages(capture):
    """The types of RFC 4286's messages so far: advertisements and terminations of each family."""
    layers = map(packet.upper_layer, capture.packets())
    return {body[0] for protocol, body in layers
            if (protocol, body[0]) in ((packet.IGMP, 0x30), (packet.IGMP, 0x32),
                                       (packet.ICMPV6, 151), (packet.ICMPV6, 153))}


def test_one_forwards_without_router_advertisements():
    lab = build()
    serves(lab, lab.r1, lab.r2)
    capture = Capture(lab.a, "lan")
    wait_equal(lambda: router_messages(capture), {0x30, 151})
    stream = Stream(*(sender for sender, _ in lab.pairs), interval=0.01)
    for node in (lab.r1, lab.r2):
        node.agent.reload(node.agent.config + "membership advertise off on lan\n")
    wait_equal(lambda: router_messages(capture), {0x30, 0x32, 151, 153})
    stream.advance()
    for sent, (_, receiver) in zip(stream.stop().values(), lab.pairs):
        receiver.expect(sent)

    capture.clear()
    lab.r1.agent.stop()
    serves(lab, lab.r2)
    lab.r1.agent.start()
    serves(lab, lab.r1, lab.r2)
    equal(router_messages(capture), set(), "RFC 4286's messages")


main(globals())
