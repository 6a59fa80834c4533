#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The BIFT follows the kernel's routes, and the hellos of the next hops.

         r2
        /  \\
      r1    r4 -- p -- r5        p is a plain router
        \\  /
         r3
"""

from common import converge, first_hops, line, probe
from lib import Network, Receiver, Sender, Stream, cases, equal, fixture, main, wait_equal

BURST = 200  # far more than the nodes say to each other meanwhile


def route(node, targets, *next_hops):
    hops = " ".join(f"nexthop via {hop.to(node).link_local} dev {node.to(hop)}"
                    for hop in next_hops)
    node.ip(*(f"route replace {target.sid} {hops}" for target in targets))


@fixture
def lab(engine):
    net = Network()
    r1, r2, r3, r4, r5 = (net.node(number) for number in range(1, 6))
    net.chain(r1, r2, r4, net.router("p"), r5)
    net.chain(r1, r3, r4)
    converge(net.up().start(engine, lines=["learn always"]))
    return net, r1, r2, r3, r4, r5


def carried(nodes, sender, receivers):
    """Which of `nodes` a burst passes through. Each has it once, for all receivers, or not."""
    before = [node.agent.counter("rx_core") for node in nodes]
    sent = sender.send(BURST)
    for receiver in receivers:
        receiver.expect(sent)
    return [(node.agent.counter("rx_core") - count) // BURST for node, count in zip(nodes, before)]


def test_one_copy_per_link(lab):
    _, r1, r2, r3, r4, r5 = lab
    equal([first_hops(r1, r5), first_hops(r4, r5), first_hops(r5, r1)], [[2], [5], [1]], "hops")
    sender, receivers = Sender(r1, "ff05::1"), [Receiver(node, "ff05::1") for node in (r2, r4, r5)]
    sender.reach(*receivers)
    equal(carried([r2, r3, r4, r5], sender, receivers), [1, 0, 1, 1], "copies received")


def test_a_flow_keeps_one_of_the_equal_paths(lab):
    _, r1, r2, r3, r4, r5 = lab
    route(r1, [r4, r5], r2, r3)
    wait_equal(lambda: first_hops(r1, r5), [2, 3], "first hops")
    taken = set()
    for number in range(1, 9):
        sender = Sender(r1, f"ff05::2:{number}")
        receivers = [Receiver(node, sender.group) for node in (r4, r5)]
        sender.reach(*receivers)
        path = carried([r2, r3], sender, receivers)
        equal(carried([r2, r3], sender, receivers), path, "the path of the second burst")
        taken.add(tuple(path))
    equal(taken, {(0, 1), (1, 0)}, "paths taken")


def test_no_duplicate_or_loss_while_routes_change(lab):
    _, r1, r2, r3, r4, r5 = lab
    sender, receivers = Sender(r1, "ff05::3"), [Receiver(node, "ff05::3") for node in (r4, r5)]
    sender.reach(*receivers)
    stream = Stream(sender, interval=0.0005)
    for step in range(18):
        target, hops = (r4, r5)[step % 2], ([r3], [r2, r3], [r2])[step % 3]
        route(r1, [target], *hops)
        wait_equal(lambda: first_hops(r1, target), [hop.id for hop in hops], "first hops")
        stream.advance()
    sent = stream.stop()[sender]
    for receiver in receivers:
        receiver.expect(sent)


def test_carrier_loss_leaves_the_other_path(lab):
    _, r1, r2, r3, r4, r5 = lab
    route(r1, [r4, r5], r2, r3)
    senders = [Sender(r1, f"ff05::2:{number}") for number in range(1, 9)]
    receivers = [Receiver(r5, sender.group) for sender in senders]
    for sender, receiver in zip(senders, receivers):
        sender.reach(receiver)
    # The far end goes down, so r1 loses only the carrier and keeps its route.
    r3.ip(f"link set {r3.to(r1)} down")
    wait_equal(lambda: first_hops(r1, r5), [2], "first hops")
    for sender, receiver in zip(senders, receivers):
        receiver.expect(sender.send(10))
    r3.ip(f"link set {r3.to(r1)} up")
    route(r3, [r1], r1)
    wait_equal(lambda: first_hops(r1, r5), [2, 3], "first hops")


@cases(gateway=("link_local", "ip6"))
def test_neighbors_on_one_lan_are_told_apart(gateway):
    net = Network()
    r1, r2, r3, r4 = (net.node(number) for number in range(1, 5))
    lan = net.lan("lan", [r1, r2, r3], role="core")
    net.chain(r2, r4, r3)
    converge(net.up().start())
    for hop in (r3, r2):
        r1.ip(f"route replace {r4.sid} via {getattr(lan[hop], gateway)} dev lan")
        wait_equal(lambda: first_hops(r1, r4), [hop.id], "first hops")
        equal(probe(r1, "ping 4 -w 30")["replies"][0]["hops"], 2, "hops to node 4")


def test_a_via_line_wins_over_the_hello():
    net, r1, _, r3 = line(3)
    converge(net.up().start(extra={1: ["via 3 to 3"]}))
    equal([first_hops(r1, r3), first_hops(r3, r1)], [[3], [2]], "first hops")


main(globals())
