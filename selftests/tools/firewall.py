#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""A node behind nftables: the shipped rules suffice, and mrh doctor names what a firewall drops.

    r1 --- r2 --- h          r2 has the firewall
"""

import os
from types import SimpleNamespace

from findings import expect, expect_none, findings
from lib import (Network, Receiver, Sender, Stream, cases, check, env, equal, main, vm_only,
                 wait, wait_equal)

GROUPS = ("239.1.1.1", "ff1e::1")
IPERF_SIZE = 1470  # too long for mrh0, so the sender fragments it
# Statuses come every 0.3 s, and a join that is not confirmed ends after 2.1 s.
QUICK = ["hold-time 3", "membership query-interval 1"]


def shipped(name):
    return f'include "{env.ROOT}/packaging/firewall/{name}.nft"'


def firewall(ns, policy="accept", **chains):
    """Replaces the rules. Each keyword is a hook."""
    text = "".join(f"chain {hook} {{\ntype filter hook {hook} priority 0; policy {policy};\n"
                   f"{rules}\n}}\n" for hook, rules in chains.items())
    ns.run("nft -f -", input=f"flush ruleset\ntable inet filter {{\n{text}}}\n")


def cure(ns):
    firewall(ns, "drop", input=shipped("input"), output=shipped("output"),
             postrouting=shipped("output"))


def build(engine="tc", lines=QUICK, **chains):
    net = Network()
    r1, r2, h = net.node(1), net.node(2), net.host("h")
    net.chain(r1, r2, h, gro=True)
    net.up()
    firewall(r2, **chains)
    net.start(engine, lines)
    return SimpleNamespace(r1=r1, r2=r2, h=h)


def outlast_the_membership_timeout(lab):
    """Nothing of a stream is lost while r2 sends five queries in each family."""
    receivers = [Receiver(lab.r2, GROUPS[0]), Receiver(lab.r2, GROUPS[1]),
                 Receiver(lab.r2, "232.1.1.1", lab.r1.ip4), Receiver(lab.r2, "ff3e::1", lab.r1.sid)]
    senders = [Sender(lab.r1, receiver.group) for receiver in receivers]
    for sender, receiver in zip(senders, receivers):
        sender.reach(receiver)
    stream = Stream(*senders, interval=0.05)
    stream.advance(100)
    for sent, receiver in zip(stream.stop().values(), receivers):
        receiver.expect(sent)
    return receivers


def test_the_shipped_rules_suffice(engine):
    lab = build(engine, policy="drop", input=shipped("input"), output=shipped("output"),
                postrouting=shipped("output"))
    outlast_the_membership_timeout(lab)
    for group in GROUPS:
        Sender(lab.r2, group).deliver([Receiver(lab.r1, group), Receiver(lab.h, group)])
    equal(findings(lab.r2, "firewall"), [], "findings")
    expect_none(lab.r2, "nodes")


@cases(hook=("input", "output"))
def test_joins_hold_though_igmp_and_mld_are_dropped(hook):
    lab = build(**{hook: "ip protocol igmp drop; icmpv6 type { 130, 131, 132, 143 } drop"})
    receivers = outlast_the_membership_timeout(lab)
    if not os.path.exists("/sys/module/mrh"):
        for protocol in ("IGMP", "MLD"):
            expect(lab.r2, "firewall", "note", f"a firewall drops {protocol} on mrh0")
    lab.r2.agent.kill()
    lab.r2.agent.start()
    wait(lambda: not lab.r2.agent.show("status")["recovering"], "the end of the recovery")
    for receiver in receivers:
        receiver.expect(Sender(lab.r1, receiver.group).send(20))
        receiver.close()
    wait_equal(lambda: [entry for entry in lab.r2.agent.show("groups")["groups"]
                        if entry["group"] != "ff05::2"], [], "groups")


@cases(group=GROUPS)
def test_a_join_on_an_edge_is_seen_though_its_report_is_dropped(group):
    lab = build(input="ip protocol igmp drop; icmpv6 type { 130, 131, 132, 143 } drop")
    sender, far = Sender(lab.h, group), Receiver(lab.r1, group)
    sender.reach(far)
    sender.deliver([far, Receiver(lab.r2, group, iface="to-h")])


BLOCKS = {
    "1021_in": ("input", "udp dport 1021 drop", "drops UDP port 1021"),
    "1021_out": ("output", "udp dport 1021 drop", "keeps UDP port 1021 from leaving"),
    "1022_in": ("input", "udp dport 1022 drop", "drops UDP port 1022"),
    "1022_out": ("output", "udp dport 1022 drop", "keeps UDP port 1022 from leaving"),
    "rpfilter": ("prerouting", "ip6 saddr != fe80::/10 fib saddr . iif oif missing drop",
                 "drops UDP port 1021"),
    "discovery": ("input", "icmpv6 type { 135, 136 } drop", "drops neighbor discovery"),
}


@cases(block=BLOCKS)
def test_the_doctor_names(block):
    hook, rule, problem = BLOCKS[block]
    lab = build(**{hook: rule})
    expect(lab.r2, "firewall", "fault", problem, "firewall.md")
    equal(len(findings(lab.r2, "firewall")), 1, "causes")
    equal(findings(lab.r1, "firewall"), [], "findings at the other node")
    cure(lab.r2)
    Sender(lab.r1, GROUPS[1]).deliver([Receiver(lab.r2, GROUPS[1])])
    expect_none(lab.r2, "firewall")


@cases(group=GROUPS)
def test_the_doctor_names_a_stream(engine, group):
    lab = build(engine, input="udp dport 5000 drop")
    receiver, passing = Receiver(lab.r2, group), Receiver(lab.r2, group, port=5001)
    sender, other = Sender(lab.r1, group), Sender(lab.r1, group, port=5001)
    other.reach(passing)
    stream = Stream(sender, other, interval=0.02)
    expect(lab.r2, "firewall", "fault", f"to {group} port 5000 on mrh0")
    equal(len(findings(lab.r2, "firewall")), 1, "causes")
    cure(lab.r2)
    expect_none(lab.r2, "firewall")
    stream.stop()
    sender.deliver([receiver])


@cases(group=GROUPS)
def test_the_doctor_names_a_stream_of_fragments(group):
    lab = build(input="udp dport 5000 drop")
    receiver, passing = Receiver(lab.r2, group), Receiver(lab.r2, group, port=5001)
    sender, other = Sender(lab.r1, group), Sender(lab.r1, group, port=5001)
    other.reach(passing)
    stream = Stream(sender, other, interval=0.02, size=IPERF_SIZE)
    expect(lab.r2, "firewall", "fault", f"to {group} port 5000 on mrh0")
    equal(len(findings(lab.r2, "firewall")), 1, "causes")
    cure(lab.r2)
    expect_none(lab.r2, "firewall")
    stream.stop()
    receiver.close()
    receiver = Receiver(lab.r2, group)
    sender.reach(receiver)
    receiver.expect(sender.send(5, IPERF_SIZE))


def test_rp_filter_is_not_taken_for_a_firewall():
    lab = build()
    lab.r2.sysctl("net.ipv4.conf.all.rp_filter", 2)
    lab.r2.ip(f"route del {lab.r1.ip4}")
    receiver, sender = Receiver(lab.r2, GROUPS[0]), Sender(lab.r1, GROUPS[0])
    Stream(sender, interval=0.02)
    expect(lab.r2, "firewall", "fault", "rp_filter drops", "all.rp_filter=0")
    lab.r2.sysctl("net.ipv4.conf.all.rp_filter", 0)
    sender.reach(receiver)
    expect_none(lab.r2, "firewall")


@cases(hook=("input", "output"))
def test_the_doctor_names_pim(hook):
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    net.link(r1, r2, role="edge pim")
    net.up()
    firewall(r2, **{hook: "meta l4proto 103 drop"})
    net.start("tc", ["pim hello-interval 1"])
    wait(lambda: len([each for each in findings(r2, "firewall")
                      if "PIM" in each["problem"] and each["severity"] == "fault"]) == 2,
         "a fault for each family")
    cure(r2)
    expect_none(r2, "firewall")
    for node, other in ((r1, r2), (r2, r1)):
        wait(lambda: other.to(node).ip4 in node.agent.mrh("show neighbors").stdout, "a neighbor")


@vm_only
@cases(engine=("kmod",))
def test_the_doctor_names_mrh_packets(engine):
    lab = build(engine)
    lab.r2.run("nft -f -", input='table netdev guard {\nchain in {\ntype filter hook ingress '
               'device "to-r1" priority 0\nip6 nexthdr ipv6-route drop\n}\n}\n')
    expect(lab.r2, "firewall", "fault", "drops MRH packets", "rt type { 253, 254 } accept")
    lab.r2.run("nft", "insert rule netdev guard in rt type { 253, 254 } accept")
    Sender(lab.r1, GROUPS[1]).deliver([Receiver(lab.r2, GROUPS[1])])
    expect_none(lab.r2, "firewall")
    firewall(lab.r2, postrouting="ip6 nexthdr ipv6-route drop")
    expect(lab.r2, "drops", "fault", "firewall", "output.nft")
    cure(lab.r2)
    Sender(lab.r2, GROUPS[0]).deliver([Receiver(lab.r1, GROUPS[0])])


@cases(peer=("stopped", "killed", "learn_off"))
def test_a_silent_peer_is_not_blamed_on_a_firewall(peer):
    lab = build(policy="drop", input=shipped("input"))
    expect_none(lab.r2, "nodes")
    if peer == "learn_off":
        lab.r1.agent.reload(lab.r1.agent.config + "learn off\n")
    else:
        lab.r1.agent.stop() if peer == "stopped" else lab.r1.agent.kill()
    expect(lab.r2, "nodes", "note", "node 1 has a route but")
    sent = lab.r2.agent.counter("domain_hello_tx")
    lab.r2.agent.wait_counter("domain_hello_tx", sent + 6)
    check("firewall" not in str(findings(lab.r2)), findings(lab.r2))
    equal(lab.r2.agent.mrh("doctor", check=False).returncode, 0, "exit status")


main(globals())
