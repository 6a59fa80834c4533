#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""PIM routers with no domain, through each engine.

    h1 -- r1 -- r2 -- r3 -- h3        r2 is the RP
           \\__________/
"""

from common import GROUP, PIM, SSM_GROUP, neighbors, route, start, wait_route
from lib import Network, Receiver, Sender, Stream, cases, equal, fixture, main, wait, wait_equal


@fixture
def lab(engine):
    net = Network()
    r1, r2, r3, h1, h3 = *map(net.node, (1, 2, 3)), net.host("h1"), net.host("h3")
    net.chain(h1, r1, r2, r3, h3, role=PIM)
    net.link(r1, r3, role=PIM)
    net.up()
    start(net, engine=engine, lines=[f"rp {r2.sid}", f"rp {r2.ip4}"])
    return r1, r2, r3, h1, h3


@cases(family=(4, 6))
def test_the_first_datagram_is_registered_and_the_rest_take_the_source_tree(lab, family):
    r1, r2, r3, h1, h3 = lab
    group, source = GROUP[family], h1.ports[0].address(family)
    receiver, sender = Receiver(h3, group), Sender(h1, group)
    wait_route(r2, "*", group, outputs=["to-r3"])
    # It fills the link, so its Register does not fit.
    receiver.expect(sender.send(size=1500 - 8 - (20 if family == 4 else 40)))
    stream = Stream(sender)
    wait_route(r3, source, group, input="to-r1", outputs=["to-h3"])
    wait_route(r1, source, group, register="stopped", outputs=["to-r3"])
    stream.stop()
    sender.deliver([receiver])
    receiver.leave()
    wait_route(r1, source, group, outputs=[])


@cases(family=(4, 6))
def test_ssm_follows_the_routes(lab, family):
    r1, r2, r3, h1, h3 = lab
    group, source = SSM_GROUP[family], h1.ports[0].address(family)
    receiver, sender = Receiver(h3, group, source), Sender(h1, group)
    sender.deliver([receiver])
    equal(route(r2, source, group), {}, "state off the tree")
    detour = f"{source} via {r2.to(r3).address(family)}"
    r3.ip(f"route add {detour}")
    wait_route(r1, source, group, outputs=["to-r2"])
    sender.deliver([receiver])
    r3.ip(f"route del {detour}")


def test_reload_keeps_the_trees_and_goodbye_ends_them(lab):
    r1, r2, r3, h1, h3 = lab
    group, source = "232.1.1.2", h1.ports[0].ip4
    receiver, sender = Receiver(h3, group, source), Sender(h1, group)
    sender.reach(receiver)
    stream = Stream(sender)
    for node in (r1, r3):
        node.agent.reload(node.agent.config + "pim dr-priority 7\n")
    wait_equal(lambda: {n["priority"] for n in r2.agent.show("neighbors")["pim"]}, {7}, "priority")
    stream.advance()
    receiver.expect(stream.stop()[sender])
    r3.agent.stop()
    wait(lambda: r3.to(r1).ip4 not in neighbors(r1), "r1 to forget r3")
    wait(lambda: not route(r1, source, group).get("outputs"), "r1 to stop forwarding")


def test_a_link_that_lost_ipv6_for_a_while_is_heard_again():
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    link = net.link(r1, r2, role=PIM)
    start(net.up(), lines=["pim hello-interval 1"])
    r1.ip(f"link set dev {link[r1]} mtu 1200")
    wait(lambda: link[r2].link_local not in neighbors(r1), "r1 to lose its neighbor")
    r1.ip(f"link set dev {link[r1]} mtu 1500")
    wait(lambda: link[r2].link_local in neighbors(r1), "r1 to hear its neighbor")


main(globals())
