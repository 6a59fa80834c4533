# SPDX-License-Identifier: GPL-2.0
"""One node under test, and one namespace that plays all the world around it.

                 core links                       edge links
    world  ==== gateways 0, 3, 6 ====        ==== world
    world  ==== gateways 1, 4, 7 ====  node  ==== world
    world  ==== gateways 2, 5    ====   5

Gateway k is a MAC address and leads to the SIDs in 2001:db8:ffff:k::/64, so a configuration alone
decides which way each node lies, and one agent serves every case.
"""

import os
import socket
from collections import Counter

import model
from lib import (Agent, Failure, Network, Receiver, check, defer, drain, env, equal, fixture,
                 packet, sid, wait)
from lib.traffic import ETH_P_ALL, PACKET_IGNORE_OUTGOING, SOL_PACKET
from model import LOCAL, Output, Result

SELF = 5
GROUP = {6: "ff3e::8001", 4: "239.129.2.3"}
SOURCE = {6: "2001:db8:1::1", 4: "10.1.0.1"}
NO_ROUTE, BY_EDGE = 0xe0, 0xe1  # gateways that are none
WINDOW = 100                    # frames in flight; a veth's ring holds 256


def sid_behind(gateway, node):
    return f"2001:db8:ffff:{gateway:x}::{node:x}" if gateway else sid(node)


def spread(nodes, gateways=8):
    """SIDs for these nodes, taking the gateways in turn."""
    return {node: sid_behind(node % gateways, node) for node in nodes}


def datagram(family=6, data=b"hello", source=None, group=None, **fields):
    fields = {"ttl": 16, **({"ident": 7} if family == 4 else {}), **fields}
    return packet.datagram(source or SOURCE[family], group or GROUP[family], data, **fields)


def carry(data, inner=None, ttl=64, source=SOURCE[6], group=GROUP[6], before=(), **fields):
    """A packet for the node whose MRH holds `data`: native UDP, or else `inner` encapsulated.

    `before` lists the extension headers in front of the MRH, as (protocol, options).
    """
    if inner is None:
        protocol, payload = packet.UDP, packet.udp(source, group, b"hello")
    else:
        protocol, payload = packet.IPV6 if inner[0] >> 4 == 6 else packet.IPIP, inner
        group = packet.destination_of(inner)
    protocol, payload = packet.ROUTING, packet.mrh(protocol, group, data, **fields) + payload
    for kind, options in reversed(before):
        protocol, payload = kind, packet.options_header(protocol, options) + payload
    return packet.ipv6(source, sid(SELF), protocol, payload, ttl)


def to(nodes, inner=None, bsl=256, **fields):
    fields.setdefault("index", (min(nodes, default=1) - 1) // bsl)
    return carry(packet.bitstring(nodes, bsl), inner, **fields)


def _is_signalling(ip):
    """Neighbor discovery, membership and ICMP errors, which come at times of their own."""
    return packet.mrh_offset(ip) is None and packet.upper_layer(ip)[0] in (
        packet.ICMP, packet.IGMP, packet.ICMPV6)


def _describe(title, outputs):
    lines = [f"{title} on {o.iface} to {o.mac and o.mac.hex(':')}: {o.packet[:400].hex()}"
             for o in sorted(outputs.elements(), key=lambda o: (o.iface, o.packet))]
    return lines[:3] + [f"and {len(lines) - 3} more"] * (len(lines) > 3)


class Testbed:
    def __init__(self, engine, cores=3, edges=2, nic=None):
        # Frames that one CPU sends are handled in order.
        self.cpu = min(os.sched_getaffinity(0)) if os.getpid() % 2 else max(os.sched_getaffinity(0))
        self.engine = engine
        # Before Linux 6.3 XDP cannot see a veth's VLAN tags, and leaves an edge's multicast to tc.
        self.fast_edges = engine != "xdp" or bool(nic) or env.KERNEL >= (6, 3)
        self.net = Network()
        self.world, self.node = self.net.host("world"), self.net.node(SELF)
        links = [self.net.link(self.world, self.node, role, gro=engine == "xdp", nic=nic)
                 for role in ["core"] * cores + ["edge"] * edges + ["none"]]
        *ports, self.outside = [link[self.node] for link in links]
        self.cores, self.edges = ports[:cores], ports[cores:]
        self.ports = {port.name: port for port in [*ports, self.outside]}
        self.gateways = {k: (self.cores[k % cores], bytes([2, 0xaa, 0, 0, 0, k]))
                         for k in range(max(8, cores))}
        self.net.up()
        if nic:
            # A NIC would drop the frames for the gateways, and for groups.
            self.world.ip(*(f"link set dev {port} promisc on" for port in self.world.ports))
        self._add_routes()
        self.base = [f"engine {engine}", "learn off", *(f"core {port}" for port in self.cores),
                     *(f"edge {port}" for port in self.edges)]
        self.agent = Agent(self.node, [f"node {SELF} {sid(SELF)}", *self.base]).start()
        self._open_sockets()
        self.model = None
        self.counters = {}
        self.rounds = 0  # how often the last run() sent its packets
        self.signalling = []

    def _add_routes(self):
        for k, (port, mac) in self.gateways.items():
            self.node.queue(f"neighbor add fe80::a:{k:x} lladdr {mac.hex(':')} dev {port}",
                            f"route add 2001:db8:ffff:{k:x}::/64 via fe80::a:{k:x} dev {port}")
        edge = self.edges[0]
        self.node.ip(f"route add 2001:db8:ffff:{BY_EDGE:x}::/64 via {self.far(edge).ip6}")

    def _open_sockets(self):
        self.wire = self.world.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
        self.local = self.node.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
        for sock in self.wire, self.local:
            sock.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
        self.local.bind((LOCAL, ETH_P_ALL))
        self.raw = {version: self.node.socket(family, socket.SOCK_RAW, socket.IPPROTO_RAW)
                    for version, family in ((4, socket.AF_INET), (6, socket.AF_INET6))}
        self.near = {self.far(port).name: port for port in self.ports.values()}

    def far(self, port):
        return port.link[self.world]

    def route(self, address):
        port, mac = self.gateways.get(packet.pack(address)[7], (None, None))
        return port and (port.name, mac)

    def configure(self, sids=None, lines=(), **settings):
        """Gives the agent and the model the same configuration: by default, nodes 1 to 9."""
        sids = {**(sids or spread(range(1, 10))), SELF: sid(SELF)}
        self.model = model.Node(SELF, sids, self.route, **settings)
        self.load([*self.model.config(), *lines])

    def load(self, lines):
        config = "\n".join([*lines, *self.base]) + "\n"
        if config != self.agent.config:
            self.agent.write(config)
            self.agent.ask("reload")
        self.moved()
        self.collect()
        self.signalling.clear()

    def listen(self, group):
        """A member socket on the node, which the agent knows of now and not in the next case."""
        def known():
            return any(flow["group"] == group and LOCAL in flow["outputs"]
                       for flow in self.agent.show("flows")["flows"])

        defer(wait, lambda: not known(), f"the leave of {group}")
        receiver = Receiver(self.node, group)
        wait(known, f"the join of {group}")
        return receiver

    def moved(self):
        """By how much counters have moved since the last call."""
        before, self.counters = self.counters, self.agent.counters()
        return Counter(self.counters) - Counter(before)

    def send(self, ip, port=None):
        """Into a port, by default the first core link; or from a raw socket for LOCAL."""
        if port == LOCAL:
            self.raw[ip[0] >> 4].sendto(ip, (packet.destination_of(ip), 0))
            return
        port, target = port or self.cores[0], packet.destination_of(ip)
        mac = packet.group_mac(target) if model.is_group(packet.pack(target)) else port.mac
        self.wire.sendto(packet.ethernet(mac, self.far(port).mac, ip), (self.far(port).name, 0))

    def collect(self):
        """The outputs since the last call."""
        with self.world:
            frames = [(self.near[at[0]], frame) for frame, at in drain(self.wire)
                      if at[1] in (packet.ETH_P_IP, packet.ETH_P_IPV6)
                      and at[2] != socket.PACKET_OUTGOING]
        found = [Output(LOCAL, None, ip) for ip, _ in drain(self.local) if ip[0] >> 4 in (4, 6)]
        for port, frame in frames:
            equal(frame[:14], packet.ethernet(frame[:6], port.mac, frame[14:15])[:14],
                  f"Ethernet header from {port}")
            found.append(Output(port.name, frame[:6], frame[14:]))
        # What follows the IP packet in a frame is padding, and may stay.
        found = [o._replace(packet=o.packet[:model.ip_length(o.packet)]) for o in found]
        self.signalling += [o for o in found if _is_signalling(o.packet)]
        return [o for o in found if not _is_signalling(o.packet)]

    def gather(self, enough, what):
        """Collects until enough(outputs)."""
        got = []
        wait(lambda: got.extend(self.collect()) or enough(got), lambda: f"{what}; got {len(got)}")
        return got

    def predict(self, ip, port):
        if port is None or port in self.cores:
            return self.model.from_core(ip)
        return self.model.from_edge(ip, str(port))

    def exchange(self, trials, port):
        """Sends every (packet, Result) once, compares, and returns how the counters moved."""
        got, expected, drops, moved = Counter(), Counter(), Counter(), Counter()

        def difference():
            return "\n".join(["other outputs than expected:",
                              *_describe("missing", expected - got),
                              *_describe("unexpected", got - expected),
                              *[f"the input was {ip[:400].hex()}" for ip, result in trials
                                if (expected - got).keys() & result.outputs][:3]])

        def arrived():
            got.update(self.collect())
            return got.total() >= expected.total()

        def counted():
            moved.update(self.moved())
            return not drops - moved

        flying = 0
        for ip, result in trials:
            self.send(ip, port)
            expected.update(o for o in result.outputs if not _is_signalling(o.packet))
            drops.update(result.drops)
            flying += 1 + len(result.outputs)
            if flying >= WINDOW:
                flying = 0
                wait(arrived, difference)
        wait(arrived, difference)
        wait(counted, lambda: f"the counters {dict(drops)}; these moved: {dict(moved)}")
        arrived()
        if got != expected:
            raise Failure(difference())
        return moved

    def run(self, trials, port=None, in_xdp=False, other_drops=False):
        """Each trial is a packet, for the model to judge, or a (packet, Result).

        The first packets for a set of neighbors go through tc, so XDP gets them all again until
        it knows every set; `in_xdp` then demands that it made every copy itself.
        """
        trials = [t if isinstance(t, tuple) else (t, self.predict(t, port)) for t in trials]
        named = set().union(*(result.drops for _, result in trials))
        cpus = os.sched_getaffinity(0)
        moved, self.rounds = None, 0

        def settled():
            nonlocal moved
            self.rounds += 1
            moved = self.exchange(trials, port)
            check(other_drops or {name for name in moved if name.startswith("drop_")} == named,
                  f"expected the drops {named or 'none'}; these moved: {dict(moved)}")
            return not moved["xdp_set_misses"]

        os.sched_setaffinity(0, {self.cpu})
        try:
            wait(settled, "XDP to learn the sets of neighbors")
        finally:
            os.sched_setaffinity(0, cpus)
        if in_xdp:
            copies = sum(packet.mrh_offset(o.packet, self.model.kinds) is not None
                         for _, result in trials for o in result.outputs)
            equal({name: moved[name] for name in moved if name.endswith("_copies")},
                  {f"{self.engine}_copies": copies} if copies else {}, "who made the copies")
        return moved

    def drops(self, counter, packets, port=None):
        """Each packet is dropped whole, and counted once under this name."""
        moved = self.run([(ip, Result(drops=[counter])) for ip in packets], port)
        equal(moved[counter], len(packets), counter)

    def errors(self, kind=None):
        """The ICMP errors seen so far, as (IP packet, ICMP message)."""
        self.collect()
        messages = [(o.packet, *packet.upper_layer(o.packet)) for o in self.signalling]
        return [(ip, message) for ip, protocol, message in messages
                if (protocol == packet.ICMPV6 and message[0] < 128 or
                    protocol == packet.ICMP and message[0] in (3, 11, 12))
                and kind in (None, message[0])]

    def provoke(self, ip, kind, port=None):
        """Sends until the rate limit lets an ICMPv6 error out; returns (code, value, quoted)."""
        def answers():
            self.send(ip, port)
            # By its length, which tells it from an earlier packet whose error comes late.
            return [error for error in self.errors(kind)
                    if model.ip_length(error[1][8:]) == len(ip)]

        reply, message = wait(answers, f"an ICMP error of type {kind}")[0]
        source, target = packet.source_of(reply), packet.destination_of(reply)
        equal(target, packet.source_of(ip), "the error's destination")
        pseudo = packet.pseudo_header(source, target, packet.ICMPV6, len(message))
        equal(packet.checksum(pseudo + message), 0, "the error's checksum")
        check(len(reply) <= 1280, "the error is too long")
        self.moved()
        return message[1], int.from_bytes(message[4:8], "big"), message[8:]


@fixture
def bed(engine):
    return Testbed(engine)
