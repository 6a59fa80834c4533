#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Every size arrives, whatever the MTUs on the way, and whether or not ICMP gets through.

    h1 -- r1 -- p -- q -- r2 -- h2      p and q are plain routers
"""

import json
import socket

from common import GROUPS, converge
from lib import (Capture, Network, Receiver, Sender, cases, check, equal, main, packet, wait,
                 wait_equal)

SIZES = (64, 1200, 1232, 1233, 1277, 1316, 1356, 1357, 1400, 1452, 1472, 3000, 20000)
IP_MTU_DISCOVER, IP_PMTUDISC_DO = 10, 2


def filter_icmp(*boxes):
    for box in boxes:
        box.run("nft -f -", input="""table inet filter { chain output {
            type filter hook output priority 0; icmpv6 type packet-too-big drop; }; }""")


def set_mtu(link, mtu):
    for port in link.ports:
        port.ns.ip(f"link set dev {port} mtu {mtu}")


def path_mtu(node, peer):
    return next(row["path_mtu"] for row in node.agent.show("neighbors")["nodes"]
                if row["node"] == peer.id)


def wait_path_mtu(node, peer, mtu):
    wait_equal(lambda: path_mtu(node, peer), mtu, f"the MTU of the path from {node} to {peer}")


def findings(node, severity):
    found = json.loads(node.agent.mrh("-j doctor", check=False).stdout)["findings"]
    return [f"{each['problem']}; {each['cure']}" for each in found if each["severity"] == severity]


def across_routers(mtu, edge_mtu=1500):
    """Returns the network, the link between the plain routers, and the boxes but those."""
    net = Network()
    h1, h2, r1, r2 = net.host("h1"), net.host("h2"), net.node(1), net.node(2)
    p, q = net.router("p"), net.router("q")
    net.link(h1, r1, mtu=edge_mtu)
    net.link(r1, p, gro=True)
    middle = net.link(p, q, mtu=mtu)
    net.link(q, r2, gro=True)
    net.link(r2, h2)
    return net.up(), middle, h1, r1, r2, h2


def deliver_every_size(senders, receivers, sizes=SIZES):
    for group in GROUPS.values():
        listening = [Receiver(box, group) for box in receivers]
        for box in senders:
            sender = Sender(box, group)
            sender.reach(*listening)
            sent = [data for size in sizes for data in sender.send(2, size)]
            for receiver in listening:
                receiver.expect(sent)


@cases(icmp=("passed", "filtered"))
def test_narrow_link_between_plain_routers(engine, icmp):
    """Also before the search has ended: an unknown path counts as the narrowest possible."""
    net, middle, h1, r1, r2, h2 = across_routers(1400)
    if icmp == "filtered":
        filter_icmp(r1, *(port.ns for port in middle.ports))
    net.start(engine)
    deliver_every_size([h1, r1], [r2, h2])
    wait_path_mtu(r1, r2, 1400)
    deliver_every_size([h1, r1], [r2, h2])
    deliver_every_size([h2, r2], [r1, h1])
    check(any("the path to node 2 carries only 1400" in text for text in findings(r1, "note")),
          "the doctor's note")
    equal(findings(r1, "fault") + findings(r2, "fault"), [], "faults")


@cases(engine=("tc",), icmp=("passed", "filtered"))
def test_path_narrows_and_widens(engine, icmp):
    net, middle, h1, r1, r2, h2 = across_routers(1500)
    if icmp == "filtered":
        filter_icmp(*(port.ns for port in middle.ports))
    net.start(engine, ["hold-time 3"])
    receiver, sender = Receiver(h2, GROUPS[4]), Sender(h1, GROUPS[4])
    sender.reach(receiver)
    for mtu in 1500, 1280, 1460:
        set_mtu(middle, mtu)
        wait_path_mtu(r1, r2, mtu)
        before = r1.agent.counters()
        sender.deliver([receiver], 5, mtu - 124)
        equal(r1.agent.counters(before).get("fragmented"), None, "datagrams split though they fit")
        sender.deliver([receiver], 5, mtu - 123)


def test_narrow_link_behind_a_node(engine):
    """Only the flows that cross it are split, and the node before it sees no fault in probes."""
    net = Network()
    r1, r2, r3, r4 = (net.node(number) for number in (1, 2, 3, 4))
    net.link(r1, r2, mtu=3000)
    net.link(r2, r3, mtu=1300)
    net.link(r2, r4, mtu=3000)
    filter_icmp(r2)
    converge(net.up().start(engine))
    wait_path_mtu(r1, r3, 1300)
    wait_path_mtu(r1, r4, 3000)
    before = r1.agent.counters()
    Sender(r1, "239.9.9.9").deliver([Receiver(r4, "239.9.9.9")], size=2800)
    equal(r1.agent.counters(before).get("fragmented"), None, "datagrams split on the wide path")
    deliver_every_size([r1], [r3, r4])
    equal(findings(r2, "fault"), [], "faults")


@cases(engine=("tc",))
def test_narrowest_of_equal_cost_paths(engine):
    net = Network()
    r1, r2, p, q = net.node(1), net.node(2), net.router("p"), net.router("q")
    net.link(r1, p)
    ways = [net.link(p, q, mtu=mtu) for mtu in (1500, 1350)]
    net.link(q, r2)
    net.up()
    p.ip(f"route replace {r2.sid} " +
         " ".join(f"nexthop via {way[q].link_local} dev {way[p]}" for way in ways))
    filter_icmp(p)
    net.start(engine, ["hold-time 3"])
    groups = [f"239.1.1.{number}" for number in range(1, 17)]
    receivers = [Receiver(r2, group) for group in groups]
    Sender(r1, groups[0]).reach(receivers[0])
    wait_path_mtu(r1, r2, 1350)
    for group, receiver in zip(groups, receivers):
        Sender(r1, group).deliver([receiver], 2, 1316)


@cases(flow=("to 2,3", "tree 2(3)"))
def test_static_nodes_obey_packet_too_big(engine, flow):
    """Node 2 sends the error, after it has made a copy for node 4."""
    net = Network()
    r1, r2, r3, r4 = (net.node(number) for number in (1, 2, 3, 4))
    net.link(r1, r2)
    net.link(r2, r3, mtu=1400)
    net.link(r2, r4)
    flow = flow.replace("3", "4,3")
    lines = [f"flow {group} {flow}" for group in GROUPS.values()]
    net.up().start(engine, ["learn off"], {1: lines}, static=True)
    receiver, sender = Receiver(r3, GROUPS[4]), Sender(r1, GROUPS[4])
    wait(lambda: sender.send(size=1316) and receiver.poll(), "a large datagram")
    check(any("node 3 carries only 1400" in text for text in findings(r1, "note")), "the note")
    deliver_every_size([r1], [r3, r4])


def test_route_with_an_mtu(engine):
    """The module sends by the kernel's route, and so must keep to that route's MTU."""
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    net.link(r1, r2)
    net.up()
    r1.ip(f"route replace {r2.sid} via {r2.to(r1).link_local} dev to-r2 mtu 1400")
    net.start(engine, ["learn off", f"flow {GROUPS[4]} to 2"])
    receiver, sender = Receiver(r2, GROUPS[4]), Sender(r1, GROUPS[4])
    wait(lambda: sender.send(size=1316) and receiver.poll(), "a large datagram")
    sender.deliver([receiver], size=1316)


@cases(engine=("tc",))
def test_core_link_wider_than_can_be_split(engine):
    net = Network()
    r1, r2, p = net.node(1), net.node(2), net.router("p")
    net.link(r1, p, mtu=16000)
    net.link(p, r2)
    net.up().start(engine)
    Sender(r1, GROUPS[4]).reach(Receiver(r2, GROUPS[4]))
    wait_path_mtu(r1, r2, 1500)
    deliver_every_size([r1], [r2], (10212, 12000, 15000))


@cases(engine=("tc",))
def test_false_packet_too_big(engine):
    """One about another node's packet, or with an MTU that IPv6 does not have, changes nothing."""
    net, middle, h1, r1, r2, h2 = across_routers(1500)
    net.start(engine, ["learn off"])
    p = middle.ports[0].ns
    wire = Capture(p, p.to(r1))

    def send(source, mtu):
        inner = packet.datagram(source, GROUPS[6], bytes(1300))
        quoted = packet.encapsulate(source, r2.sid, inner, [2], 256)[:1232]
        message = bytes([2, 0, 0, 0]) + mtu.to_bytes(4, "big") + quoted
        sender = p.to(r1).ip6
        pseudo = packet.pseudo_header(sender, r1.sid, packet.ICMPV6, len(message))
        message = packet.patch(message, 2, packet.checksum(pseudo + message).to_bytes(2, "big"))
        wire.send(packet.ipv6(sender, r1.sid, packet.ICMPV6, message), r1.to(p).mac)

    for source, mtu in (r2.sid, 1300), (r1.sid, 1279), (r1.sid, 0), (r1.sid, 1444), (r1.sid, 1390):
        send(source, mtu)
    wait(lambda: any("carries only 1390" in text for text in findings(r1, "note")), "the note")
    equal(r1.agent.counter("domain_too_big"), 1, "messages taken")


def test_jumbo_edge(engine):
    """Its datagrams cross the core. One that an edge cannot take is the doctor's to explain."""
    net, middle, h1, r1, r2, h2 = across_routers(1500, edge_mtu=9000)
    net.start("auto" if engine == "xdp" else engine)
    deliver_every_size([h1], [r2], (1500, 2700, 2800, 5000, 8952, 8972, 20000))
    equal(findings(r1, "fault"), [], "faults")
    receiver, sender = Receiver(h2, "239.9.9.9"), Sender(h1, "239.9.9.9")
    sender.reach(receiver)
    wait(lambda: sender.send(size=8000) and any(
        "to-h2 has MTU 1500" in text and "the sender's interface to 1500" in text
        for text in findings(r2, "fault")), "the doctor's fault")
    h1.ip("link set dev to-r1 mtu 1500")
    sender.deliver([receiver], size=8000)


@cases(engine=("tc", "kmod"))
def test_datagram_too_long_to_split(engine):
    net, middle, h1, r1, r2, h2 = across_routers(1500, edge_mtu=16000)
    net.start(engine)
    receiver, sender = Receiver(r2, GROUPS[4]), Sender(h1, GROUPS[4])
    sender.reach(receiver)
    wait(lambda: sender.send(size=15000) and any(
        "lower the MTU of the senders on to-h1 to 10240" in text
        for text in findings(r1, "fault")), "the doctor's fault")
    h1.ip("link set dev to-r1 mtu 10240")
    sender.deliver([receiver], size=15000)


def test_dont_fragment_from_a_local_socket(engine):
    """Such datagrams all have the same IPv4 id, so they must not become IPv4 fragments."""
    net, middle, h1, r1, r2, h2 = across_routers(1300)
    net.start(engine)
    receiver, sender, wire = Receiver(h2, GROUPS[4]), Sender(r1, GROUPS[4]), Capture(h2, "to-r2")
    sender.sock.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO)
    sender.deliver([receiver], 5, 1316)
    equal(len(wire.packets(lambda ip: len(ip) == 1344)), 5, "whole datagrams")


def test_hop_limit_is_not_spent_in_the_domain(engine):
    net, middle, h1, r1, r2, h2 = across_routers(1500)
    net.start(engine)
    for group in GROUPS.values():
        receivers = [Receiver(r2, group), Receiver(h2, group)]
        for ttl in 2, 3, 31, 32:
            Sender(r1, group, ttl=ttl).deliver(receivers, 5)


main(globals())
