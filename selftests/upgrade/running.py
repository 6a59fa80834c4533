#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""A domain is upgraded node by node under traffic, and works at every stage in between.

    h1 -- r1 -- r2 -- plain -- r3 -- r4 -- h4

With the engine kmod, today's agent drives the release's module, and the other way round.
"""

import os
import socket

from lib import (Network, Receiver, Sender, Stream, cases, check, defer, env, equal, main, run,
                 scratch, wait, wait_equal)
from versions import NEW, OLD, launch, leave_running, mrh, released, start

GROUPS = {6: "ff1e::1", 4: "239.1.1.1"}
STEERED, ADDED = "ff1e::2", "239.1.1.2"
# The UDP payloads that fill a LAN's frame, and IPv6's least MTU.
FULL = {6: 1452, 4: 1472}
MINIMUM = 1232
IP_MTU_DISCOVER, IP_PMTUDISC_DONT = 10, 0


class Domain:
    def __init__(self, engine, versions, lines=(), core_mtu=1500, edge_mtu=1500):
        self.net = net = Network()
        self.nodes = r1, r2, r3, r4 = [net.node(node) for node in range(1, 5)]
        self.hosts = net.host("h1"), net.host("h4")
        net.chain(r1, r2, net.router("plain"), r3, r4, mtu=core_mtu, gro=True)
        net.link(r1, self.hosts[0], mtu=edge_mtu)
        net.link(r4, self.hosts[1], mtu=edge_mtu)
        start(net.up(), engine, versions, lines, extra={
            1: [f"flow {STEERED} tree 2(3(4))"], 4: [f"flow {STEERED} tree 3(2(1))"]})

    def audience(self, group, sources):
        """Maps a sender at each of `sources` to the receivers everywhere else."""
        receivers = [Receiver(ns, group) for ns in [*self.hosts, *self.nodes]]
        return {Sender(ns, group): [r for r in receivers if r.ns is not ns] for ns in sources}


def use_module(version):
    """In place of today's, which the virtual machine has loaded."""
    if version == OLD:
        module = released(f"build/vm/{os.environ['MRH_VM']}/kmod/mrh.ko")
        run("rmmod mrh")
        defer(run, "insmod", os.environ["MRH_KO"])
        run("insmod", module)
        defer(run, "rmmod mrh")


def key_line():
    key = scratch("key", "thirty-two bytes of a shared key\n")
    os.chmod(key, 0o600)
    return f"key {key}"


def packets_of(node, group):
    return sum(flow["packets"] for flow in node.agent.ask(f"show flows {group}")["flows"])


def test_takeover_loses_nothing(engine):
    """The release's agents are killed, or told to leave forwarding running, in turn."""
    if engine == "kmod":
        use_module(OLD)
    domain = Domain(engine, [OLD] * 4, [key_line()])
    r1, r4 = domain.nodes[0], domain.nodes[3]
    audience = {}
    for group in GROUPS.values():
        audience |= domain.audience(group, [domain.hosts[0], r4])
    audience[Sender(r1, STEERED)] = [Receiver(r4, STEERED)]
    # Only /run/mrh knows of this flow. Its node is no member, so the counter shows its packets.
    r1.agent.mrh(f"flow add {ADDED} to 3")
    audience[Sender(r1, ADDED)] = []
    for sender, receivers in audience.items():
        if receivers:
            sender.recover(receivers)

    stream = Stream(*audience, interval=0.1 if env.IN_VM else 0.01)
    for node in domain.nodes:
        programs = {program for _, _, program in node.hooks()}
        node.agent.kill() if node.id % 2 else leave_running(node.agent)
        stream.advance(5)
        launch(node.agent, NEW)
        stream.advance(5)
        wait_equal(lambda: programs & {program for _, _, program in node.hooks()}, set(),
                   f"the release's programs in {node}")
    for node in domain.nodes:
        wait(lambda: not node.agent.ask("show status")["recovering"], f"{node} to have relearned")
    stream.advance(10)

    for sender, sent in stream.stop().items():
        for receiver in audience[sender]:
            receiver.expect(sent)
        if sender.group == ADDED:
            equal(packets_of(r1, ADDED), len(sent), "the added flow's packets, old and new")
    check(f"flow {ADDED} to 3" in r1.agent.show("config")["config"], "the added flow is gone")
    for node in domain.nodes:
        node.agent.stop()
        check("clsact" not in node.run("tc qdisc").stdout, f"the release's qdisc is left in {node}")


def deliver_sized(sender, receivers, size):
    """An IPv6 sender may first have to hear Packet Too Big."""
    probes = set()

    def arrived():
        probes.update(sender.send(size=size))
        return probes.intersection(*(receiver.poll() for receiver in receivers))

    wait(arrived, lambda: f"{size} bytes of {sender.group} from {sender.ns} to reach "
         f"{[r.ns for r in receivers if not probes.intersection(r.got)]}")
    sender.deliver(receivers, count=5, size=size)


def exchange(domain):
    """Old and new nodes alternate, so each is ingress, transit and egress to the other."""
    sources = [*domain.hosts, *domain.nodes[1:3]]
    for family, group in GROUPS.items():
        for sender, receivers in domain.audience(group, sources).items():
            sender.recover(receivers, count=5)
            for size in MINIMUM, 1316, FULL[family]:
                deliver_sized(sender, receivers, size)
    ends = [Receiver(node, STEERED) for node in domain.nodes[::3]]
    for near, far in ends, ends[::-1]:
        Sender(near.ns, STEERED).deliver([far], count=5)
    for node in domain.nodes[::3]:
        node.agent.mrh(f"ping all -w {min(env.DEADLINE, 60):.0f}")


@cases(engine=("xdp", "tc"), core_mtu=(1500, 1280), key=("keyed", "open"))
def test_old_and_new_nodes(engine, core_mtu, key):
    domain = Domain(engine, [OLD, NEW] * 2, [key_line()] * (key == "keyed"), core_mtu)
    exchange(domain)
    for node in domain.nodes:
        neighbors = node.agent.show("neighbors")
        equal({link["state"] for link in neighbors["links"]}, {"up"}, f"links in {neighbors}")


@cases(engine=("tc",), egress=(OLD, NEW))
def test_jumbo_edges_reach_the_other_version(engine, egress):
    """The release joins a datagram from two pieces at most, so it must not be sent more."""
    ingress = NEW if egress == OLD else OLD
    domain = Domain(engine, [ingress, ingress, egress, egress], edge_mtu=9000)
    for family, group in GROUPS.items():
        sender = Sender(domain.hosts[0], group)
        receivers = [Receiver(ns, group) for ns in (domain.hosts[1], domain.nodes[3])]
        sender.recover(receivers)
        deliver_sized(sender, receivers[:1], 2700)
        if family == 4:
            sender.sock.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT)
        deliver_sized(sender, receivers, 8900)


@cases(engine=("kmod",), module=(OLD, NEW))
def test_either_agent_drives_the_module(engine, module):
    use_module(module)
    domain = Domain(engine, [OLD, NEW] * 2, [key_line()], 1500 if module == OLD else 1280)
    exchange(domain)
    node = domain.nodes[0]
    monitor = node.spawn(mrh(NEW if module == OLD else OLD), "monitor")
    monitor.wait_output(f"join {GROUPS[4]} on mrh0")


main(globals())
