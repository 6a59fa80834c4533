#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Frames of a VLAN that no line names are left alone, also where an offload hides their tags."""

import struct

from common import GROUPS, Pair, interface, offloads
from lib import (Capture, Network, Receiver, Sender, Skip, cases, check, env, equal, main, packet,
                 sid, vm_only, wait)

TAGS = {"dot1q": 0x8100, "dot1ad": 0x88a8}


def send_tagged(capture, ip_packet, mac, vlan, tpid=TAGS["dot1q"]):
    frame = packet.ethernet(mac, capture.mac, ip_packet)
    capture.sock.send(frame[:12] + struct.pack("!HH", tpid, vlan) + frame[12:])


@cases(engine=("xdp", "tc"), role=("edge", "core"))
def test_behind_a_bridge(engine, role):
    """The bridge moves each tag from the frame into the skb, and a veth leaves it there."""
    def send(group, data, *tag):
        inner = packet.datagram(port.address(6 if ":" in group else 4), group, data)
        if role == "edge":
            ip_packet, mac = inner, packet.group_mac(group)
        else:
            ip_packet, mac = packet.encapsulate(sid(2), sid(1), inner, [1]), lan[node].mac
        if tag:
            send_tagged(wire, ip_packet, mac, *tag)
        else:
            wire.send(ip_packet, mac)
        return data

    net = Network()
    node, far, dst = net.node(1), net.host("far"), net.host("dst")
    lan = net.lan("lan", [far, node], role, gro=True)
    net.link(node, dst, gro=True)
    net.up()
    if (engine, role) == ("xdp", "core"):
        add_vlan(lan[node])
    net.start(engine, ["learn off", f"node 2 {sid(2)}"] +
              [f"join {group} on to-dst" for group in GROUPS])
    port, wire, stack = lan[far], Capture(far, "lan"), Capture(node, "lan")
    for group in GROUPS:
        receiver = Receiver(dst, group)
        wait(lambda: send(group, b"first") in receiver.poll(), f"{group} to arrive")
        foreign = [send(group, f"{group} {kind}".encode(), 7, tpid) for kind, tpid in TAGS.items()]
        receiver.expect([send(group, b"priority only", 0xa000), send(group, b"untagged")])
        for data in foreign:
            stack.expect(lambda ip: ip.endswith(data), "the VLAN's frame")
        equal(set(foreign) & set(receiver.poll()), set(), "what came from the VLAN")
    if engine == "xdp" and env.KERNEL >= (6, 3):
        equal(interface(node, "lan")["engine"], "xdp", "the engine")
        check(not [ip for ip in stack.packets() if ip.endswith(b"untagged")], "tc did the work")


def add_vlan(port):
    if port.ns.run(f"ip link add probe link {port} type vlan id 8", check=False).returncode:
        raise Skip("this kernel has no VLAN devices")
    port.ns.ip("link delete dev probe", f"link add vlan7 link {port} type vlan id 7",
               f"address add 2001:db8:77::{port.ip6[-1]}/64 dev vlan7 nodad",
               f"address add 10.77.0.{port.ip6[-1]}/24 dev vlan7", "link set dev vlan7 up")


@vm_only
@cases(nic=("veth", "vmxnet3"))
def test_vlan_device(nic):
    pair = Pair(edge={"nic": None if nic == "veth" else nic}, core={"gro": True})
    port = pair.edge[pair.r1]
    for end in pair.edge.ports:
        add_vlan(end)
    before = offloads(port)
    pair.start("auto").deliver()
    for group in GROUPS:
        outside, member = Receiver(pair.dst, group), Receiver(pair.r1, group, iface="vlan7")
        wire, source = Capture(pair.src, "vlan7"), "2001:db8:77::1" if ":" in group else "10.77.0.1"
        sent = [b"tagged %d" % number for number in range(20)]
        for data in sent:
            wire.send(packet.datagram(source, group, data))
        member.expect(sent)
        member.close()
        Sender(pair.src, group).deliver([outside])
        equal(set(sent) & set(outside.poll()), set(), "what came from the VLAN")

    pair.r1.agent.kill()
    pair.r1.agent.start().stop()
    equal(offloads(port), before, "the offloads after another agent's stop")


main(globals())
