#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The guest's pairs of NICs do what other tests take for granted."""

import json
import socket

from lib import Network, Scope, cases, drain, equal, main, wait


def pair(nic, **options):
    net = Network()
    a, b = net.host("a"), net.host("b")
    link = net.link(a, b, nic=nic, **options)
    net.up()
    return link[a], link[b]


@cases(nic=("virtio", "virtio-offload", "vmxnet3", "e1000e"))
def test_jumbo_frames_cross(nic):
    ends = pair(nic, mtu=9000)
    for near, far in ends, ends[::-1]:
        sender, receiver = near.ns.socket(), far.ns.socket()
        receiver.bind((far.ip6, 5000))
        data = bytes(range(256)) * 34
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_DONTFRAG, 1)

        def echo():
            sender.sendto(data, (far.ip6, 5000))
            return next(drain(receiver), None)

        equal(wait(echo, f"a datagram in {far.ns}")[0], data, "the datagram")


def test_a_pair_comes_with_its_default_offloads():
    wanted = ["generic-receive-offload", "rx-gro-hw", "tx-tcp-segmentation"]
    with Scope():
        port, _ = pair("virtio-offload")
        port.ns.run("ethtool", "-K", port, *(word for name in wanted for word in (name, "off")))
    port, _ = pair("virtio-offload")
    features = json.loads(port.ns.run(f"ethtool --json -k {port}").stdout)[0]
    equal([name for name in wanted if features[name]["active"]], wanted, "active offloads")


main(globals())
