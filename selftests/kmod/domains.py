#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Domains that only a real kernel can hold: engines side by side, and links that are no veths."""

import signal
import socket
import struct

from lib import (Agent, Capture, Network, Receiver, Sender, cases, check, equal, fixture, main,
                 node_lines, packet, run, scratch, sid, wait)
from lib.rtnl import IFF_RUNNING
from lib.traffic import SOL_PACKET
from module import CORE, EDGE, FROM_CORE, LOCAL, Attr, Cmd, Family, addr, tables, u16, u32

GROUP = {4: "239.1.1.1", 6: "ff15::1234"}
UDP_SEGMENT, PACKET_VNET_HDR = 103, 15
MAKE_CORE = {
    "vlan": "link add link {} name core type vlan id 7",
    "bridge": "link add core type bridge\nlink set {} master core",
    "bond": "link add core type bond mode active-backup\nlink set {0} down\n"
            "link set {0} master core",
    "wireguard": "link add core type wireguard",
}


@fixture
def mixed():
    """h1 - r1 (kmod) - r2 (xdp) - r3 (tc) - r4 (kmod) - r5 (xdp) - h5, with nothing configured"""
    net = Network()
    net.chain(net.host("h1"), *map(net.node, range(1, 6)), net.host("h5"), gro=True)
    return net.up().start({1: "kmod", 2: "xdp", 3: "tc", 4: "kmod", 5: "xdp"})


@cases(family=(4, 6))
def test_mixed_domain(mixed, family):
    receivers = [Receiver(box, GROUP[family]) for box in mixed.boxes]
    for box in mixed.boxes[:4] + mixed.boxes[-1:]:
        others = [receiver for receiver in receivers if receiver.ns is not box]
        Sender(box, GROUP[family]).deliver(others, 10)
    for node_id, counter in (1, "kmod_copies"), (3, "tc_copies"), (4, "kmod_copies"):
        check(mixed.nodes[node_id].agent.counter(counter), f"{counter} in r{node_id}")


@cases(family=(4, 6))
def test_mixed_domain_sizes(mixed, family):
    """Datagrams that the sender fragments, and batches that it leaves to segmentation offload."""
    group = {4: "239.1.1.2", 6: "ff15::1235"}[family]  # not the one that is still being left
    receivers = [Receiver(box, group) for box in mixed.boxes[3:]]
    for box in mixed.boxes[:2]:
        sender = Sender(box, group)
        sender.reach(*receivers)
        sent = sender.send(2, 5000) if box.id else []
        sender.sock.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1000)
        batch = [f"{box} {i}".encode().ljust(1000) for i in range(8)]
        sender.write(b"".join(batch))
        for receiver in receivers:
            receiver.expect(sent + batch)


def test_inner_vertex_asks_the_kernel():
    """With no flow entry and no agent, the node's own sockets still make it a member."""
    net = Network()
    r1, r2, r3 = net.node(1), net.node(2), net.node(3)
    net.chain(r1, r2, r3)
    net.up().start("kmod", extra={1: [f"flow {group} tree 2(3)" for group in GROUP.values()]})
    r2.agent.kill()
    for family, group in GROUP.items():
        source, leaf = r1.sid if family == 6 else r1.ip4, Receiver(r3, group)
        sender, delivered = Sender(r1, group, source), Capture(r2, "mrh0")
        inner = Receiver(r2, group)
        sender.deliver([inner, leaf])
        inner.block(source)
        delivered.clear()
        sender.deliver([leaf])
        equal(delivered.packets(lambda p: packet.destination_of(p) == group), [],
              "unwanted copies")
    r2.agent.start()


def test_copies_follow_routes_without_an_agent():
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    first, second = net.link(r1, r2), net.link(r1, r2)
    net.up().start("kmod", extra={1: [f"flow {GROUP[6]} to 2"]})
    sender, receiver = Sender(r1, GROUP[6], r1.sid), Receiver(r2, GROUP[6])
    sender.deliver([receiver])
    r1.agent.kill()
    r1.ip(f"route replace {r2.sid} via {second[r2].link_local} dev {second[r1]}",
          f"link set {first[r1]} down")
    sender.deliver([receiver])
    r1.agent.start()


@cases(engine=("xdp", "tc"))
def test_bpf_and_module_together(engine):
    """Both would deliver and forward in r2. BPF comes first, and the module takes over after it."""
    net = Network()
    r1, r2, r3, h = net.node(1), net.node(2), net.node(3), net.host("h")
    net.chain(r1, r2, r3)
    lan = net.link(r2, h)
    net.up().start(engine, extra={1: [f"flow {GROUP[6]} to 2,3"]})
    r2.ip("link add own type mrh")
    family, edge = Family(r2), r2.ifindex(lan[r2])
    ports = u32(r2.ifindex(r2.to(r1)), CORE, 0, r2.ifindex(r2.to(r3)), CORE, 0, edge, EDGE, 0,
                r2.ifindex("own"), LOCAL, 0)
    nodes = u32(2, *[0] * 16, 3, *[0] * 16)
    hops = addr(r3.sid) + addr(r3.to(r2).link_local) + u32(r2.ifindex(r2.to(r3)), 0)
    family.do(Cmd.SET_TABLES, **tables(id=u16(2), sid=addr(r2.sid), ports=ports, nodes=nodes,
                                       hops=hops))
    family.do(Cmd.SET_FLOW, group=addr(GROUP[6]), flags=u32(FROM_CORE), outputs=u32(edge))

    def module_saw():
        return struct.unpack_from("Q", family.do(Cmd.GET_STATS)[0][Attr.counters])[0]

    sender, receivers = Sender(r1, GROUP[6]), [Receiver(box, GROUP[6]) for box in (h, r3)]
    sender.deliver(receivers)
    equal(module_saw(), 0, "packets that reached the module")
    r2.agent.stop()
    sender.deliver(receivers)
    check(module_saw() >= 20, "the module did not take over")


def pair_wireguard(link):
    keys = [run("wg genkey").stdout for _ in link.ports]
    for port, peer, key, peer_key in zip(link.ports, link.ports[::-1], keys, keys[::-1]):
        port.ns.run("wg", "set", "core", "listen-port", 51820, "private-key", scratch("key", key),
                    "peer", run("wg pubkey", input=peer_key).stdout.strip(),
                    "endpoint", f"{peer.ip4}:51820", "allowed-ips", "::/0")


@cases(kind=MAKE_CORE, choice=("kmod", "tc", "auto"))
def test_core_link(kind, choice):
    """r1 - r2 - h: the core is of that kind, and the edge is a VLAN."""
    net = Network()
    r1, r2, h = net.node(1), net.node(2), net.host("h")
    link, lan = net.link(r1, r2), net.link(r2, h)
    net.up(routes=False)
    for box, far in (r1, r2), (r2, r1):
        via = "" if kind == "wireguard" else f"via fe80::{far.id}"
        box.queue(MAKE_CORE[kind].format(link[box]), "link set core up",
                  f"address add fe80::{box.id}/64 dev core nodad",
                  f"route add {far.sid} {via} dev core")
    for number, box in enumerate((r2, h), 1):
        box.queue(f"link add link {lan[box]} name lan up type vlan id 8",
                  f"address add 192.0.2.{number}/24 dev lan",
                  f"address add 2001:db8:aa::{number}/64 dev lan nodad")
    for box in r1, r2, h:
        box.ip()
    if kind == "wireguard":
        pair_wireguard(link)
    lines = node_lines([1, 2]) + [f"engine {choice}", "core core"]
    agents = [Agent(r1, lines).start(ready=False), Agent(r2, lines + ["edge lan"]).start()]
    agents[0].wait_ready()

    for group in GROUP.values():
        Sender(r1, group).deliver([Receiver(r2, group), Receiver(h, group, iface="lan")], 5, 1200)
        Sender(h, group, iface="lan").deliver([Receiver(r1, group)], 5, 1200)
    core = next(i for i in agents[0].show("status")["interfaces"] if i["name"] == "core")
    equal(core["engine"], "kmod" if choice == "kmod" else "tc", "the engine on the core link")


def test_multipoint_gre_is_refused():
    node = Network().node(1)
    node.ip("link add tunnel up type gre local 10.255.0.1")
    agent = Agent(node, [*node_lines([1, 2]), "engine tc", "core tunnel"])
    process, agent.process = agent.start(ready=False).process, None
    process.wait_output("tunnel: tc cannot read a multipoint GRE link")
    equal(process.wait(), 1, "exit status")
    equal(agent.traces(), set(), "what is attached")


def test_a_pending_checksum_writes_no_header_on_an_edge():
    """A virtual machine chooses where its checksum goes: here, over the Routing Type."""
    net = Network()
    h, r1, r2 = net.host("h"), net.node(1), net.node(2)
    net.chain(h, r1, r2)
    net.up().start("kmod")
    r1.offload(r1.to(r2), "tx", False)
    wire, beyond = Capture(h, h.to(r1)), Capture(r2, r2.to(r1))
    wire.sock.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    inner = packet.datagram(h.to(r1).ip6, GROUP[6], b"hidden")
    hidden = packet.encapsulate(h.to(r1).ip6, sid(2), inner, [2])
    hidden = packet.patch(hidden, 42, packet.checksum(hidden[40:]).to_bytes(2, "big"))
    for ip, at in (hidden, 2), (packet.datagram(h.to(r1).ip6, sid(2), b"plain"), 6):
        pending = struct.pack("BBHHHH", 1, 0, 0, 0, 54, at)
        wire.sock.send(pending + packet.ethernet(r1.to(h).mac, wire.mac, ip))
    beyond.expect(lambda p: p.endswith(b"plain"), "unicast")
    equal(beyond.packets(lambda p: p.endswith(b"hidden")), [], "headers from the edge")
    equal(r1.agent.counter("drop_not_core"), 1)


def test_an_edge_returns_unnoticed():
    """It goes to another namespace and back while the agent is busy."""
    net = Network()
    h, r1, away = net.host("h"), net.node(1), net.host("away")
    link = net.link(h, r1)
    net.up().start("kmod")
    sender, receiver = Sender(h, GROUP[6]), Receiver(r1, GROUP[6])
    sender.deliver([receiver])
    r1.agent.signal(signal.SIGSTOP)
    r1.ip(f"link set dev {link[r1]} netns {away.netns}")
    away.ip(f"link set dev {link[r1]} netns {r1.netns}")
    link[r1]._configure()
    r1.ip()
    wait(lambda: r1.links()[link[r1].name].flags & IFF_RUNNING, "a carrier")
    r1.agent.signal(signal.SIGCONT)
    sender.deliver([receiver])


def test_tags_hide_no_header_on_an_edge():
    """The stack strips priority tags, and would then route the packet into the domain."""
    net = Network()
    h, r1, r2 = net.host("h"), net.node(1), net.node(2)
    net.chain(h, r1, r2)
    net.up().start("kmod")
    wire, beyond = Capture(h, h.to(r1)), Capture(r2, r2.to(r1))
    inner = packet.datagram(h.to(r1).ip6, GROUP[6], b"hidden")
    hidden = packet.encapsulate(h.to(r1).ip6, sid(2), inner, [2])
    for count in range(4):
        for ip in hidden, packet.datagram(h.to(r1).ip6, sid(2), b"plain"):
            wire.sock.send(r1.to(h).mac + wire.mac + b"\x81\0\0\0" * count + b"\x86\xdd" + ip)
    beyond.expect(lambda p: p.endswith(b"plain"), "tagged unicast", 4)
    equal(beyond.packets(lambda p: p.endswith(b"hidden")), [], "headers from the edge")
    equal(r1.agent.counter("drop_not_core"), 4)


main(globals())
