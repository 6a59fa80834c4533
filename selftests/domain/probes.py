#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""mrh ping and mrh trace.

    r1 -- r2 -- p -- r3      p is a plain router
          |
          r4
"""

import re
import signal

from common import converge, probe, states
from lib import Capture, Network, check, defer, equal, fixture, main, packet, wait_equal

PING = 6


@fixture
def lab():
    net = Network()
    r1, r2, r3, r4 = (net.node(number) for number in (1, 2, 3, 4))
    net.chain(r1, r2, net.router("p"), r3)
    net.link(r2, r4)
    converge(net.up().start("tc"))  # a packet socket does not see what XDP sends
    return net, r1, r2, r3, r4


def is_ping(ip_packet):
    """The probes of a path's MTU are pings too, but encapsulated."""
    protocol, payload = packet.upper_layer(ip_packet)
    return packet.mrh_offset(ip_packet) and protocol == packet.UDP and payload[9] == PING


def test_one_packet_reaches_all(lab):
    _, r1, r2, _, _ = lab
    wire = Capture(r1, r1.to(r2), outgoing=True)
    result = probe(r1, "ping 1-4 -w 30")
    equal({reply["node"]: reply["hops"] for reply in result["replies"]}, {1: 0, 2: 1, 3: 3, 4: 2},
          "hops")
    check(all(reply["time_us"] > 0 for reply in result["replies"] if reply["hops"]), "no times")
    equal(len(wire.packets(is_ping)), 1, "pings on the first link")
    text = r1.agent.mrh("ping all -w 30").stdout
    check(re.search(r"^node 3: \d+\.\d{3} ms, 3 hops$", text, re.M), text)
    check(text.endswith("3 of 3 answered\n"), text)


def test_trace(lab):
    _, r1, r2, _, _ = lab
    plain = r2.ports[1].link.ports[1]
    equal(re.sub(r"\d+\.\d{3}", "T", r1.agent.mrh("trace 3 -w 30").stdout),
          "node 1: this node\n"
          f"  to node 2 on to-r2 by {r2.to(r1).link_local}\n"
          "node 2: T ms, 1 hop\n"
          f"  to node 3 on to-p by {plain.link_local}, a plain router\n"
          "node 3: T ms, 3 hops\n", "the trace")


def test_bad_words(lab):
    _, r1, _, _, _ = lab
    for words, status, text in (("ping", 2, "usage"), ("ping 2 -w 0", 2, "usage"),
                                ("ping 9", 1, "no node 9"), ("ping x", 1, "no list of node ids"),
                                ("trace 2,3", 1, "no node"), ("probe read 1", 1, "no such probe")):
        done = r1.agent.mrh(words, check=False)
        check(done.returncode == status and text in done.stderr, f"{words}: {done}")


def test_silence_and_missing_routes(lab):
    net, r1, r2, r3, r4 = lab
    r2.agent.signal(signal.SIGSTOP)
    defer(r2.agent.signal, signal.SIGCONT)
    done = r1.agent.mrh("ping 2 -w 0.05", check=False)
    equal((done.returncode, done.stdout), (1, "no reply from node 2\n0 of 1 answered\n"), "ping")
    # Node 2 still forwards.
    wait_equal(lambda: [(step["node"], "hops" in step)
                        for step in probe(r1, "trace 3 -w 0.2")["path"]],
               [(1, True), (2, False), (3, True)], "the trace")
    r1.ip(f"route del {r4.sid}")
    defer(net.route)
    wait_equal(lambda: states(r1)[4], "no route", "state of node 4")
    equal(probe(r1, "ping 3,4 -w 30")["no_route"], [4], "nodes without a route")
    done = r1.agent.mrh("trace 4", check=False)
    check(done.returncode == 1 and "no route to node 4" in done.stdout, done)


main(globals())
