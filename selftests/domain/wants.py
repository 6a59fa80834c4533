#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""With only node, core and edge lines, whoever joins a group receives it.

    h1 -- r1 -- r2 -- p -- r3 -- h3      p is a plain router
                |
                r4 -- h4
"""

from common import GROUPS, converge, key_line, line, states, wants
from lib import (Network, Receiver, Sender, Stream, cases, check, equal, fixture, main, wait,
                 wait_equal)


@fixture
def lab(engine):
    net = Network()
    r1, r2, r3, r4 = (net.node(number) for number in (1, 2, 3, 4))
    net.chain(r1, r2, net.router("p"), r3)
    net.link(r2, r4)
    hosts = {node.id: net.host(f"h{node.id}") for node in (r1, r3, r4)}
    for number, host in hosts.items():
        net.link(net.nodes[number], host)
    converge(net.up().start(engine, lines=[key_line("the key of this domain")]))
    return net.nodes, hosts


@cases(family=(4, 6))
def test_join_and_leave(lab, family):
    nodes, hosts = lab
    sender = Sender(hosts[1], GROUPS[family])
    receivers = [Receiver(box, GROUPS[family]) for box in (hosts[3], hosts[4], nodes[3])]
    sender.deliver(receivers)
    Sender(nodes[4], GROUPS[family]).deliver(receivers)
    equal(nodes[2].agent.show("flows")["flows"], [], "flows of the transit node")
    equal(nodes[2].agent.show("neighbors")["learning"], False, "whether the transit node learns")
    for receiver in receivers:
        receiver.close()
    for number in (3, 4):
        wait_equal(lambda: wants(nodes[1], nodes[number]), 0, f"wants of node {number}")


def test_a_source_filter_holds_at_the_ingress(lab):
    nodes, hosts = lab
    wanted = Sender(hosts[1], "ff3e::5")
    receiver = Receiver(nodes[3], "ff3e::5", source=hosts[1].ports[0].ip6)
    wanted.deliver([receiver])
    before = nodes[4].agent.counter("drop_no_flow")
    Sender(hosts[4], "ff3e::5").send(10)
    wait_equal(lambda: nodes[4].agent.counter("drop_no_flow") - before, 10, "drops at r4")
    receiver.close()
    wait_equal(lambda: wants(nodes[1], nodes[3]), 0, "wants of node 3")


def test_a_new_sender_loses_nothing(lab):
    nodes, hosts = lab
    receiver = Receiver(hosts[3], "ff05::77")
    for ingress in (1, 4):
        wait(lambda: "ff05::77" in nodes[ingress].agent.mrh("show flows").stdout, "the want")
        receiver.expect(Sender(hosts[ingress], "ff05::77").send(3))


def test_a_transit_node_holds_its_first_datagrams(engine):
    net, r1, r2, r3 = line(3)
    converge(net.up().start(engine))
    receivers = [Receiver(r3, group) for group in GROUPS.values()]
    wait_equal(lambda: len(r3.agent.show("flows")["flows"]), 2, "flows of r3")
    equal(r2.agent.show("flows")["flows"], [], "flows of the transit node")
    sent = [Sender(r2, receiver.group).send(30) for receiver in receivers]
    for receiver, payloads in zip(receivers, sent):
        receiver.expect(payloads)
    check(r2.agent.counter("domain_held") > 0, "nothing was held")

    # A listener makes an entry, which must not hide the other nodes from a local sender.
    own = Receiver(r1, GROUPS[6])
    sender, payloads = Sender(r1, GROUPS[6]), []
    wait(lambda: payloads.extend(sender.send()) or r1.agent.show("flows")["flows"], "r1 to learn")
    for receiver in (own, receivers[1]):
        receiver.expect(payloads)


def test_a_node_that_stops_sending_forgets_again():
    net, r1, r2 = line(2)
    converge(net.up().start(extra={1: ["hold-time 1"]}))
    receiver, sender = Receiver(r2, GROUPS[6]), Sender(r1, GROUPS[6])
    wait(lambda: r2.agent.show("flows")["flows"], "the join")
    sender.reach(receiver)
    wait_equal(lambda: r1.agent.show("flows")["flows"], [], "flows of r1")
    sender.reach(receiver)


def test_goodbye_and_expiry():
    net, r1, r2, r3 = line(3)
    converge(net.up().start(lines=["learn always", "hold-time 3600"]))
    receivers = [Receiver(node, GROUPS[6]) for node in (r2, r3)]
    sender = Sender(r1, GROUPS[6])
    sender.deliver(receivers)

    # Its neighbors go on through r2 as through a plain router.
    r2.agent.stop()
    wait_equal(lambda: states(r1)[2], "left", "state of node 2")
    sender.deliver(receivers[1:])

    r3.agent.reload(net.config(r3, "hold-time 1"))
    expired = r1.agent.counter("domain_expired")
    r3.agent.mrh("ping 1 -w 30")
    r3.agent.kill()
    r1.agent.wait_counter("domain_expired", expired + 1)
    equal(r1.agent.show("flows")["flows"], [], "flows of r1")
    r3.agent.start()
    sender.deliver([Receiver(r3, GROUPS[6])])


def recovered(net, node):
    wait(lambda: not node.agent.show("status")["recovering"], f"{node} to relearn")
    converge(net)


def test_restarts_lose_nothing(engine):
    net, r1, r2, r3 = line(3)
    converge(net.up().start(engine, lines=[key_line("the key of this domain")]))
    stays, leaves = Receiver(r3, GROUPS[6]), Receiver(r3, GROUPS[4])
    sender = Sender(r1, GROUPS[6])
    sender.reach(stays)
    wait_equal(lambda: wants(r1, r3), 2, "wants of node 3")
    stream = Stream(sender)
    for victims in ([r1], [r2], [r3], [r1, r2, r3]):
        for node in victims:
            node.agent.kill()
        if r3 in victims:
            leaves.close()
        stream.advance()
        for node in victims:
            node.agent.start()
        for node in victims:
            recovered(net, node)
        stream.advance()
    stays.expect(stream.stop()[sender])
    wait_equal(lambda: wants(r1, r3), 1, "wants of node 3")


def test_a_partition_heals():
    net, r1, r2 = line(2)
    converge(net.up().start(lines=["learn always", "hold-time 2"]))
    old = Receiver(r2, "ff05::1")
    wait_equal(lambda: wants(r1, r2), 1, "wants of node 2")
    r2.ip(f"route replace unreachable {r1.sid}")
    wait_equal(lambda: states(r1), {2: "silent"}, "peers of r1")
    old.close()
    new = Receiver(r2, "ff05::2")
    net.route()
    Sender(r1, "ff05::2").deliver([new])
    wait_equal(lambda: wants(r1, r2), 1, "wants of node 2")


def test_many_groups_cross():
    net, r1, r2 = line(2)
    joins = [f"join ff05::1:{number:x} on mrh0" for number in range(5000)]
    converge(net.up().start(lines=["learn always"], extra={2: joins}))
    wait_equal(lambda: wants(r1, r2), 5000, "wants of node 2")
    r2.agent.reload(net.config(r2, joins[0]))
    wait_equal(lambda: wants(r1, r2), 1, "wants of node 2")


def test_learning_turns_off_and_on():
    net, r1, r2 = line(2)
    converge(net.up().start())
    receiver, sender = Receiver(r2, GROUPS[6]), Sender(r1, GROUPS[6])
    sender.deliver([receiver])
    r1.agent.reload(net.config(r1, "learn off"))
    wait_equal(lambda: states(r2), {1: "left"}, "peers of r2")
    equal(r1.agent.show("flows")["flows"], [], "flows of r1")
    check("learn off" in r1.agent.mrh("ping 2", check=False).stderr, "ping should say why not")
    r1.agent.reload(net.config(r1))
    converge(net)
    sender.deliver([receiver])


main(globals())
