#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Unchanged programs across whole domains, at default offload settings.

RFC 8279's figure 1, with a plain router and two LANs:

    src -- r4 -- r5 -- plain -- r6 -- r1 -- dst
                 |              |
                 r3             r2
"""

import os
import socket
import subprocess

from lib import (Capture, Network, Receiver, Sender, cases, check, env, equal, fixture, host_only,
                 main, packet, run, scratch, wait)

GROUP = {6: "ff3e::1234", 4: "239.1.2.3"}
ANYCAST = "2001:db8:77::1"
IP_MTU_DISCOVER, IP_PMTUDISC_DONT = 10, 0
FFMPEG = ["ffmpeg", "-nostdin", "-loglevel", "warning", "-y"]


class Figure:
    def __init__(self, engine):
        self.net = net = Network()
        r1, r2, r3, r4, r5, r6 = (net.node(node) for node in range(1, 7))
        src, self.dst = net.host("src"), net.host("dst")
        net.chain(src, r4, r5, r3)
        net.chain(r5, net.router("plain"), r6, gro=True)
        net.chain(r2, r6, r1, self.dst)
        for node in r2, r3:
            node.queue(f"address add {ANYCAST}/128 dev lo")
        net.up().start(engine, ["learn off"], static=True, extra={
            4: [f"flow {group} to 1-3" for group in [*GROUP.values(), ANYCAST]],
            1: [f"join {group} on to-dst" for group in GROUP.values()]})
        self.engine = engine
        self.sources = {"local": r4, "edge": src}
        self.members = [self.dst, r2, r3]
        self.branches = [r5.agent, r6.agent]

    def receivers(self, group, port=5000):
        return [Receiver(ns, group, port=port) for ns in self.members]

    def counters(self):
        return [agent.counters() for agent in self.branches]

    def copies_since(self, before):
        """The copies that the two branching nodes made, by counter."""
        return [{name: value for name, value in agent.counters(earlier).items()
                 if name.endswith("_copies")} for agent, earlier in zip(self.branches, before)]

    def warm_up(self, source, group):
        """Until neighbors are resolved and XDP knows its sets; returns the counters then."""
        sender, receivers = Sender(source, group, port=4999), self.receivers(group, 4999)

        def fast():
            before = self.counters()
            sender.reach(*receivers)
            return all(set(copies) == {f"{self.engine}_copies"}
                       for copies in self.copies_since(before))

        wait(fast, f"{self.engine} to make all copies")
        for receiver in receivers:
            receiver.close()
        return self.counters()

    def check_copies(self, before, datagrams):
        equal(self.copies_since(before), [{f"{self.engine}_copies": 2 * datagrams}] * 2, "copies")


@fixture
def figure(engine):
    return Figure(engine)


def read(path):
    with open(path, "rb") as file:
        return file.read()


def wait_joined(process, group):
    raw = packet.pack(group)
    table, entry = ("igmp6", raw.hex()) if ":" in group else ("igmp", raw[::-1].hex().upper())
    wait(lambda: entry.encode() in read(f"/proc/{process.pid}/net/{table}"),
         f"{process.name} to join")


def record_sent(source, group, port):
    """Returns a function that gives the UDP payloads that have left `source` since."""
    capture = Capture(source, "mrh0" if source.id else source.ports[0], outgoing=True)
    return lambda: [segment[8:] for ip in capture.packets()
                    for protocol, segment in [packet.upper_layer(ip)]
                    if protocol == packet.UDP and packet.destination_of(ip) == group
                    and segment[2:4] == port.to_bytes(2, "big")]


@host_only
@cases(family=(6, 4), source=("local", "edge"))
def test_ffmpeg(figure, family, source):
    group, source = GROUP[family], figure.sources[source]
    url = f"udp://[{group}]:5002" if family == 6 else f"udp://{group}:5002"
    before, record = figure.warm_up(source, group), record_sent(source, group, 5002)
    files = [scratch("received.ts") for _ in figure.members]
    for player in [ns.spawn(*FFMPEG, "-probesize", 32, "-f", "data", "-i",
                            f"{url}?buffer_size=1000000", "-map", 0, "-c", "copy",
                            "-flush_packets", 1, "-f", "data", file)
                   for ns, file in zip(figure.members, files)]:
        wait_joined(player, group)

    source.run(*FFMPEG, "-re", "-f", "lavfi", "-i", "testsrc=size=320x240:rate=50:duration=0.5",
               "-b:v", "2M", "-f", "mpegts", f"{url}?ttl=16&pkt_size=1316")
    sent = b"".join(record())
    check(len(sent) > 30000 and set(sent[::188]) == {0x47}, "ffmpeg sent no MPEG-TS stream")
    for file in files:
        wait(lambda: os.path.getsize(file) >= len(sent), f"{len(sent)} bytes in {file}")
        check(read(file) == sent, f"{file} differs from what was sent")
    figure.check_copies(before, len(record()))
    frames = run(*FFMPEG, "-xerror", "-i", files[0], "-f", "framecrc", "-").stdout
    equal(sum(line.startswith("0,") for line in frames.splitlines()), 25, "frames decoded")


@host_only
@cases(family=(6, 4))
def test_iperf(figure, family):
    group, source = GROUP[family], figure.sources["local"]
    iperf = ["iperf", "-u", "-l", 1200, "-p", 5001, "-y", "C", *["-V"] * (family == 6)]
    before, record = figure.warm_up(source, group), record_sent(source, group, 5001)
    servers = [ns.spawn(*iperf, "-s", "-B", group) for ns in figure.members]
    for server in servers:
        wait_joined(server, group)

    source.run(*iperf, "-c", group, "-T", 16, "-b", "2M", "-n", 60 * 1200)
    # The datagrams that say goodbye have a negative number; a server reads the first.
    size = sum(len(data) for data in record() if data[0] < 0x80) + 1200
    check(size >= 60 * 1200, "iperf sent too little")
    for server in servers:
        server.wait_output("\n")
        fields = server.output().splitlines()[0].split(",")
        equal((int(fields[7]), int(fields[10]), int(fields[13])), (size, 0, 0),
              f"bytes, lost and out of order at {server.name}")
    figure.check_copies(before, len(record()))


@cases(family=(6, 4), source=("local", "edge"))
def test_sockets(figure, family, source):
    """Small datagrams, and datagrams that their sender must fragment."""
    receivers = figure.receivers(GROUP[family])
    sender = Sender(figure.sources[source], GROUP[family])
    sender.deliver(receivers)

    if family == 4:
        # With DF, which Linux sets by default on what fits the sender's link.
        sent = sender.send(size=1472)
        for receiver in receivers:
            receiver.expect(sent)
        sender.sock.setsockopt(socket.IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT)
    for size in 1450, 9000, 60000:
        # An IPv6 host on a LAN first has to hear Packet Too Big.
        if (family, source, size) == (6, "edge", 1450):
            wait(lambda: sender.send(size=size) and len(receivers[0].poll()[-1]) == size,
                 "the sender to learn the path MTU")
        sent = sender.send(size=size)
        for receiver in receivers:
            receiver.expect(sent)


@cases(family=(6, 4), source=("local", "edge"))
def test_sockets_with_gso(figure, family, source):
    receivers = figure.receivers(GROUP[family])
    sender = Sender(figure.sources[source], GROUP[family])
    sender.reach(*receivers)
    sent = sender.send_gso(20)
    for receiver in receivers:
        receiver.expect(sent)


def test_directed_replication(figure):
    r1, r2, r3, r4 = (figure.net.nodes[node] for node in range(1, 5))
    Sender(r4, ANYCAST, r4.sid).deliver([Receiver(ns, ANYCAST, join=False) for ns in (r2, r3)])
    r1.agent.wait_counter("drop_not_owner", 20)


def test_ring_the_long_way(engine):
    """Node 4 is node 1's neighbor, but the tree leads round by 2, where nobody listens, and 3."""
    net = Network()
    r1, r2, r3, r4 = (net.node(node) for node in range(1, 5))
    net.chain(r1, r2, r3, r4)
    short = net.lan("short", [r1, r4], "core", gro=True)
    net.up().start(engine, ["learn off"], extra={
        1: [f"flow {GROUP[6]} tree 2(3(4))", f"flow {GROUP[4]} to 4"]})
    tap = Capture(short.switch, r1)

    receivers = [Receiver(node, GROUP[6]) for node in (r3, r4)]
    Sender(r1, GROUP[6]).deliver(receivers)
    equal(tap.packets(packet.mrh_offset), [], "packets on the short way")
    equal(r2.agent.counter("tx_local"), 0, "deliveries at a vertex without a member")

    Sender(r1, GROUP[4]).deliver([Receiver(r4, GROUP[4])])
    tap.expect(packet.mrh_offset, "the unsteered flow on the short way", count=20)


@host_only
def test_demo():
    demo = os.path.join(env.ROOT, "selftests", "demo.py")
    process = subprocess.Popen([demo], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    output = process.communicate()[0]
    equal(process.returncode, 0, f"exit status, after\n{output}")
    equal(output.count("received 200 of 200, with 0 duplicates"), 10, f"receptions in\n{output}")
    numbers = [int(word) for line in output.splitlines() if line.startswith("    ")
               and "received" not in line and "node" not in line
               for word in line.split() if word.isdigit()]
    equal([n // 200 if n % 200 == 0 else n for n in numbers],
          [1, 1, 1, 1, 0, 1, 0] + [1, 1, 1, 1, 1, 1, 0] + [1, 1, 1, 1, 1, 1] + [1, 1, 0, 0, 1, 1],
          f"copies of each datagram on the links in\n{output}")
    equal([name for name in os.listdir("/run/netns") if name.startswith(f"mrh-{process.pid}-")], [],
          "namespaces left")


main(globals())
