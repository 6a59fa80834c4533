#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Upstream edges, behind a snooping bridge that is the querier and sends only what is asked for.

    tv, tv2, bystander -- up --+-- r1 --+-- r3 -- far
                               +-- r2 --+                 r2 only where a case needs two proxies

r1 also has a plain edge, to the host `near`.
"""

import json
from types import SimpleNamespace

import gmp
from gmp import FAMILIES, Wire, edge, new_group
from lib import (Capture, Network, Receiver, Sender, Stream, cases, check, defer, equal, fixture,
                 main, packet, wait, wait_equal)

QUICK = "membership last-member-interval 0.1"
SNOOPING = ("mcast_snooping 1 mcast_igmp_version {} mcast_mld_version {} "
            "mcast_query_response_interval 20 mcast_last_member_interval 50")
CURRENT, OLDER = SNOOPING.format(3, 2), SNOOPING.format(2, 1)
# The bridge forgets a group after three seconds without a report.
FORGETFUL = (" mcast_query_interval 100 mcast_startup_query_interval 100"
             " mcast_membership_interval 300")


def switch_queries(lan):
    lan.switch.sysctl("net.ipv6.conf.br0.disable_ipv6", 0)
    lan.switch.ip("address add 10.0.0.1/8 dev br0", "address add fe80::1/64 dev br0 nodad",
                  "link set br0 type bridge mcast_querier 1 mcast_query_use_ifaddr 1")


def query_now(lab):
    lab.up.switch.ip(*(f"link set br0 type bridge mcast_querier {on}" for on in (0, 1)))


def build(engine=None, bridge=CURRENT, proxies=1, lines=(), start=True):
    net = Network()
    nodes = {f"r{i}": net.node(i) for i in (*range(1, proxies + 1), 3)}
    hosts = {name: net.host(name) for name in ("tv", "tv2", "bystander", "near", "far")}
    lab = SimpleNamespace(net=net, **nodes, **hosts)
    lab.proxies = list(nodes.values())[:-1]
    for node in lab.proxies:
        net.link(node, lab.r3)
    net.link(lab.r1, lab.near, gro=True)
    net.link(lab.r3, lab.far, gro=True)
    lab.up = net.lan("up", [*lab.proxies, lab.tv, lab.tv2, lab.bystander], role="edge upstream",
                     bridge=bridge, gro=True)
    lab.up.routed = False
    net.up()
    for host in (lab.tv, lab.tv2, lab.bystander):
        host.ip("route add default dev up", "route add ::/0 dev up")
    if "snooping 1" in bridge:
        switch_queries(lab.up)
    lab.lines = [QUICK, *lines]
    if start:
        net.start(engine, lines=lab.lines)
    return lab


@fixture
def lab(engine):
    return build(engine)


@fixture
def single():
    return build()


def configure(lab, *lines):
    """r1, until the case ends."""
    lab.r1.agent.reload(lab.net.config(lab.r1, *lab.lines, *lines))
    defer(lab.r1.agent.reload, lab.net.config(lab.r1, *lab.lines))


def address(host, family):
    return host.ports[0].address(family)


def switch_table(lab, port="r1"):
    """The bridge's entries for a port, as (group, source)."""
    tables = json.loads(lab.up.switch.run("bridge -j mdb show").stdout)
    return {(row["grp"], row.get("src")) for table in tables for row in table["mdb"]
            if row["port"] == port and "blocked" not in row["flags"]}


def wait_switch(lab, group, *sources, port="r1"):
    """Until the bridge sends the port just these sources of the group; None stands for any."""
    def current():
        found = {source for name, source in switch_table(lab, port) if name == group}
        return found if None in sources else found - {None} if sources else found

    wait_equal(current, set(sources), f"what the switch sends {port} of {group}")


def asked(node, group):
    return [(row["mode"], set(row["sources"]))
            for row in node.agent.show(f"groups {group}")["upstream"]]


def only_when_asked(lab, sender, receivers):
    """The bridge floods until its querier has been up for a moment, which would prove nothing."""
    bystander = Wire(lab.up[lab.bystander])

    def snoops():
        return not set(sender.deliver(receivers, count=5)) & set(bystander.poll())

    wait(snoops, "the switch to stop flooding")


def findings(node):
    done = node.agent.mrh("doctor", check=False)
    return done.returncode, done.stdout


def wait_fault(node, words):
    wait(lambda: words in findings(node)[1], lambda: f"`{words}` in {findings(node)}")
    equal(findings(node)[0], 1, "the doctor's status")


@cases(family=FAMILIES)
def test_every_listener_of_the_domain_is_asked_for(lab, family):
    for box in (lab.far, lab.r3, lab.near, lab.r1):
        receiver = Receiver(box, new_group(family))
        only_when_asked(lab, Sender(lab.tv, receiver.group), [receiver])
        receiver.leave()
    wait_switch(lab, receiver.group)


@cases(family=FAMILIES)
def test_filters_merge(single, family):
    lab, group = single, new_group(family)
    first, second = address(lab.tv, family), address(lab.tv2, family)
    one, two = Sender(lab.tv, group), Sender(lab.tv2, group)
    including = Receiver(lab.far, group, first)
    only_when_asked(lab, one, [including])
    wait_switch(lab, group, first)

    excluding = Receiver(lab.near, group)
    two.deliver([excluding])
    excluding.block(first)
    excluding.block(second)
    wait_equal(lambda: asked(lab.r1, group), [("exclude", {second})])
    one.deliver([including], silent=[excluding])
    excluding.leave()
    wait_equal(lambda: asked(lab.r1, group), [("include", {first})])
    including.leave(first)
    wait_switch(lab, group)


@cases(family=FAMILIES)
def test_a_channel_needs_its_source(single, family):
    lab, group = single, new_group(family, ssm=True)
    sender, vague = Sender(lab.tv, group), Receiver(lab.r3, group)
    wait_fault(lab.r1, f"{group} is in an SSM range and is joined without a source")
    vague.close()
    wait_equal(lambda: lab.r1.agent.show(f"groups {group}")["remote"], [])
    only_when_asked(lab, sender, [Receiver(lab.r3, group, address(lab.tv, family))])
    equal(findings(lab.r1)[0], 0, "the doctor's status after the cure")


def test_many_groups_and_sources(single):
    """A socket's limits are 20 groups and 10 sources."""
    lab = single
    firsts = ("239.77.0.0", "ff05::77:0")
    groups = [gmp.nth(first, i) for first in firsts for i in range(1000)]
    channels = [("232.77.0.1", gmp.nth("192.0.2.1", i)) for i in range(30)]
    configure(lab, *(f"flow {group} to 3" for group in groups),
              *(f"join {group} from {source} on mrh0" for group, source in channels))
    wanted = {(group, None) for group in groups} | set(channels)
    wait_equal(lambda: wanted - switch_table(lab), set(), "what the switch lacks")


@cases(family=FAMILIES)
def test_a_boundary_stops_both_ways(single, family):
    lab, group, other = single, new_group(family), new_group(family)
    receivers = [Receiver(lab.near, name) for name in (group, other)]
    outside = [Receiver(lab.bystander, name) for name in (group, other)]
    senders = [Sender(lab.far, name) for name in (group, other)]
    for sender, *ends in zip(senders, receivers, outside):
        sender.deliver(ends)
    configure(lab, f"boundary {group} on up")
    wait_switch(lab, group)
    sent = senders[0].deliver(receivers[:1])
    senders[1].deliver(outside[1:])
    check(not set(sent) & set(outside[0].poll()), "a datagram crossed the boundary")


@cases(family=FAMILIES)
def test_the_domains_senders_go_upstream_unasked(lab, family):
    for box in (lab.far, lab.r3, lab.near, lab.r1):
        group = new_group(family)
        Sender(box, group).deliver([Receiver(lab.bystander, group)])
        equal(asked(lab.r1, group), [], "what is asked for")


@cases(family=FAMILIES)
def test_a_sender_without_listeners_inside_loses_no_first_datagram(single, family):
    wait_roles(single, single.r1)
    for box in (single.far, single.near, single.r1):
        group = new_group(family)
        receiver = Receiver(single.bystander, group)
        wait_switch(single, group, None, port="bystander")
        receiver.expect(Sender(box, group).send(10))


def test_sending_upstream_can_be_turned_off(single):
    lab, group = single, new_group(4)
    sender = Sender(lab.far, group)
    inside, outside = Receiver(lab.near, group), Receiver(lab.bystander, group)
    sender.deliver([inside, outside])
    configure(lab, "membership send-upstream off")
    sender.deliver([inside], silent=[outside])


@cases(family=FAMILIES)
def test_what_went_upstream_does_not_come_back(single, family):
    """As when the provider's network leads it to another uplink, or a switch reflects it."""
    lab, group = single, new_group(family)
    receiver = Receiver(lab.near, group)
    Sender(lab.far, group).deliver([receiver, Receiver(lab.bystander, group)])
    wait_switch(lab, group, None)
    Capture(lab.tv, "up").send(packet.datagram(address(lab.far, family), group, b"echo", ttl=9))
    Sender(lab.tv, group).deliver([receiver])
    check(b"echo" not in receiver.poll(), "the echo was forwarded")


def test_it_is_no_router_there(single):
    """It neither queries nor advertises, whatever its address, and heeds no host's report."""
    lab = single
    capture = Capture(lab.bystander, "up")
    lab.r1.agent.stop()
    lab.r1.agent.start()
    neighbor = Receiver(lab.tv2, new_group(4))
    wait(lambda: edge(lab.r1, "up")["ready"], "r1 to be ready")
    port = lab.up[lab.r1]
    types = {packet.upper_layer(p)[1][0] for p in capture.packets()
             if packet.source_of(p) in (port.ip4, port.link_local)}
    check(0xf0 in types and not types & {0x11, 0x30, 130, 151}, f"r1 sent the types {types}")
    equal(lab.r1.agent.show(f"groups {neighbor.group}")["groups"], [])


def test_a_plain_edge_gets_nothing_until_it_is_made_upstream():
    lab = build(start=False)
    lab.up.role = "edge"
    lab.net.start(lines=[*lab.lines, "membership advertise off"])
    lab.up.switch.ip("link set r1 type bridge_slave mcast_router 0")
    query_now(lab)
    receiver = Receiver(lab.far, new_group(4))
    wait(lambda: "with `upstream`" in findings(lab.r1)[1], lambda: findings(lab.r1))
    lab.up.role = "edge upstream"
    lab.r1.agent.reload(lab.net.config(lab.r1, *lab.lines))
    only_when_asked(lab, Sender(lab.tv, receiver.group), [receiver])
    lab.up.role = "edge"
    lab.r1.agent.reload(lab.net.config(lab.r1, *lab.lines))
    wait_switch(lab, receiver.group)


def test_an_older_querier_is_answered_in_its_version():
    """For IPv4 the querier speaks only before the agent starts: the kernel remembers that."""
    lab = build(bridge=OLDER, start=False)
    capture = Capture(lab.r1, "up")
    query_now(lab)
    capture.expect(gmp.is_query(4), "the switch's query")
    lab.net.start(lines=lab.lines)
    for family, version in ((4, "igmpv2"), (6, "mldv1")):
        if family == 6:
            query_now(lab)
        receiver = Receiver(lab.far, new_group(family), address(lab.tv, family))
        sender = Sender(lab.tv, receiver.group)
        only_when_asked(lab, sender, [receiver])
        equal(lab.r1.agent.show(f"groups {receiver.group}")["upstream"][0]["version"], version)
        receiver.close()
        wait_switch(lab, receiver.group)

    channel = Receiver(lab.far, new_group(4, ssm=True), address(lab.tv, 4))
    wait_fault(lab.r1, f"nothing comes for {channel.group}, whose source IGMPv2 cannot name")


def test_the_doctor_knows_why_reports_are_not_heard():
    lab = build(bridge=OLDER + FORGETFUL, lines=["membership older-versions off"])
    receivers = [Receiver(lab.far, new_group(family)) for family in FAMILIES]
    wait_fault(lab.r1, "the querier 10.0.0.1 speaks IGMPv2")
    lab.r1.agent.reload(lab.net.config(lab.r1, QUICK))
    port = lab.up[lab.r1]
    lab.r1.ip(f"address delete {port.link_local}/64 dev up")
    wait_fault(lab.r1, "up has no link-local address")
    lab.r1.ip(f"address add {port.link_local}/64 dev up nodad",
              f"address delete {port.ip4}/16 dev up")
    wait_fault(lab.r1, "fault: up has no IPv4 address")
    lab.r1.ip(f"address add {port.ip4}/16 dev up", "link add upstream type bridge")
    wait(lambda: "leaves the interface upstream unused" in findings(lab.r1)[1], "the note")
    for receiver in receivers:
        only_when_asked(lab, Sender(lab.tv, receiver.group), [receiver])
    wait_equal(lambda: findings(lab.r1)[0], 0, "the doctor's status after the cures")


def both_ways(lab):
    """Senders with their receivers: down and up, any-source and source-specific."""
    pairs = {}
    for family in FAMILIES:
        for origin, member, ssm in ((lab.tv, lab.far, False), (lab.tv, lab.r1, True),
                                    (lab.far, lab.bystander, False),
                                    (lab.near, lab.bystander, False)):
            group = new_group(family, ssm)
            pairs[Sender(origin, group)] = Receiver(member, group,
                                                    address(origin, family) if ssm else None)
    for sender, receiver in pairs.items():
        sender.recover([receiver])
    return pairs


def expect_all(stream, pairs):
    stream.advance()
    for sender, sent in stream.stop().items():
        pairs[sender].expect(sent)


def test_a_restart_loses_nothing(engine):
    """A group whose listener has gone meanwhile is left afterwards."""
    lab = build(engine)
    pairs = both_ways(lab)
    stale = Receiver(lab.near, new_group(4))
    only_when_asked(lab, Sender(lab.tv, stale.group), [stale])
    stream = Stream(*pairs, interval=0.02)
    lab.r1.agent.kill()
    stale.close()
    lab.r1.agent.start()
    wait(lambda: not lab.r1.agent.show("status")["recovering"], "the recovery to end")
    wait_switch(lab, stale.group)
    expect_all(stream, pairs)


def test_queries_keep_the_streams_coming():
    lab = build(bridge=CURRENT + FORGETFUL)
    pairs = both_ways(lab)
    stream = Stream(*pairs, interval=0.02)
    lab.r1.agent.kill()
    lab.r1.agent.start()
    lab.r1.agent.wait_counter("membership_rx_queries", 10)
    expect_all(stream, pairs)
    group = next(iter(pairs)).group
    lab.up.switch.ip("link set br0 type bridge mcast_membership_interval 26000")
    lab.r1.agent.wait_counter("membership_rx_queries", 14)
    lab.r1.agent.stop()
    wait_switch(lab, group)


def wait_roles(lab, forwarder):
    running = [node for node in lab.proxies if node.agent.process]
    wait_equal(lambda: [(row["forwarder"], row["ready"])
                        for row in (edge(node, "up") for node in running)],
               [(forwarder.id, True)] * len(running), "the forwarder and readiness")


@cases(switch=("snooping", "flooding"))
def test_two_proxies_on_one_lan_forward_once(switch):
    lab = build(bridge=CURRENT if switch == "snooping" else "mcast_snooping 0", proxies=2)
    wait_roles(lab, lab.r1)
    pairs = both_ways(lab)
    stream = Stream(*pairs, interval=0.02)
    lab.r2.agent.stop()
    lab.r2.agent.start()
    wait_roles(lab, lab.r1)
    expect_all(stream, pairs)

    lab.r3.ip("link set to-r1 down")
    wait_roles(lab, lab.r2)
    for sender, receiver in pairs.items():
        if sender.ns is not lab.near and receiver.ns is not lab.r1:
            sender.recover([receiver])
    first = next(iter(pairs.values()))
    first.close()
    wait_equal(lambda: asked(lab.r2, first.group), [], "what r2 asks for")


def test_a_lan_that_is_upstream_for_only_one_node_is_a_fault():
    """The plain edge takes the provider's sources for the domain's own, but only until the cure."""
    lab = build(bridge="mcast_snooping 0", proxies=2)
    right = lab.r1.agent.config
    lab.r1.agent.reload(right.replace("edge up upstream", "edge up"))
    wait_fault(lab.r2, "node 1 has this LAN as a plain edge")
    wait_fault(lab.r1, "node 2 has this LAN as an upstream edge")
    wait_roles(lab, lab.r1)
    receiver = Receiver(lab.far, new_group(4))
    sender = Sender(lab.tv, receiver.group)
    sender.recover([receiver])
    lab.r1.agent.reload(right)
    wait_roles(lab, lab.r1)
    sender.recover([receiver])
    equal([findings(node)[0] for node in lab.proxies], [0, 0], "the doctor's status")


def test_nothing_passes_from_one_uplink_to_another():
    lab = build(start=False)
    other = lab.net.host("other")
    lab.net.link(lab.r3, other, role="edge upstream", gro=True)
    lab.net.up().start(lines=lab.lines)
    group = new_group(4)
    inside, outside = Receiver(lab.far, group), Receiver(other, group)
    sent = Sender(lab.tv, group).deliver([inside])
    Sender(lab.near, group).deliver([inside, outside])
    check(not set(sent) & set(outside.poll()), "the provider's stream went to the other uplink")


def test_the_streams_return_with_the_link():
    lab = build()
    pairs = both_ways(lab)
    lab.up.switch.ip("link set r1 down")
    wait_equal(lambda: edge(lab.r1, "up")["state"], "down")
    lab.up.switch.ip("link set r1 up")
    for sender, receiver in pairs.items():
        sender.recover([receiver])


main(globals())
