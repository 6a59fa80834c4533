#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""What a domain registers with an RP outside, and what that RP takes.

    near -- r2 == r1 -- r3 -- p -- r4 -- far        r4 is the RP, and p runs no PIM
       other --'   `-- own                          the link from p to r4 has an MTU of 1280

No Join gets past p, so all that reaches r4 has come in Registers.
"""

import itertools
from types import SimpleNamespace

from common import (JOIN_PRUNE, PIM, Stranger, check_healthy, messages, route, start, wait_fault,
                    wait_route)
from lib import Network, Receiver, Sender, Stream, cases, check, defer, equal, fixture, main, wait

numbers = itertools.count(1)


@fixture
def lab(engine):
    net = Network()
    r1, r2, r3, r4 = map(net.node, (1, 2, 3, 4))
    p, near, other, own, far = net.router("p"), *map(net.host, ("near", "other", "own", "far"))
    net.chain(near, r2, r1, own)
    net.link(other, r2)
    net.link(r1, r3, role=PIM)
    net.link(r3, p, role=PIM)
    net.link(p, r4, role=PIM, mtu=1280)
    net.link(r4, far, role=PIM)
    net.up()
    p.run("nft -f -", input="""table inet filter { chain out { type filter hook output priority 0
        icmp type destination-unreachable drop; icmpv6 type packet-too-big drop; }; }""")
    start(net, [r1, r2], engine=engine, lines=[f"rp {r4.sid}", f"rp {r4.ip4}"])
    wait(lambda: not r2.agent.mrh("ping 1", check=False).returncode, "r2 to know r1")
    return SimpleNamespace(**locals())


def listen(lab, family):
    """A receiver at the RP, of a group that nobody has used."""
    group = f"239.1.1.{next(numbers)}" if family == 4 else f"ff0e::1:{next(numbers)}"
    receiver = Receiver(lab.far, group)
    wait_route(lab.r4, "*", group, outputs=["to-far"])
    return group, receiver


def add_lines(node, *lines):
    defer(node.agent.reload, node.agent.config)
    node.agent.reload(node.agent.config + "".join(f"{line}\n" for line in lines))


@cases(family=(4, 6))
def test_every_size_crosses_a_narrow_path_without_icmp(lab, family):
    group, receiver = listen(lab, family)
    sender = Sender(lab.own, group)
    receiver.expect(sender.send(size=1340))
    sizes = [*range(1180, 1260, 3), 1316, 1340, 1452, 1472, 4000]
    receiver.expect([data for size in sizes for data in sender.send(size=size)])


@cases(family=(4, 6))
def test_the_rp_hears_of_a_source_though_fragments_are_dropped(lab, family):
    group, receiver = listen(lab, family)
    lab.r4.run("nft -f -", input="""table inet whole { chain in {
        type filter hook prerouting priority -450
        ip frag-off & 0x3fff != 0 drop; exthdr frag exists drop; }; }""")
    defer(lab.r4.run, "nft delete table inet whole")
    Stream(Sender(lab.own, group), interval=0.1, size=1400)
    wait_route(lab.r4, lab.own.ports[0].address(family), group, outputs=["to-far"])
    equal(receiver.poll(), [], "what got past the filter")


@cases(family=(4, 6), place=("near", "own", "r2"), listener=("alone", "heard_inside"))
def test_no_first_datagram_is_lost(lab, family, place, listener):
    """With a listener inside, the data plane forwards a new source before the agent knows it."""
    group, receiver = listen(lab, family)
    receivers = [receiver]
    if listener == "heard_inside":
        receivers.append(Receiver(lab.other, group))
        for node in (lab.r1, lab.r2):
            wait(lambda: any(flow["group"] == group for flow in node.agent.show("flows")["flows"]),
                 f"{node} to know of the listener")
    sent = Sender(getattr(lab, place), group).send(20)
    for each in receivers:
        each.expect(sent)


def forger(host, address):
    host.ip(f"address add {address} dev {host.ports[0]}" + (" nodad" if ":" in address else ""))
    defer(host.ip, f"address del {address} dev {host.ports[0]}")
    return address


@cases(family=(4, 6), place=("near", "own"))
def test_a_source_off_its_subnet_is_not_registered(lab, family, place):
    host, node = (lab.near, lab.r2) if place == "near" else (lab.own, lab.r1)
    group, receiver = listen(lab, family)
    source = forger(host, "192.0.2.9" if family == 4 else "2001:db8:bad::9")
    inside, sender = Receiver(lab.other, group), Sender(host, group, source)
    sent = sender.deliver([inside])
    Sender(host, group, host.ports[0].address(family)).reach(receiver)
    check(not set(sent) & set(receiver.poll()), "the RP got them")
    equal(route(lab.r4, source, group), {}, "the RP's state")
    wait_fault(node, f"{source} sends to {group} from outside", "pim allow-source")
    add_lines(node, f"pim allow-source {source}")
    sender.recover([receiver])
    check(group not in node.agent.mrh("doctor", check=False).stdout, "doctor still complains")


@cases(family=(4, 6))
def test_a_forger_on_another_edge_neither_passes_nor_hides_the_sender(lab, family):
    group, receiver = listen(lab, family)
    source = forger(lab.other, lab.near.ports[0].address(family))
    forged = Sender(lab.other, group, source).send()
    wait_fault(lab.r2, f"to-other: {source} sends to {group}")
    Sender(lab.near, group).reach(receiver)
    check(not set(forged) & set(receiver.poll()), "the RP got it")


@cases(family=(4, 6))
def test_the_rp_takes_registers_from_listed_routers_only(lab, family):
    group, receiver = listen(lab, family)
    border, source = lab.r1.to(lab.r3).address(family), lab.own.ports[0].address(family)
    add_lines(lab.r4, "pim allow-register 192.0.2.0/24", "pim allow-register 2001:db8:bad::/48")
    Sender(lab.own, group).send()
    wait_route(lab.r1, source, group, register="stopped")
    equal((route(lab.r4, source, group), receiver.poll()), ({}, []), "what the RP took")
    wait_fault(lab.r4, f"Registers from {border}", "pim allow-register")
    add_lines(lab.r4, f"pim allow-register {border}")
    check(f"from {border}" not in lab.r4.agent.mrh("doctor", check=False).stdout, "doctor")
    group, receiver = listen(lab, family)
    receiver.expect(Sender(lab.own, group).send())


def test_an_embedded_group_off_the_allow_list_draws_no_register(lab):
    prefix, riid = lab.r4.to(lab.p).ip6.split("::")
    allowed, refused = (f"ff7e:{riid}40:{prefix}::{number}" for number in (1, 2))
    add_lines(lab.r1, f"embedded-rp allow {allowed}")
    receivers = {group: Receiver(lab.far, group) for group in (allowed, refused)}
    wait_route(lab.r4, "*", refused, outputs=["to-far"])
    sender = Sender(lab.own, refused)
    sender.send()
    Sender(lab.own, allowed).reach(receivers[allowed])
    equal(receivers[refused].poll(), [], "what reached the RP")
    wait_fault(lab.r1, refused, "embedded-rp allow")
    add_lines(lab.r1, f"embedded-rp allow {refused}")
    sender.reach(receivers[refused])


def test_doctor_names_a_next_hop_without_pim(lab):
    Receiver(lab.far, "232.1.1.1", lab.own.ports[0].ip4)
    wait_fault(lab.r4, "to-p: 232.1.1.1 cannot be joined", "run PIM on that router")
    router = Stranger(lab.p.to(lab.r4), 4)
    router.meet(lab.r4)
    defer(router.hello, 0)
    wait(lambda: messages(router.capture, JOIN_PRUNE), "a Join")
    check("232.1.1.1" not in lab.r4.agent.mrh("doctor", check=False).stdout, "doctor")


def test_an_application_on_an_idle_node_loses_nothing_with_two_borders():
    """r3 has no edge, and so learns of the borders only when its application sends."""
    net = Network()
    r1, r2, r3, r4, far = *map(net.node, (1, 2, 3, 4)), net.host("far")
    net.chain(r1, r3, r2, r1)
    net.chain(r1, r4, r2, role=PIM)
    net.link(r4, far, role=PIM)
    net.up()
    # Without a way back to the source, the RP takes nothing but Registers.
    r4.ip(f"route del {r3.sid}")
    start(net, [r1, r2, r3], lines=[f"rp {r4.sid}"])
    wait(lambda: not r3.agent.mrh("ping all", check=False).returncode, "r3 to know the borders")
    receiver = Receiver(far, "ff0e::1")
    wait_route(r4, "*", "ff0e::1", outputs=["to-far"])
    sender = Sender(r3, "ff0e::1")
    stream = Stream(sender, interval=0.01)
    stream.advance(50)
    receiver.expect(stream.stop()[sender])
    check_healthy(r3)


main(globals())
