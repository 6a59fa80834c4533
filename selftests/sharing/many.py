#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""A node with more edges than the first table of ports, or one list of outputs, holds.

    r1 -- r2 == e0 ... eN == hosts
"""

import socket
from collections import Counter

from common import GROUPS, interface
from lib import Capture, Network, Receiver, Sender, cases, check, drain, equal, main, packet, wait

GROUP = GROUPS[0]
# The kernel queues 1,000 frames from veths on each CPU, and drops the rest of a burst.
MAX_MEMBERS = 600


@cases(engine=("xdp",), count=(600, 4094))
def test_many_edges(count):
    def heard_by(data):
        """Adds to the count of each link that has got this datagram."""
        heard.update(address[0] for frame, address in drain(ear) if frame.endswith(data))
        return heard

    def check_all_hear(send, but=()):
        for _ in range(3):
            heard.clear()
            data = send()
            wait(lambda: len(heard_by(data)) >= len(members) - len(but),
                 lambda: f"more than {len(heard)} edges to hear")
            equal(heard, Counter(set(members) - set(but)), "who heard how often")

    def send_from_last():
        data = b"from the last edge %d" % len(local.poll())
        last.send(packet.datagram("2001:db8:99::1", GROUP, data))
        local.expect([data])
        return data

    def check_both_ways():
        check_all_hear(lambda: sender.send()[0])
        check_all_hear(send_from_last, but=members[-1:])

    net, heard = Network(), Counter()
    r1, r2, hosts = net.node(1), net.node(2), net.host("hosts")
    net.link(r1, r2)
    net.up()
    edges = [f"e{i}" for i in range(count)]
    members = edges[-MAX_MEMBERS:]
    for ns in r2, hosts:
        ns.sysctl("net.ipv6.conf.default.disable_ipv6", 1)
    r2.ip(*(f"link add {name} up type veth peer name {name} netns {hosts.netns}" for name in edges))
    hosts.ip(*(f"link set dev {name} up" for name in edges))
    net.start({1: "tc", 2: "auto"}, ["learn off"], {
        1: [f"flow {GROUP} to 2"],
        2: [f"flow {GROUP} to 1", *(f"edge {name}" for name in edges),
            *(f"join {GROUP} on {name}" for name in members)]}, True)
    ear = hosts.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(0x86dd))
    sender, local, last = Sender(r1, GROUP), Receiver(r1, GROUP), Capture(hosts, edges[-1])
    check("places" in interface(r2, edges[-1])["note"], "the status should say why tc sends")
    check_both_ways()

    r2.agent.kill()
    check_both_ways()
    r2.agent.start()
    check_both_ways()
    r2.agent.stop()
    equal(r2.hooks(), set(), "the programs left")


main(globals())
