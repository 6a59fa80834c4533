#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Receivers that are older than mrh0: they joined before mrhd started, or outlive a SIGTERM.

    r1 --- r2 --- h          r2's routes lead to h's LAN, which is an edge in some cases
"""

import glob
import json
import os
import signal
import socket
import struct
from types import SimpleNamespace

from lib import (Agent, Network, Receiver, Sender, cases, check, equal, main, packet, wait,
                 wait_equal)
from lib.traffic import PORT

SO_NETNS_COOKIE = 71
ANY_SOURCE, ONE_SOURCE = ("239.1.1.1", "ff1e::1"), ("232.1.1.1", "ff3e::1")


class Plain(Receiver):
    """With the settings that a socket has by default. `bind` may be a wildcard address."""

    def __init__(self, ns, group, source=None, bind=None, port=PORT):
        self.ns, self.group, self.index, self.got = ns, group, 0, []
        self.level = socket.IPPROTO_IPV6 if ":" in group else socket.IPPROTO_IP
        self.sock = ns.socket(packet.family_of(bind or group))
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.sock.bind((bind or group, port))
        self.join(source)


def build(engine="tc", role="none"):
    """Only r1's agent runs."""
    net = Network()
    r1, r2, h = net.node(1), net.node(2), net.host("h")
    lan = net.link(r2, h, role=role, gro=True)
    net.link(r1, r2, gro=True)
    net.up()
    r2.ip("route add default dev to-h",
          "route add multicast ff00::/8 dev to-h table local metric 1")
    net.engine = engine
    for node in (r1, r2):
        node.agent = Agent(node, net.config(node))
    r1.agent.start()
    return SimpleNamespace(r1=r1, r2=r2, h=h, agent=r2.agent, lan=lan)


def address(box, group):
    return box.sid if ":" in group else box.ip4


def joined(lab):
    """The groups that the domain sends to r2's applications."""
    return {entry["group"] for entry in lab.agent.show("groups")["groups"]
            if entry["interface"] == "mrh0"} - {"ff05::2"}


def faults(lab):
    done = lab.agent.mrh("-j doctor", check=False)
    found = [each for each in json.loads(done.stdout)["findings"] if each["severity"] == "fault"]
    equal(done.returncode, int(bool(found)), "exit status")
    return found


def records(ns):
    cookie, = struct.unpack("Q", ns.socket().getsockopt(socket.SOL_SOCKET, SO_NETNS_COOKIE, 8))
    return glob.glob(f"/run/mrh/joins-{cookie}")


def receivers_of_each_kind(lab, kind=Plain):
    return [*(kind(lab.r2, group) for group in ANY_SOURCE),
            *(kind(lab.r2, group, address(lab.r1, group)) for group in ONE_SOURCE)]


def deliver(lab, receivers):
    for receiver in receivers:
        Sender(lab.r1, receiver.group, address(lab.r1, receiver.group)).deliver([receiver])


def close_all(lab, receivers):
    for receiver in receivers:
        receiver.close()
    wait_equal(lambda: joined(lab), set(), "groups")
    wait_equal(lambda: records(lab.r2), [], "the record")


def restart(lab):
    lab.agent.stop()
    lab.agent.start()


def test_a_receiver_joined_before_the_start(engine):
    lab = build(engine)
    receivers = receivers_of_each_kind(lab) + [
        Plain(lab.r2, "239.1.1.2", bind="0.0.0.0", port=5001),
        Plain(lab.r2, "ff1e::3", bind="::", port=5002), Receiver(lab.r2, "ff1e::2", port=5003)]
    lab.agent.start()
    for _ in range(2):
        for receiver in receivers:
            Sender(lab.r1, receiver.group, address(lab.r1, receiver.group),
                   port=receiver.sock.getsockname()[1]).deliver([receiver])
        for receiver in receivers[:2]:
            Sender(lab.h, receiver.group, ttl=1).deliver([receiver])
        equal(faults(lab), [], "faults")
        lab.agent.kill()
        lab.agent.start()
    close_all(lab, receivers)


def test_an_early_receiver_is_followed():
    lab = build()
    receivers = [Plain(lab.r2, group, address(lab.r1, group)) for group in ONE_SOURCE]
    lab.agent.start()
    for receiver in receivers:
        first = address(lab.r1, receiver.group)
        second = lab.r1.ports[0].address(6 if ":" in first else 4)
        other = Sender(lab.r1, receiver.group, second, iface="mrh0")
        unwanted = other.send(5)
        deliver(lab, [receiver])
        check(not set(unwanted) & set(receiver.poll()), "a source that was not asked for")
        receiver.index = lab.r2.ifindex("to-h")
        receiver.join(second)
        other.deliver([receiver])
        receiver.leave()
        wait(lambda: receiver.group not in joined(lab), "the leave")


def test_an_early_receiver_on_an_edge_hears_each_datagram_once(engine):
    lab = build(engine, "edge")
    receivers = [Plain(lab.r2, group) for group in ANY_SOURCE]
    lab.agent.start()
    deliver(lab, receivers)
    for receiver in receivers:
        far, sender = Receiver(lab.r1, receiver.group), Sender(lab.h, receiver.group)
        Sender(lab.r2, receiver.group, loop=False).reach(far)
        first = sender.send(20)
        sender.deliver([receiver, far])
        receiver.expect(first)


@cases(group=ANY_SOURCE)
def test_a_source_that_comes_both_ways_is_taken_from_the_lan(group):
    lab = build()
    receiver = Plain(lab.r2, group)
    lab.agent.start()
    source = address(lab.r1, group)
    lab.h.ip(f"address add {source} dev lo")
    carried, native = Sender(lab.r1, group, source), Sender(lab.h, group, source, iface="to-r2")
    marker = Sender(lab.r1, group, lab.r1.ports[0].address(6 if ":" in group else 4), iface="mrh0")
    carried.reach(receiver)

    def comes_once():
        data = carried.write(native.send()[0])
        marker.reach(receiver)
        return receiver.got.count(data) == 1

    wait(comes_once, "a datagram that comes once")
    carried.reach(receiver)


@cases(kind=("option", "dual_stack"))
def test_an_early_receiver_that_the_kernel_keeps_deaf_is_named(kind):
    """An IPv6 socket that joins an IPv4 group has IP_MULTICAST_ALL off from the start."""
    def join():
        return Receiver(lab.r2, group) if kind == "option" else Plain(lab.r2, group, bind="::")

    lab, group = build(), "239.1.1.1"
    receiver = join()
    lab.agent.start()
    fault, = faults(lab)
    check("239.1.1.1" in fault["problem"] and "IP_MULTICAST_ALL" in fault["problem"] and
          "restart its program" in fault["cure"], fault)
    receiver.close()
    deliver(lab, [join()])
    equal(faults(lab), [], "faults after the cure")


def test_a_receiver_outlives_sigterm(engine):
    lab = build(engine)
    lab.agent.start()
    receivers = receivers_of_each_kind(lab) + receivers_of_each_kind(lab, Receiver)
    gone = Plain(lab.r2, "239.1.1.9")
    lab.agent.stop()
    gone.close()
    lab.agent.start()
    deliver(lab, receivers)
    equal(joined(lab), {*ANY_SOURCE, *ONE_SOURCE}, "groups")
    for receiver in receivers[:4]:
        receiver.leave()
    restart(lab)
    deliver(lab, receivers[4:])
    equal(faults(lab), [], "faults")
    close_all(lab, receivers)


def test_a_survivor_keeps_its_source_filter():
    lab = build()
    lab.agent.start()
    receivers = [Plain(lab.r2, group, address(lab.r1, group)) for group in ANY_SOURCE]
    restart(lab)
    for receiver in receivers:
        everything = Plain(lab.r2, receiver.group)
        source = lab.r1.ports[0].address(6 if ":" in receiver.group else 4)
        other = Sender(lab.r1, receiver.group, source, iface="mrh0")
        other.deliver([everything], silent=[receiver])
    deliver(lab, receivers)


def test_a_survivors_leave_takes_no_other_membership():
    """The kernel takes a count off the new mrh0 that the old socket never added to it."""
    lab = build()
    lab.agent.start()
    old = receivers_of_each_kind(lab, Receiver) + receivers_of_each_kind(lab, Receiver)
    restart(lab)
    new = receivers_of_each_kind(lab, Receiver)
    deliver(lab, old)
    for receiver in old:
        receiver.close()
    deliver(lab, new)
    for end in (signal.SIGUSR2, signal.SIGKILL, signal.SIGTERM):
        lab.agent.process.stop(end)
        lab.agent.start()
        deliver(lab, new)
    close_all(lab, new)


@cases(how=("index_taken", "no_record", "spoiled_record", "deleted"))
def test_mrh0_has_another_index(how):
    lab = build()
    lab.agent.start()
    receivers, deaf = receivers_of_each_kind(lab), Receiver(lab.r2, "239.1.1.9")
    deliver(lab, receivers)
    index, named = lab.r2.ifindex("mrh0"), {deaf.group}
    if how == "deleted":
        # The agent reads the memberships as it starts, and otherwise only once a second.
        lab.agent.kill()
        lab.agent.start()
        lab.r2.ip("link del mrh0")
    else:
        lab.agent.stop()
        if how == "index_taken":
            lab.r2.ip(f"link add taken index {index} type bridge")
        else:
            for path in records(lab.r2):
                os.unlink(path) if how == "no_record" else os.truncate(path, 100)
            named |= set(ONE_SOURCE)
        lab.agent.start()
    deliver(lab, [receiver for receiver in receivers if receiver.group not in named])
    wait_equal(lambda: {group for group in (*ANY_SOURCE, *ONE_SOURCE, deaf.group)
                        if any(f" {group} " in fault["problem"] for fault in faults(lab))},
               named, "the groups that the doctor names")
    close_all(lab, [*receivers, deaf])
    equal(faults(lab), [], "faults")


main(globals())
