#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Seeded faults under traffic, in a domain that runs itself. MRH_SEED picks another series.

    h1 -- r1 ------ r2 ------ r3 -- h3
          |         |         |
          p1 ------ r4 ------ p2
"""

import os
import random
import struct

from lib import (Agent, Capture, Network, Receiver, Sender, Stream, cases, check, env, equal, main,
                 note, on_failure, packet, wait, wait_equal)

GROUPS = ["ff1e::1", "239.1.1.1"]
GROUP_LIMIT = 100
MAX_FLOWS = 262144

# Classic BPF: drop two in three of the packets whose MSER-Segment starts with ff18, the domain
# protocol's own.
LOSE_CONTROL = "7,40 0 0 58,21 0 4 65304,32 0 0 4294963256,148 0 0 3,21 1 0 0,6 0 0 2,6 0 0 0"


class Chaos:
    """Each fault is a generator: it breaks something, yields, and mends it."""

    def __init__(self, engine):
        self.rng = random.Random(env.SEED)
        self.net = net = Network()
        r1, r2, r3, r4 = self.nodes = [net.node(node) for node in range(1, 5)]
        self.plain = [net.router("p1"), net.router("p2")]
        self.hosts = [net.host("h1"), net.host("h3")]
        self.cores = [*net.chain(r1, r2, r3, self.plain[1], r4, self.plain[0], r1, gro=True),
                      net.link(r2, r4)]
        net.link(r1, self.hosts[0])
        net.link(r3, self.hosts[1])
        net.up().start(engine, [f"membership interface-limit {GROUP_LIMIT}"])
        self.members = {}
        self.busy = set()

    def toggle(self, ns, group):
        if (ns, group) in self.members:
            self.members.pop((ns, group)).close()
        else:
            self.members[ns, group] = Receiver(ns, group)

    def _reroute(self, link, routed):
        link.routed = routed
        self.net.route()

    def flap(self, link):
        port = self.rng.choice(link.ports)
        port.ns.ip(f"link set dev {port} down")
        self._reroute(link, False)
        yield
        port.ns.ip(f"link set dev {port} up")
        self._reroute(link, True)

    def recreate(self, link):
        link.ports[0].ns.ip(f"link delete dev {link.ports[0]}")
        self._reroute(link, False)
        yield
        link.routed = True
        self.net.recreate(link)

    def crash(self, node):
        node.agent.kill()
        yield
        node.agent.start()

    def shutdown(self, node):
        """Its sockets lose their memberships with mrh0, and so join again."""
        node.agent.stop()
        yield
        node.agent.start()
        for ns, group in list(self.members):
            if ns is node:
                self.toggle(ns, group)
                self.toggle(ns, group)

    def lose_control(self, router):
        ports = [port for port in router.ports if port.link not in self.busy]
        self.busy |= {port.link for port in ports}
        for port in ports:
            router.run(f"tc qdisc add dev {port} clsact")
            router.run("tc", "filter", "add", "dev", port, "ingress", "bpf", "da", "bytecode",
                       LOSE_CONTROL)
        yield
        for port in ports:
            router.run(f"tc qdisc delete dev {port} clsact")
        self.busy -= {port.link for port in ports}

    def fill(self, host):
        """More groups than an interface may have."""
        port = host.ports[0]
        wire = Capture(host, port)
        self._report(wire, port, 4)
        yield
        self._report(wire, port, 3)
        wire.sock.close()

    @staticmethod
    def _report(wire, port, record_type):
        for start in range(0, 2 * GROUP_LIMIT, 70):
            records = b"".join(struct.pack("!B3x", record_type) + packet.pack(f"ff05::f:{i:x}")
                               for i in range(start, start + 70))
            report = packet.icmpv6(port.link_local, "ff02::16",
                                   struct.pack("!B5xH", 143, 70) + records)
            alert = packet.options_header(packet.ICMPV6, packet.ROUTER_ALERT6)
            wire.send(packet.ipv6(port.link_local, "ff02::16", packet.HOPOPTS, alert + report, 1))

    def series(self, rounds):
        """Every kind of fault once a round, up to three at a time; yields after each step."""
        kinds = [(self.flap, self.cores), (self.recreate, self.cores), (self.crash, self.nodes),
                 (self.shutdown, self.nodes[1:]), (self.lose_control, self.plain),
                 (self.fill, self.hosts)]
        active = []
        for kind, victims in (k for _ in range(rounds) for k in self.rng.sample(kinds, len(kinds))):
            free = [victim for victim in victims if victim not in self.busy]
            if free:
                victim = self.rng.choice(free)
                self.busy.add(victim)
                active.append((kind(victim), victim))
                next(active[-1][0])
                yield f"{kind.__name__} {victim}"
            while len(active) > self.rng.randint(0, 2):
                yield self._mend(*active.pop(self.rng.randrange(len(active))))
        while active:
            yield self._mend(*active.pop())

    def _mend(self, fault, victim):
        next(fault, None)
        self.busy.remove(victim)
        return f"mend {victim}"


def open_files(node):
    return len(os.listdir(f"/proc/{node.agent.process.pid}/fd"))


def wait_watches(node):
    """Where no hello is heard, the agent soon opens sockets to see whether a firewall is why."""
    silent = sum(port.link.role == "core" and not all(far.ns.id for far in port.link.ports)
                 for port in node.ports)
    wait_equal(lambda: node.run("ss -Hawn").stdout.count("[ff02::6d72:6800]"), silent,
               f"the links that {node} watches")


def hooks(node):
    return sorted(hook[:2] for hook in node.hooks())


def adjacent(node):
    return {link["node"] for link in node.agent.show("neighbors")["links"] if link["state"] == "up"}


def test_seeded_faults(engine):
    chaos, history = Chaos(engine), []
    on_failure(lambda: note(f"seed {env.SEED}: {'; '.join(history)}"))
    places = [*chaos.hosts, *chaos.nodes[1:]]
    sources = [chaos.hosts[0], chaos.nodes[0], chaos.hosts[1]]
    senders = [Sender(ns, group) for ns in sources for group in GROUPS]
    for ns in places:
        for group in GROUPS:
            chaos.toggle(ns, group)
    for sender in senders:
        sender.reach(*(r for r in chaos.members.values() if r.group == sender.group))
    for node in chaos.nodes:
        wait_watches(node)
    at_first = [(open_files(node), hooks(node)) for node in chaos.nodes]

    stream = Stream(*senders, interval=0.1 if env.IN_VM else 0.01)
    for step in chaos.series(1 if env.IN_VM else 3):
        history.append(step)
        ns = chaos.rng.choice(places)
        if ns not in chaos.busy:
            chaos.toggle(ns, chaos.rng.choice(GROUPS))
        stream.advance(5)
    stream.halt()

    for group in GROUPS:
        if (chaos.nodes[3], group) not in chaos.members:
            chaos.toggle(chaos.nodes[3], group)
    for sender in senders:
        sender.recover([r for r in chaos.members.values() if r.group == sender.group])

    for ns, group in list(chaos.members):
        chaos.toggle(ns, group)
    for node, (files, attached) in zip(chaos.nodes, at_first):
        wait_equal(lambda: node.agent.show("flows")["flows"], [], f"flows left in {node}")
        wait_equal(lambda: hooks(node), attached, f"hooks in {node}")
        wait(lambda: open_files(node) <= files, f"the agent in {node} to close its files")
        beside = {far.ns.id for port in node.ports for far in port.link.ports} - {node.id, None}
        wait_equal(lambda: adjacent(node), beside, f"the neighbors of {node}")


@cases(engine=("tc",), full=("ingress", "egress"))
def test_full_flow_table(engine, full):
    """Members still hear all senders, on a new node too. One that joins is served later."""
    net = Network()
    src, r1, r2, dst = net.host("src"), net.node(1), net.node(2), net.host("dst")
    r3 = net.node(3)
    net.chain(src, r1, r2, dst)
    net.link(r2, r3)
    net.up().engine = engine
    # A join is reported once and no periodic query follows, or these might hide a forgotten one.
    rare_queries = "membership robustness 1 query-interval 3600 response-interval 0.1"
    for node in r1, r2, r3:
        node.agent = Agent(node, net.config(node, rare_queries))
    r1.agent.start()
    r2.agent.start()
    node = r1 if full == "ingress" else r2
    agent, roomy = node.agent, node.agent.config
    early = [Receiver(ns, GROUPS[0]) for ns in (dst, r2)]
    Sender(src, GROUPS[0]).deliver(early)

    # The only source of a group takes two entries.
    agent.reload(roomy + "".join(
        f"flow ff05::{n >> 16}:{n & 0xffff:x} from 2001:db8::7 to {3 - node.id}\n"
        for n in range(MAX_FLOWS // 2)))
    check(agent.counter("flows_refused"), "the table is not full")
    refusals = "domain_wants_refused" if full == "ingress" else "flows_refused"
    before = agent.counter(refusals)
    late = [Receiver(dst, GROUPS[1]), Receiver(r2, "ff1e::2")]
    agent.wait_counter(refusals, before + 2)
    Sender(src, GROUPS[0]).deliver(early)
    r3.agent.start()
    Sender(r3, GROUPS[0]).recover(early)

    agent.reload(roomy)
    for receiver in late:
        Sender(src, receiver.group).recover([receiver])
    equal({flow["group"] for flow in agent.show("flows")["flows"]}, {*GROUPS, "ff1e::2"}, "flows")


main(globals())
