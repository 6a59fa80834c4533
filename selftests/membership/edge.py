#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The IGMP and MLD router, with Linux hosts.

    s1 --+        +-- lan -- a, b
         +-- r1 --+
    s2 --+        +-- w        a witness that listens, so that silence elsewhere means something
"""

import json
import signal
from types import SimpleNamespace

import gmp
from gmp import FAMILIES, Wire, edge, entry, new_group, speaker, wait_filter
from lib import (Capture, Network, Receiver, Sender, Stream, cases, check, defer, env, equal,
                 fixture, main, packet, wait, wait_equal)

QUICK = "membership last-member-interval 0.1"


def build(*lines, bridge="mcast_snooping 0", start=True):
    net = Network()
    r1, hosts = net.node(1), {name: net.host(name) for name in ("s1", "s2", "a", "b", "w")}
    lan = net.lan("lan", [r1, hosts["a"], hosts["b"]], bridge=bridge, gro=True)
    for name in ("s1", "s2", "w"):
        net.link(r1, hosts[name], gro=True)
    net.up()
    for name in "ab":
        gmp.repeat_soon(hosts[name], "lan")
    if start:
        net.start(lines=lines)
    return SimpleNamespace(net=net, r1=r1, lan=lan, lines=lines, **hosts)


@fixture
def lab():
    return build(QUICK)


def configure(lab, *lines):
    """Until the case ends."""
    lab.r1.agent.reload(lab.net.config(lab.r1, *lines))
    defer(lab.r1.agent.reload, lab.net.config(lab.r1, *lab.lines))


def address(host, family):
    return host.ports[0].address(family)


def stays_off_the_lan(lab, sender):
    source = address(sender.ns, 6 if ":" in sender.group else 4)
    witness = Receiver(lab.w, sender.group, source)
    sender.deliver([witness], silent=[Wire(lab.lan[lab.a])])


@cases(family=FAMILIES)
def test_join_and_leave(lab, family):
    group = new_group(family)
    sender, queries = Sender(lab.s1, group), Capture(lab.b, "lan")
    stays_off_the_lan(lab, sender)
    receiver = Receiver(lab.a, group)
    sender.deliver([receiver])
    row = entry(lab.r1, "lan", group)
    check(0 < row.pop("expires_s") <= 270, "the group's timer")
    equal(row, {"group": group, "interface": "lan", "mode": "exclude", "sources": [],
                "learned": "igmpv3" if family == 4 else "mldv2",
                "reporter": speaker(lab.lan[lab.a], family), "rp": None})
    receiver.leave()
    wait_filter(lab.r1, "lan", group, None)
    queries.expect(gmp.is_query(family, general=False), "a last-member query")
    stays_off_the_lan(lab, sender)


def test_a_leave_costs_the_other_member_nothing(lab):
    configure(lab, "membership last-member-interval 1 robustness 3")
    groups = [new_group(family) for family in FAMILIES]
    senders, queries = [Sender(lab.s1, group) for group in groups], Capture(lab.b, "lan")
    leaving, staying = ([Receiver(host, group) for group in groups] for host in (lab.a, lab.b))
    for sender, *receivers in zip(senders, leaving, staying):
        sender.reach(*receivers)
    stream = Stream(*senders, interval=0.01)
    for receiver in leaving:
        receiver.leave()
    for family, group in zip(FAMILIES, groups):
        queries.expect(gmp.is_query(family, general=False), "last-member queries", count=3)
        wait(lambda: entry(lab.r1, "lan", group)["expires_s"] > 100, "the other's answer")
    stream.advance()
    for sent, receiver in zip(stream.stop().values(), staying):
        receiver.expect(sent)


@cases(family=FAMILIES)
def test_filters_of_two_hosts_merge(lab, family):
    group, first, second = new_group(family), address(lab.s1, family), address(lab.s2, family)
    one, two = Sender(lab.s1, group), Sender(lab.s2, group)
    including = Receiver(lab.a, group, first)
    one.deliver([including])
    wait_filter(lab.r1, "lan", group, "include", first)
    stays_off_the_lan(lab, two)

    excluding = Receiver(lab.b, group)
    two.deliver([excluding])
    excluding.block(first)
    excluding.block(second)
    wait_filter(lab.r1, "lan", group, "exclude", second)
    one.deliver([including])
    stays_off_the_lan(lab, two)

    excluding.leave()
    wait_filter(lab.r1, "lan", group, "include", first)
    including.leave(first)
    wait_filter(lab.r1, "lan", group, None)


@cases(host=("igmpv1", "igmpv2", "mldv1"))
def test_older_host(lab, host):
    family = 4 if "igmp" in host else 6
    group = new_group(family)
    gmp.force_version(lab.lan[lab.a], family, host[-1])
    defer(gmp.force_version, lab.lan[lab.a], family, 0)
    receiver = Receiver(lab.a, group)
    Sender(lab.s1, group).deliver([receiver])
    equal(entry(lab.r1, "lan", group)["learned"], host)
    if host != "igmpv1":
        receiver.leave()
        wait_filter(lab.r1, "lan", group, None)


@cases(family=FAMILIES)
def test_ssm_ranges(lab, family):
    agent, source = lab.r1.agent, address(lab.s1, family)
    standard, own = new_group(family, ssm=True), new_group(family)
    before, receivers = agent.counter("membership_ignored_ssm"), [Receiver(lab.a, standard)]
    agent.wait_counter("membership_ignored_ssm", before + 1)
    stays_off_the_lan(lab, Sender(lab.s1, standard))
    Sender(lab.s1, standard).deliver([Receiver(lab.b, standard, source)])
    check("without a source" in agent.mrh("doctor", check=False).stdout, "doctor should tell")

    receivers.append(Receiver(lab.a, own))
    wait_filter(lab.r1, "lan", own, "exclude")
    configure(lab, "ssm off", f"ssm {own}")
    wait_filter(lab.r1, "lan", own, None)
    Sender(lab.s2, standard).deliver(receivers[:1])


@cases(family=FAMILIES)
def test_bad_reports_are_counted_and_ignored_whole(lab, family):
    agent, wire, source = lab.r1.agent, Capture(lab.a, "lan"), speaker(lab.lan[lab.a], family)
    group, last = new_group(family), new_group(family)
    join = gmp.record(gmp.TO_EX, group)
    good = gmp.report(source, [join])
    before = agent.counters()
    for bad in (gmp.report(source, [join], count=2),
                gmp.report(source, [join, gmp.record(gmp.TO_EX, address(lab.b, family))]),
                gmp.report(source, [join, gmp.record(gmp.ALLOW, last, group)]),
                packet.patch(good, len(good) - 1, good[-1] ^ 1),
                gmp.report(source, [join], ttl=2),
                gmp.report(address(lab.s1, family), [join]),
                gmp.report(source, [gmp.record(9, group), gmp.record(gmp.TO_EX, last)])):
        wire.send(bad)
    wait_filter(lab.r1, "lan", last, "exclude")
    equal(entry(lab.r1, "lan", group), None)
    moved = agent.counters(before)
    equal([moved.get(f"membership_{name}") for name in
           ("drop_malformed", "drop_checksum", "drop_off_link", "ignored_record")], [3, 1, 2, 1])


def test_a_silent_host_times_out(lab):
    configure(lab, "membership query-interval 1 response-interval 0.1 on lan")
    wire, groups = Capture(lab.a, "lan"), [new_group(family) for family in FAMILIES]
    answering = Receiver(lab.b, new_group(4))
    wait_filter(lab.r1, "lan", answering.group, "exclude")
    for family, group in zip(FAMILIES, groups):
        join = gmp.report(speaker(lab.lan[lab.a], family), [gmp.record(gmp.IS_EX, group)])
        wait(lambda: wire.send(join) or entry(lab.r1, "lan", group), "the group")
    for group in groups:
        wait_filter(lab.r1, "lan", group, None)
    Sender(lab.s1, answering.group).deliver([answering])


def test_joins_are_learned_after_a_link_returns(lab):
    receiver = Receiver(lab.a, new_group(6), join=False)
    lab.r1.ip("link set lan down")
    wait_equal(lambda: edge(lab.r1, "lan")["state"], "down")
    queries = Capture(lab.a, "lan")
    receiver.join()
    lab.r1.ip("link set lan up")
    queries.expect(gmp.is_query(4), "a query")
    Sender(lab.s1, receiver.group).deliver([receiver])


def test_show_groups(lab):
    groups = [new_group(4) for _ in range(2)]
    configure(lab, f"join {groups[1]} from 192.0.2.1 on lan")
    Receiver(lab.r1, groups[0])
    wait_filter(lab.r1, "mrh0", groups[0], "exclude")
    equal(entry(lab.r1, "lan", groups[1])["learned"], "static")
    rows = [line.split()[:3] for line in lab.r1.agent.mrh("show groups").stdout.splitlines()]
    check([groups[0], "mrh0", "exclude"] in rows, rows)
    check(["lan", "active"] in [row[:2] for row in rows], rows)
    check("ff18:" not in json.dumps(lab.r1.agent.show("groups")), "the nodes' own groups show")
    refused = lab.r1.agent.mrh("show groups 192.0.2.1", check=False)
    check(refused.returncode and "with a group" in refused.stderr, refused.stderr)


@cases(family=FAMILIES)
def test_a_flood_is_muted_and_starves_nobody(lab, family):
    agent, wire = lab.r1.agent, Capture(lab.a, "lan")
    first = "239.9.0.0" if family == 4 else "ff05::9:0"
    flood = gmp.reports(speaker(lab.lan[lab.a], family), gmp.TO_IN, first, 180)[0]
    before = gmp.resident_kb(agent)

    def send(count):
        for _ in range(count):
            wire.send(flood)

    # Stopped, the agent finds its queue full.
    counted = agent.counters()
    agent.signal(signal.SIGSTOP)
    send(6000)
    agent.signal(signal.SIGCONT)
    wait(lambda: "membership_drop_overrun" in agent.counters(counted), "an overrun")
    wait(lambda: send(2500) or "membership_hosts_muted" in agent.counters(counted), "muting")
    receivers = [Receiver(host, new_group(family)) for host in (lab.b, lab.w)]
    for receiver in receivers:
        send(1000)
        Sender(lab.s1, receiver.group).deliver([receiver])
    check(gmp.resident_kb(agent) < before + 2000, "the flood took memory")

    group = new_group(family)
    join = gmp.report(speaker(lab.lan[lab.a], family), [gmp.record(gmp.TO_EX, group)])
    wait(lambda: wire.send(join) or entry(lab.r1, "lan", group), "the host to be heard again")


def test_one_host_displaces_nothing():
    lab = build("membership host-limit 50 interface-limit 80")
    agent, wire = lab.r1.agent, Capture(lab.a, "lan")
    early = Receiver(lab.b, new_group(4))
    wait_filter(lab.r1, "lan", early.group, "exclude")
    wire.send(*gmp.reports(lab.lan[lab.a].ip4, gmp.TO_EX, "239.9.0.0", 100))
    agent.wait_counter("membership_limit_host", 50)
    late = Receiver(lab.b, new_group(4))
    Sender(lab.s1, late.group).deliver([late])

    # Under forged addresses it can fill its own LAN, but no more than that.
    for i in range(1, 21):
        wire.send(*gmp.reports(gmp.nth(lab.lan[lab.a].ip4, 9 + i), gmp.TO_EX, f"239.9.{i}.0", 100))
    agent.wait_counter("membership_limit_interface", 2000 - 28)
    equal(edge(lab.r1, "lan")["entries"], 80)
    Sender(lab.s1, early.group).deliver([early, Receiver(lab.w, early.group),
                                         Receiver(lab.r1, early.group)])
    doctor = agent.mrh("doctor", check=False)
    check(doctor.returncode and "raise `membership host-limit`" in doctor.stdout, doctor.stdout)
    equal(agent.log().count("has joined too much"), 1, "warnings")

    refused = Receiver(lab.b, new_group(6))
    agent.wait_counter("membership_limit_interface", 2000 - 27)
    agent.reload(lab.net.config(lab.r1))
    Sender(lab.s1, refused.group).deliver([refused])


def test_the_default_limits_hold_100000_groups():
    lab = build(QUICK)
    wire, source, first = Capture(lab.a, "lan"), lab.lan[lab.a].ip4, "239.16.0.0"
    for report in gmp.reports(source, gmp.TO_EX, first, 100000):
        wire.send(report)
    wait_equal(lambda: edge(lab.r1, "lan")["entries"], 100000, timeout=4 * env.DEADLINE)
    Sender(lab.s1, gmp.nth(first, 99999)).reach(Wire(lab.lan[lab.b]))
    equal(lab.r1.agent.counter("membership_limit_flows"), 0)


def mdb(lab, port):
    tables = json.loads(lab.lan.switch.run("bridge -j -d mdb show").stdout)[0]
    groups = {row["grp"] for row in tables["mdb"] if row["port"] == str(port)}
    return groups, [row["port"] for row in tables.get("router", {}).get("br0", [])]


@cases(versions=("current", "older"))
def test_behind_a_snooping_bridge(versions):
    older = versions == "older"
    lab = build(bridge="mcast_snooping 1" + ("" if older else
                                             " mcast_igmp_version 3 mcast_mld_version 2"),
                start=False)
    lab.net.start(lines=[QUICK, "membership response-interval 0.2"] +
                  ["membership igmp-version 2 mld-version 1 on lan"] * older)
    wait(lambda: mdb(lab, lab.a)[1] == ["r1"], "the bridge to know its router")
    wait_equal(lambda: "V2" in lab.a.run("cat /proc/net/igmp").stdout, older, "a in IGMPv2 mode")
    for family in FAMILIES:
        group, bystander = new_group(family), Wire(lab.lan[lab.b])
        receiver, sender = Receiver(lab.a, group), Sender(lab.s1, group)
        wait(lambda: group in mdb(lab, lab.a)[0], "the bridge to learn the group")
        # It floods until hosts have had the time to answer the first query.
        wait(lambda: not set(sender.deliver([receiver])) & set(bystander.poll()), "snooping")
        outward = new_group(family)
        Sender(lab.b, outward).deliver([Receiver(lab.w, outward)])
        receiver.leave()
        wait_filter(lab.r1, "lan", group, None)


def test_the_edge_is_a_snooping_bridge():
    net = Network()
    r1, s, a = net.node(1), net.host("s"), net.host("a")
    net.link(r1, s, gro=True)
    port = net.link(r1, a, role="none")[r1]
    net.up()
    r1.ip(f"address flush dev {port}", "link add br0 type bridge mcast_snooping 1",
          f"link set {port} master br0", f"address add {port.ip4}/16 dev br0", "link set br0 up")
    net.start("auto", lines=["edge br0", QUICK, "membership response-interval 0.2"])
    for family, version in ((4, 0), (6, 0), (4, 2), (6, 1)):
        gmp.force_version(a.ports[0], family, version)
        receiver = Receiver(a, new_group(family))
        Sender(s, receiver.group).deliver([receiver])
        receiver.leave()
        wait_filter(r1, "br0", receiver.group, None)


def test_an_edge_without_addresses():
    lab = build(start=False)
    lab.r1.ip("address flush dev lan")
    queries = Capture(lab.a, "lan")
    lab.net.start()
    for family, source in ((4, "0.0.0.0"), (6, "fe80::ffff:ffff:ffff:ffff")):
        queries.expect(gmp.is_query(family, source), "a query")
        receiver = Receiver(lab.a, new_group(family))
        Sender(lab.s1, receiver.group).deliver([receiver])


def test_querier_off():
    lab = build(start=False)
    queries = Capture(lab.a, "lan")
    lab.net.start(lines=["membership querier off on lan"])
    receivers = [Receiver(lab.a, new_group(family)) for family in FAMILIES]
    for receiver in receivers:
        Sender(lab.s1, receiver.group).deliver([receiver])
    check("no IGMP querier" in lab.r1.agent.mrh("doctor", check=False).stdout, "doctor")
    for family in FAMILIES:
        equal(queries.packets(gmp.is_query(family)), [], "queries")
    equal(edge(lab.r1, "to-w")["igmp_querier"], "self")

    lab.r1.agent.reload(lab.net.config(lab.r1))
    for family in FAMILIES:
        queries.expect(gmp.is_query(family, speaker(lab.lan[lab.r1], family)), "a query")


@cases(querier=("on", "off"))
def test_a_new_agent_relearns_without_loss(querier):
    lab = build(f"membership querier {querier} response-interval 0.4")
    agent, source = lab.r1.agent, address(lab.s1, 6)
    receivers = [Receiver(lab.a, new_group(4)), Receiver(lab.a, new_group(6), source),
                 Receiver(lab.r1, new_group(6)),
                 Receiver(lab.r1, new_group(4), address(lab.s1, 4))]
    gone = Receiver(lab.b, new_group(4))
    senders = [Sender(lab.s1, receiver.group) for receiver in receivers]
    for sender, receiver in zip(senders + [Sender(lab.s1, gone.group)], receivers + [gone]):
        sender.reach(receiver)
    stream = Stream(*senders, interval=0.01)
    agent.kill()
    gone.leave()
    agent.start()
    wait(lambda: not agent.show("status")["recovering"], "the recovery to end")
    stream.advance()
    for sent, receiver in zip(stream.stop().values(), receivers):
        receiver.expect(sent)
    stays_off_the_lan(lab, Sender(lab.s1, gone.group))


main(globals())
