#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""mrh doctor finds each fault, and is content again once its cure is applied.

    h --- r1 --- r2 --- r3
"""

from findings import expect, expect_none, findings
from lib import Capture, Netns, Network, Receiver, Sender, check, equal, main, packet, wait

GROUP = "ff3e::1234"


def domain(engine="tc", edge_mtu=1280, **options):
    net = Network()
    r1, r2, r3, h = net.node(1), net.node(2), net.node(3), net.host("h")
    net.chain(r1, r2, r3)
    net.link(r1, h, mtu=edge_mtu)
    net.up().start(engine, **options)
    return r1, r2, r3, h


def test_healthy():
    r1, r2, r3, h = domain()
    for node in (r1, r2, r3):
        for kind in ("interface", "engine", "route", "mtu", "rp_filter", "forwarding", "neighbors"):
            expect_none(node, kind)
    wait(lambda: "no fault found on this node" in r2.agent.mrh("doctor", check=False).stdout,
         lambda: f"no fault, but there is {findings(r2)}")


def test_no_agent():
    expect(Netns("empty"), "agent", "fault", "mrhd", "start it")


def test_interfaces():
    r1, r2, r3, h = domain(extra={1: ["edge eth9"]})
    expect(r1, "interface", "fault", "eth9 is configured but does not exist")
    r3.ip("link set to-r2 down")
    expect(r3, "interface", "fault", "to-r2 is down")
    expect(r2, "interface", "fault", "to-r3 has no carrier")
    check("fault: to-r2 is down\n cure: bring it up" in r3.agent.mrh("doctor", check=False).stdout,
          "the text form")


def test_unreachable_sids():
    r1, r2, r3, h = domain()
    r1.ip(f"route del {r3.sid}")
    expect(r1, "route", "fault", f"node 3 is unreachable: there is no route to {r3.sid}")
    r1.ip(f"route add {r3.sid} via fe80::99 dev to-h")
    expect(r1, "route", "fault", "leaves by to-h, which is no working core interface")
    r1.ip(f"route replace {r3.sid} via fe80::99 dev to-r2")
    expect(r1, "route", "fault", "fe80::99 does not answer")
    r1.ip(f"route replace {r3.sid} via {r2.to(r1).link_local} dev to-r2")
    expect_none(r1, "route")


def test_many_findings_are_cut_short():
    r1, *_ = domain(lines=[f"node {n} 2001:db8:dead::{n}" for n in range(10, 60)])
    found = findings(r1, "route")
    equal((len(found), found[-1]["problem"]), (21, "and 30 more of this kind"))


def test_mtus():
    r1, r2, r3, h = domain(edge_mtu=1500)
    expect(r1, "mtu", "note", "datagrams over 1404 bytes from to-h", "raise the core's MTU")
    r1.ip("link set to-r2 mtu 1596")
    r2.ip("link set to-r1 mtu 1596")
    expect_none(r1, "mtu")
    expect(r2, "mtu", "note", "to-r1 has MTU 1596 but to-r3 only 1500")


def test_ttl_1():
    r1, r2, r3, h = domain()
    receiver = Receiver(r3, GROUP)
    Sender(h, GROUP).reach(receiver)
    sender = Sender(h, GROUP, ttl=1)
    wait(lambda: sender.send() and any("TTL 1" in each["problem"] and each["severity"] == "fault"
                                       for each in findings(r1, "drops")), "the sender with TTL 1")


def test_other_bsl_and_ids_in_traffic():
    r1, r2, r3, h = domain()
    inner, wire = packet.datagram(r1.sid, GROUP, b"hello"), Capture(r1, "to-r2")
    for nodes, bsl, problem in (([2], 64, "a different BSL"), ([9], 256, "an id that this one")):
        raw = packet.encapsulate(r1.sid, r2.sid, inner, nodes, bsl)
        wait(lambda: wire.send(raw, r2.to(r1).mac) or
             any(problem in each["problem"] for each in findings(r2, "drops")), problem)


def test_rp_filter():
    r1, *_ = domain()
    r1.sysctl("net.ipv4.conf.all.rp_filter", 1)
    # The agent overrides strict mode on mrh0; loose mode still wants a route to the sender.
    expect(r1, "rp_filter", "note", "there is no default route", "rp_filter=0")
    r1.ip("route add default dev to-h")
    expect_none(r1, "rp_filter")
    wait(lambda: r1.sysctl("net.ipv4.conf.mrh0.rp_filter", 1) or
         [each["severity"] for each in findings(r1, "rp_filter")] == ["fault"], "strict rp_filter")


def test_forwarding():
    _, r2, *_ = domain()
    r2.sysctl("net.ipv6.conf.all.forwarding", 0)
    expect(r2, "forwarding", "note", "IPv6 forwarding is off", "forwarding=1")


def test_fallback_to_tc():
    r1, *_ = domain("auto", extra={1: ["edge br9"]})
    r1.ip("link add br9 type bridge", "link set br9 up")
    expect(r1, "engine", "note", "br9 fell back to tc", "XDP is faster")


main(globals())
