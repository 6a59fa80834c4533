#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Asserts and bad input, with a neighbor made of crafted packets.

    source -- r1 -- lan -- rival, listener
"""

import signal
import struct

from common import (AGGREGATED, ASSERT, BOOTSTRAP, GROUP, HELLO, JOIN_PRUNE, PACKED, PIM, SSM_GROUP,
                    Stranger, assert_counts, masked, messages, neighbors, record, speaker, start,
                    unicast, wait_assert, wait_route)
from lib import (Network, Receiver, Sender, cases, check, defer, equal, fixture, main, packet, wait,
                 wait_equal)


@fixture
def lab(engine):
    net = Network()
    r1, source, rival, listener = net.node(1), *map(net.host, ("source", "rival", "listener"))
    net.link(source, r1, role=PIM)
    lan = net.lan("lan", [r1, rival, listener], role=PIM)
    net.up()
    start(net, engine=engine, lines=["assert-packing dscp 46"])
    return r1, source, lan[rival], listener


def meet(r1, port, family, **options):
    rival = Stranger(port, family)
    rival.meet(r1, **options)
    defer(wait, lambda: rival.address not in neighbors(r1), "the goodbye")
    defer(rival.hello, 0)
    return rival


def silenced(sender, receiver, marker):
    """The marker's datagram follows the sender's all the way."""
    sent = sender.send(5)
    marker[0].reach(marker[1])
    check(not set(sent) & set(receiver.poll()), "the loser still forwards")


@cases(family=(4, 6))
def test_an_assert_is_won_lost_and_cancelled(lab, family):
    r1, host, port, listener = lab
    group, source = GROUP[family], host.ports[0].address(family)
    rival = meet(r1, port, family)
    sender, receiver = Sender(host, group), Receiver(listener, group)
    marker = Sender(host, group + "0"), Receiver(listener, group + "0")
    sender.reach(receiver)
    rival.capture.send(packet.datagram(source, group, b"a duplicate"))
    wait_assert(r1, source, group, "winner")
    wait_equal(lambda: [m[4:] for m in messages(rival.capture, ASSERT)], [record(source, group)])
    sent = next(p for p in rival.capture.packets() if packet.upper_layer(p)[1][:1] == b"\x25")
    equal(sent[1] >> 2 if family == 4 else (sent[0] << 8 | sent[1]) >> 6 & 63, 46, "DSCP")

    rival.say(ASSERT, bytes(4) + record(source, SSM_GROUP[family]) + record(source, group), PACKED)
    wait_assert(r1, source, group, "loser")
    silenced(sender, receiver, marker)
    rival.say(ASSERT, record(source, group, 0x7fffffff, 0xffffffff, rpt=True))
    sender.deliver([receiver])
    equal(assert_counts(r1, family, "records_received"), {"plain": 1, "simple": 2, "aggregated": 0})


@cases(family=(4, 6))
def test_packing_ends_with_a_neighbor_that_lacks_it(lab, family):
    r1, host, port, _ = lab
    source = host.ports[0].address(family)
    groups = [f"232.2.0.{i}" if family == 4 else f"ff3e::2:{i}" for i in range(1, 31)]
    rival = meet(r1, port, family)
    rival.join(port.link[r1], source, groups)
    wait_route(r1, source, groups[-1], outputs=["lan"])
    for group in groups:
        Sender(host, group).send()
    rival.capture.expect(lambda p: packet.destination_of(p) in groups, "the flows", len(groups))

    def answers():
        rival.capture.clear()
        head = bytes(4) + struct.pack("!II", 9, 9) + unicast(source) + struct.pack("!HH", 30, 0)
        rival.say(ASSERT, head + b"".join(map(masked, groups)), PACKED | AGGREGATED)
        wait(lambda: all(packet.pack(group) in b"".join(messages(rival.capture, ASSERT))
                         for group in groups), "an answer for every flow")
        return [message[1] for message in messages(rival.capture, ASSERT)]

    equal(answers(), [PACKED | AGGREGATED], "flags of the answers")
    rival.hello(packing=False)
    wait(lambda: not any(link["packing"] for link in r1.agent.show("asserts")["links"]), "fallback")
    equal(answers(), [0] * len(groups), "flags of the answers")


def served(lab, family, *groups):
    """A rival, and the source of these groups, which r1 forwards to the rival's LAN."""
    r1, host, port, listener = lab
    for group in groups:
        Sender(host, group).reach(Receiver(listener, group))
    return meet(r1, port, family), host.ports[0].address(family)


@cases(family=(4, 6))
def test_one_collision_draws_one_assert(lab, family):
    r1, group, marker = lab[0], GROUP[family] + "2", GROUP[family] + "3"
    rival, source = served(lab, family, group, marker)
    # A stopped agent finds the data and the rival's Assert waiting, however loaded the machine is.
    r1.agent.signal(signal.SIGSTOP)
    rival.capture.send(packet.datagram(source, group, b"a duplicate"))
    rival.say(ASSERT, record(source, group, 9, 9))
    r1.agent.signal(signal.SIGCONT)
    wait_assert(r1, source, group, "winner")
    rival.say(ASSERT, record(source, marker, 9, 9))
    wait(lambda: packet.pack(marker) in b"".join(messages(rival.capture, ASSERT)), "the marker")
    equal(b"".join(messages(rival.capture, ASSERT)).count(packet.pack(group)), 1, "Asserts")


@cases(family=(4, 6))
def test_a_bad_record_spares_the_others(lab, family):
    r1, groups = lab[0], [GROUP[family] + "4", GROUP[family] + "5"]
    rival, source = served(lab, family, *groups)
    rival.say(ASSERT, bytes(4) + b"".join(record(source, group)
                                          for group in (groups[0], source, groups[1])), PACKED)
    for group in groups:
        wait_assert(r1, source, group, "loser")


@cases(family=(4, 6))
def test_a_refused_router_ends_packing(lab, family):
    r1, _, port, listener = lab
    rival, refused = meet(r1, port, family), Stranger(listener.ports[0], family)
    defer(r1.agent.reload, r1.agent.config)
    r1.agent.reload(r1.agent.config + f"pim allow {rival.address}\n")
    for holdtime, packs in ((600, False), (0, True)):
        refused.hello(holdtime, packing=False)
        wait_equal(lambda: any(link["packing"] for link in r1.agent.show("asserts")["links"]),
                   packs)


@cases(family=(4, 6))
def test_bad_messages_are_counted_and_change_nothing(lab, family):
    r1, host, port, listener = lab
    group, source = GROUP[family] + "1", host.ports[0].address(family)
    sender, receiver = Sender(host, group), Receiver(listener, group)
    sender.reach(receiver)
    rival, good = meet(r1, port, family), bytes(4) + record(source, group)
    other = record("10.0.0.1", GROUP[4]) if family == 6 else record("2001:db8::1", GROUP[6])
    sound = rival.build(ASSERT, good, PACKED)
    for name, bad in {
            "truncated": rival.build(ASSERT, good + good[4:-1], PACKED),
            "bad_checksum": packet.patch(sound, len(sound) - 1, 1),
            "bad_family": rival.build(ASSERT, good + other, PACKED),
            "bad_count": rival.build(ASSERT, bytes(12) + unicast(source) + bytes(4), 3),
            "unknown_type": rival.build(15, good),
            "not_neighbor": Stranger(listener.ports[0], family).build(ASSERT, good, PACKED),
    }.items():
        before = r1.agent.counters()
        rival.capture.send(bad)
        wait_equal(lambda: {k: v for k, v in r1.agent.counters(before).items() if "pim_drop" in k},
                   {f"pim_drop_{name}": 1})
    sender.deliver([receiver])


def test_an_rp_is_learned_from_a_bootstrap(lab):
    r1, _, port, listener = lab
    rival = meet(r1, port, 4)
    Receiver(listener, "239.9.0.1")
    rival.say(BOOTSTRAP, struct.pack("!HBB", 1, 30, 0) + unicast(port.ip4) +
              masked("239.9.0.0", length=16) + bytes([1, 1, 0, 0]) + unicast(port.ip4) +
              struct.pack("!HH", 150, 0))
    wait(lambda: any(m.endswith(masked(port.ip4, 7)) for m in messages(rival.capture, JOIN_PRUNE)),
         "a Join towards the RP")
    equal([(rp["groups"], rp["rp"]) for rp in r1.agent.show("rps")["rps"]],
          [("239.9.0.0/16", port.ip4)])


@cases(family=(4, 6))
def test_a_lost_address_says_goodbye(engine, family):
    net = Network()
    r1, host = net.node(1), net.host("host")
    link = net.link(host, r1, role=PIM)
    net.up()
    start(net, engine=engine)
    rival, old = Stranger(link[host], family), speaker(link[r1], family)
    rival.meet(r1)
    r1.run(f"ip -{family} address flush dev {link[r1].name}")
    wait(lambda: any(m[4:10] == struct.pack("!HHH", 1, 2, 0)
                     for m in messages(rival.capture, HELLO, old)), "a hold time of 0")


def test_a_flood_does_not_crowd_out_hellos(lab):
    r1, host, port, listener = lab
    rival, late = meet(r1, port, 4), Stranger(listener.ports[0], 4)
    junk = rival.build(ASSERT, bytes(4) + record(host.ports[0].ip4, "239.7.7.7") * 60, PACKED)
    # A stopped agent stands for one that cannot keep up.
    r1.agent.signal(signal.SIGSTOP)
    for _ in range(15000):
        rival.capture.send(junk)
    late.say(HELLO, b"")
    r1.agent.signal(signal.SIGCONT)
    wait(lambda: late.address in neighbors(r1), "the Hello")
    wait(lambda: rival.capture.send(junk) or r1.agent.counter("pim_drop_overrun"), "the overrun")
    r1.agent.reload(r1.agent.config + f"pim allow {rival.address}\n")
    before = r1.agent.counter("pim_drop_not_allowed")
    late.hello()
    r1.agent.wait_counter("pim_drop_not_allowed", before + 1)
    equal(neighbors(r1), {rival.address})


main(globals())
