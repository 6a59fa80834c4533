#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""What XDP does to a NIC: its MTU and its offloads, and what the status says of them."""

import os
import socket

from common import GROUPS, Pair, findings, interface, offloads, set_variable
from lib import (Receiver, Sender, cases, check, env, equal, main, vm_only, wait, wait_equal)


def transfer(source, port):
    """TCP, in segments as large as the MTU allows."""
    listener = port.ns.socket(kind=socket.SOCK_STREAM)
    listener.bind((port.ip6, 0))
    listener.listen()
    client, data = source.socket(kind=socket.SOCK_STREAM), os.urandom(60000)
    client.settimeout(env.DEADLINE)
    client.connect(listener.getsockname())
    with listener.accept()[0] as server:
        server.settimeout(env.DEADLINE)
        client.sendall(data)
        with server.makefile("rb") as stream:
            check(stream.read(len(data)) == data, "TCP changed the data")


def raise_mtu(pair):
    pair.r1.ip("link add upper link to-r2 type macvlan")
    for node in pair.src, pair.r1, pair.r2, pair.dst:
        node.ip(*(f"link set dev {port} mtu 9000" for port in node.ports),
                *["link set dev upper mtu 9000"] * (node is pair.r1))
    for port in pair.r1.ports:
        wait(lambda: interface(pair.r1, port)["mtu"] == 9000, f"the agent to follow {port}")
    equal(pair.r1.links()["upper"].mtu, 9000, "the MTU of the interface on top")


def check_large_frames(pair):
    for port in pair.r1.ports:
        transfer(pair.src if port.link is pair.edge else pair.r2, port)
    for source, group, sink in (pair.src, GROUPS[0], pair.dst), (pair.dst, "ff1e::2", pair.src):
        receiver = Receiver(sink, group)
        for size in 64, 3000, 8000:
            Sender(source, group).deliver([receiver], count=5, size=size)


@cases(engine=("xdp",))
def test_mtu_grows_on_a_veth():
    """Like ice and i40e, a veth refuses a large MTU while a program cannot take fragments."""
    pair = Pair(edge={"gro": True}, core={"gro": True}).start("xdp")
    raise_mtu(pair)
    check_large_frames(pair)
    equal(interface(pair.r1, "to-r2")["engine"], "xdp", "the engine")


@vm_only
@cases(nic=("virtio", "vmxnet3"))
def test_mtu_grows(nic):
    """Only virtio_net can go on in XDP, and only from Linux 6.3 on."""
    pair = Pair(core={"nic": nic})
    before = offloads(pair.core[pair.r1])
    pair.start("xdp")
    raise_mtu(pair)
    # QEMU's vmxnet3 loses the largest frames after a change of its MTU, also without mrh.
    check_large_frames(pair) if nic == "virtio" else pair.deliver()
    port = interface(pair.r1, "to-r2")
    if nic == "virtio" and env.KERNEL >= (6, 3):
        equal((port["engine"], port["note"]), ("xdp", ""), "the status")
    else:
        check(port["engine"] == "tc" and "too large" in port["note"], f"the status is {port}")
        equal(pair.r1.links()["to-r2"].xdp, 0, "the XDP program")
    pair.r1.ip("link set dev to-r2 mtu 1500")
    wait_equal(lambda: interface(pair.r1, "to-r2")["engine"], "xdp", "the engine at MTU 1500")
    pair.r1.agent.stop()
    equal(offloads(pair.core[pair.r1]), before, "the offloads")


@vm_only
@cases(nic=("virtio-offload", "vmxnet3"))
def test_offloads_come_back(nic):
    """Without forwarding, which turns LRO off by itself."""
    pair = Pair(core={"nic": nic})
    port = pair.core[pair.r1]
    feature = "large-receive-offload" if nic == "vmxnet3" else "rx-gro-hw"
    pair.r1.sysctl("net.ipv6.conf.all.forwarding", 0)
    pair.r1.sysctl("net.ipv4.ip_forward", 0)
    pair.r1.run(f"ethtool -K {port} {'lro' if nic == 'vmxnet3' else feature} on")
    before = offloads(port)
    check(before[feature], f"{feature} should be on")
    agent = pair.start("xdp").r1.agent
    check(findings(pair.r1, "offload", "note")[1], "the doctor should say what XDP costs")
    agent.kill()
    agent.start().stop()
    equal(offloads(port), before, "the offloads after another agent's stop")
    transfer(pair.r2, port)


@cases(engine=("xdp",))
def test_status_says_who_does_the_work():
    """A header of 2,048 bits is more than XDP has room for."""
    pair = Pair(core={"gro": True}).start("xdp")
    receiver, sender = Receiver(pair.dst, GROUPS[0]), Sender(pair.r1, GROUPS[0])
    sender.deliver([receiver], 150)
    check(pair.r1.agent.show("status")["tc_percent"] < 50, "XDP should have made most copies")
    for node in pair.r1, pair.r2:
        node.agent.reload(node.agent.config + "bsl 2048\n")
    for _ in range(5):
        sender.deliver([receiver], 150)
    check(pair.r1.agent.show("status")["tc_percent"] > 50, "tc should have made most copies")
    equal(interface(pair.r1, "to-src")["sends"], "tc", "who sends to a veth without GRO")


@cases(engine=("xdp",))
def test_doctor_notes_a_shaper():
    pair = Pair(core={"gro": True}).start("xdp")
    equal(findings(pair.r1, "bypasses", "note")[1], [], "notes without a shaper")
    pair.r1.run("tc qdisc add dev to-r2 root tbf rate 1gbit burst 1m limit 1m")
    wait(lambda: findings(pair.r1, "bypasses its tbf", "note")[1], "the doctor's note")


@cases(engine=("xdp",))
def test_rings_of_a_virtual_function():
    """A bridge plays Hyper-V's synthetic NIC, and its port the function that comes later."""
    def note():
        return interface(pair.r1, "hv_netvsc")["note"]

    pair = Pair()
    pair.r1.ip("link add hv_netvsc up type bridge", "link add mlx5_core up type veth")
    set_variable("LD_PRELOAD", os.path.join(env.BUILD, "selftests", "fake_driver.so"))
    agent = pair.start("auto").r1.agent
    agent.reload(agent.config + "core hv_netvsc\n")
    check("channels" not in note(), f"the note is {note()}")
    pair.r1.ip("link set dev mlx5_core master hv_netvsc")
    wait(lambda: "virtual function has fewer channels" in note(), "the note on the function")


main(globals())
