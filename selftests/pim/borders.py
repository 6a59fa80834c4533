#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Domains and their borders."""

from common import GROUP, PIM, SSM_GROUP, neighbors, route, start, wait_route
from lib import Network, Receiver, Sender, Stream, cases, check, equal, main, wait


def two_borders(engine=None, rp=4, lines=()):
    """
                   r1
                  /  \\
        h3 -- r3      r4 -- h4        r1 to r3 are a domain; r4 is a PIM router
                  \\  /
                   r2
    """
    net = Network()
    r1, r2, r3, r4 = map(net.node, (1, 2, 3, 4))
    h3, h4 = net.host("h3"), net.host("h4")
    net.chain(r1, r3, r2)
    net.link(r1, r2)
    net.link(r3, h3)
    net.chain(r1, r4, r2, role=PIM)
    net.link(r4, h4, role=PIM)
    net.up()
    rps = [f"rp {net.nodes[rp].sid}", f"rp {net.nodes[rp].ip4}"]
    start(net, [r1, r2, r3], engine=engine, lines=[*rps, *lines])
    return r1, r2, r3, r4, h3, h4


def settle(sender, receivers, dr, last_hop, source):
    """Sends until no Register and no switch of trees is left that might cost a datagram."""
    stream = Stream(sender)
    wait_route(last_hop, source, sender.group, tree="source")
    wait(lambda: route(dr, source, sender.group).get("register", "sending") != "sending",
         f"{dr} to stop registering")
    stream.stop()
    sender.deliver(receivers)


def both_ways(r1, r4, h3, h4, family, lead):
    group = GROUP[family]
    receivers = [Receiver(h3, group), Receiver(h4, group)]
    settle(Sender(h4, group), receivers, r4, lead, h4.ports[0].address(family))
    settle(Sender(h3, group), receivers, r1, r4, h3.ports[0].address(family))


def test_one_border_feeds_and_registers_until_it_goes(engine):
    r1, r2, r3, r4, h3, h4 = two_borders(engine)
    for family in (4, 6):
        both_ways(r1, r4, h3, h4, family, r1)
    check(r1.agent.counter("pim_registers_tx"), "r1 should have registered")
    equal(r2.agent.counter("pim_registers_tx"), 0, "Registers of r2")
    r1.agent.stop()
    for family in (4, 6):
        receiver = Receiver(h3, GROUP[family])
        settle(Sender(h4, GROUP[family]), [receiver], r4, r2, h4.ports[0].address(family))


@cases(rp=(1, 3))
def test_the_rp_is_a_node(rp):
    r1, r2, r3, r4, h3, h4 = two_borders(rp=rp)
    for family in (4, 6):
        both_ways(r1, r4, h3, h4, family, r1)
    check((r1 if rp == 1 else r3).agent.counter("pim_register_stops_tx"), "the RP should answer")


def test_nothing_is_lost_while_agents_restart(engine):
    r1, r2, r3, r4, h3, h4 = two_borders(engine)
    both_ways(r1, r4, h3, h4, 4, r1)
    flows = {Sender(h4, GROUP[4]): Receiver(h3, GROUP[4]),
             Sender(h3, GROUP[4]): Receiver(h4, GROUP[4]),
             Sender(h3, SSM_GROUP[6]): Receiver(h4, SSM_GROUP[6], h3.ports[0].ip6),
             Sender(h4, SSM_GROUP[6]): Receiver(h3, SSM_GROUP[6], h4.ports[0].ip6)}
    for sender, receiver in flows.items():
        sender.deliver([receiver])
    stream = Stream(*flows, interval=0.01)
    for node in (r1, r3):
        node.agent.kill()
        node.agent.start()
    wait(lambda: not any(n.agent.show("status")["recovering"] for n in (r1, r3)), "recovery")
    stream.advance(50)
    for sender, sent in stream.stop().items():
        flows[sender].expect(sent)


def test_two_nodes_on_one_lan():
    net = Network()
    r1, r2, r3, near, far = *map(net.node, (1, 2, 3)), net.host("near"), net.host("far")
    net.chain(r1, r3, r2, r1)
    net.link(r3, far)
    lan = net.lan("lan", [r1, r2, near], role=PIM)
    net.up()
    start(net, [r1, r2, r3], lines=["pim hello-interval 1", "hold-time 4"])
    flows = [(Sender(host, group), [Receiver(near, group), Receiver(far, group)])
             for group in GROUP.values() for host in (near, far)]
    for sender, receivers in flows:
        sender.reach(*receivers)
    for family, group in GROUP.items():
        wait_route(r2, lan[near].address(family), group, outputs=["domain"])
        wait_route(r1, lan[near].address(family), group, outputs=[])
    for sender, receivers in flows:
        sender.deliver(receivers)
    # The DR dies without a word.
    r2.agent.kill()
    r2.ip(*(f"link set {port} down" for port in r2.ports))
    wait(lambda: not {lan[r2].ip4, lan[r2].link_local} & neighbors(r1), "r1 to give r2 up")
    for sender, receivers in flows:
        sender.deliver(receivers)


def outside_streams(far, near, groups):
    """From beyond the border to a LAN of the domain, once each has been seen to arrive."""
    flows = {Sender(far, group): Receiver(near, group, far.ports[0].address(family))
             if groups is SSM_GROUP else Receiver(near, group) for family, group in groups.items()}
    for sender, receiver in flows.items():
        sender.reach(receiver)
    return flows


def check_border_keeps_feeding(border, flows):
    """A node's answer to the ping follows any claim that it has made."""
    for sender, receiver in flows.items():
        sender.recover([receiver])
        border.agent.mrh("ping all")
        sender.deliver([receiver])
    equal({r["input"] for r in border.agent.show("pim")["routes"] if r["source"] != "*"},
          {"to-far"}, "the border's inputs")


def test_nodes_on_a_plain_lan_claim_no_source_that_they_hear_there():
    net = Network()
    r1, r2, r3, near, far = *map(net.node, (1, 2, 3)), net.host("near"), net.host("far")
    net.chain(r1, r3, r2)
    net.link(r3, far, role=PIM)
    net.lan("lan", [r1, r2, near])
    net.up()
    start(net, [r1, r2, r3], lines=["membership response-interval 0.2"])
    flows = outside_streams(far, near, GROUP)
    check_border_keeps_feeding(r3, flows)
    stream = Stream(*flows)
    r1.agent.stop()
    r1.agent.start()
    wait(lambda: r2.agent.show("groups")["edges"][0]["state"] == "standby", "r1 to take over")
    stream.stop()
    check_border_keeps_feeding(r3, flows)


def test_a_default_route_by_an_edge_makes_no_source_local():
    net = Network()
    r1, r2, near, far = net.node(1), net.node(2), net.host("near"), net.host("far")
    lan, _ = net.chain(near, r1, r2)
    outside = net.link(r2, far, role=PIM)
    net.up()
    r1.ip(f"route replace {outside.prefix4} via {lan[near].ip4}",
          f"route replace {outside.prefix6} via {lan[near].ip6}")
    start(net, [r1, r2])
    flows = outside_streams(far, near, SSM_GROUP)
    r1.agent.kill()
    r1.agent.start()
    wait(lambda: not r1.agent.show("status")["recovering"], "recovery")
    check_border_keeps_feeding(r2, flows)


def test_a_restarted_border_claims_new_flows_at_once():
    r1, r2, r3, r4, h3, h4 = two_borders()
    r1.agent.kill()
    r1.agent.start()
    wait(lambda: r4.to(r1).link_local in neighbors(r1), "r1 to hear r4")
    source, group = h4.ports[0].ip6, SSM_GROUP[6]
    receiver = Receiver(h3, group, source)
    wait_route(r1, source, group, outputs=["domain"])
    Sender(h4, group).deliver([receiver])


def test_a_border_with_one_interface():
    """near -- r2 -- lan -- r4 -- far, and r1 has nothing but the LAN, as core and as PIM edge."""
    net = Network()
    r1, r2, r4, near, far = *map(net.node, (1, 2, 4)), net.host("near"), net.host("far")
    inner = net.link(near, r2)
    lan = net.lan("lan", [r4, r1, r2], role="none")
    net.link(r4, far, role=PIM)
    net.up()
    r4.ip(f"route replace {inner.prefix4} via {lan[r1].ip4}",
          f"route replace {inner.prefix6} via {lan[r1].ip6}")
    start(net, [r1, r2], lines=[f"rp {r4.sid}", f"rp {r4.ip4}"],
          extra={1: ["core lan", "edge lan pim"], 2: ["core lan"], 4: ["edge lan pim"]})
    for family in (4, 6):
        for here, there in ((near, far), (far, near)):
            source = here.ports[0].address(family)
            for group, only in ((SSM_GROUP[family], source), (GROUP[family], None)):
                Sender(here, group).recover([Receiver(there, group, only)])


def test_two_domains_meet_at_an_embedded_rp(engine):
    """sender -- r1 == r2 -- r3 -- r4 == r5 -- receiver, where == is a domain and r3 the RP."""
    net = Network()
    r1, r2, r3, r4, r5 = map(net.node, range(1, 6))
    near, far = net.host("sender"), net.host("receiver")
    net.chain(near, r1, r2)
    link, _ = net.chain(r2, r3, r4, role=PIM)
    net.chain(r4, r5, far)
    net.up()
    start(net, [r1, r2], [r4, r5], engine=engine)
    # One RP between the domains, and one inside each.
    for rp in (link[r3], r1.to(r2), r5.to(r4)):
        prefix, riid = rp.ip6.split("::")
        group = f"ff7e:{riid}40:{prefix}::1234"
        receiver = Receiver(far, group)
        settle(Sender(near, group), [receiver], r2, r4, near.ports[0].ip6)
        equal(route(r3, near.ports[0].ip6, group)["rp"], rp.ip6, "the RP")


main(globals())
