#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Whom a node listens to. The test plays node 2 itself, from the manual's wire format.

    h -- r1 -- r2 (no agent)
          \\
           r3
"""

import hashlib
import signal
import struct

from common import adjacent, converge, key_line, line, states, wait_finding, wants
from lib import (Agent, Capture, Network, Receiver, Sender, cases, check, equal, main, packet, sid,
                 wait, wait_equal)

SECRET = "the key of this domain"
HELLO, STATUS, HANDSHAKE, UPDATE = 1, 2, 3, 5
PORT, HELLO_PORT = 1021, 1022
ALL, HELLO_GROUP = "ff18::6d72:6800:0:0", "ff02::6d72:6800"
PROFILE = struct.pack("!HHBBBxQ", 256, 1500, 0, 253, 254, 0)


class Peer:
    """Node 2, as far as a test needs it."""

    def __init__(self, box, node, secret):
        self.box, self.node, self.secret = box, node, secret
        self.wire = Capture(box, box.to(node))
        self.counter = self.version = 0

    def message(self, kind, body, number=2, source=None, group=ALL, secret=None):
        secret = secret or self.secret
        self.counter += 1
        data = struct.pack("!BBBxHHQQQQ", 1, kind, bool(secret), number, 600, 77, self.counter,
                           self.version, 0) + body
        if not secret:
            return data
        key = hashlib.blake2b(secret.encode(), key=b"mrh domain key 1", digest_size=32).digest()
        covered = packet.pack(source or self.box.sid) + packet.pack(group) + data
        return data + hashlib.blake2b(covered, key=key, digest_size=16).digest()

    def join(self, group, **options):
        """An update that stands alone, whichever of the earlier ones were taken."""
        self.version += 1
        record = bytes([4, 0, 0, 0]) + packet.pack(group)
        return self.message(UPDATE, struct.pack("!QQHHH", 0, self.version, 0, 1, 0) + record,
                            **options)

    def in_band(self, data, source=None, source_port=PORT):
        source = source or self.box.sid
        header = packet.mrh(packet.UDP, ALL, packet.bitstring([self.node.id]))
        return packet.ipv6(source, self.node.sid, packet.ROUTING,
                           header + packet.udp(source, ALL, data, PORT, source_port))

    def send(self, ip_packet):
        self.wire.send(ip_packet, self.node.to(self.box).mac)

    def challenges(self):
        payloads = (packet.upper_layer(p)[1][8:] for p in self.wire.packets(packet.mrh_offset))
        return [data[56:64] for data in payloads if data[1] == HANDSHAKE]

    def come_up(self):
        wait(lambda: self.send(self.in_band(self.message(STATUS, PROFILE))) or self.challenges(),
             "a challenge")
        self.send(self.in_band(self.message(HANDSHAKE, PROFILE + bytes(8) + self.challenges()[-1])))
        wait_equal(lambda: states(self.node)[2], "syncing", "state of node 2")


def setup(secret=None, engine=None):
    net = Network()
    r1, r2, r3, host = net.node(1), net.node(2), net.node(3), net.host("h")
    net.chain(host, r1, r2)
    net.link(r1, r3)
    net.engine = engine or net.engine
    net.up()
    for node in (r1, r3):
        node.agent = Agent(node, net.config(node, *([key_line(secret)] if secret else []))).start()
    peer = Peer(r2, r1, secret)
    peer.come_up()
    return r1, r3, host, peer


def assert_only_the_next_counts(r1, peer):
    peer.send(peer.in_band(peer.join("ff05::600d")))
    wait(lambda: "ff05::600d" in r1.agent.mrh("show flows").stdout, "the good update")
    equal(wants(r1, peer.box), 1, "wants of node 2")


def test_an_edge_has_no_voice(engine):
    r1, _, host, peer = setup(engine=engine)
    lan, mac, source = Capture(host, host.to(r1)), r1.to(host).mac, peer.box.sid
    # A listener on the LAN must not open the group either.
    spy = Receiver(host, ALL, port=PORT)
    for to, to_mac in ((ALL, None), (r1.sid, mac)):
        udp = packet.udp(source, to, peer.join("ff05::bad"), PORT, PORT)
        lan.send(packet.ipv6(source, to, packet.UDP, udp), to_mac)
    lan.send(peer.in_band(peer.join("ff05::bad")), mac)
    r1.agent.wait_counter("drop_not_core")
    r1.agent.wait_counter("drop_wrong_input")
    assert_only_the_next_counts(r1, peer)
    equal(spy.poll(), [], "messages on the LAN")


def test_refusals_are_counted():
    r1, _, _, peer = setup(SECRET)
    for counter, make in (
        ("unlisted", lambda: peer.in_band(peer.join("ff05::bad", number=9))),
        ("unlisted", lambda: peer.in_band(peer.join("ff05::bad", source=sid(9)), sid(9))),
        ("unlisted", lambda: peer.in_band(peer.join("ff05::bad"), source_port=5000)),
        ("auth", lambda: peer.in_band(peer.join("ff05::bad", secret="a key of another domain"))),
        ("malformed", lambda: peer.in_band(peer.join("ff05::bad")[:-1])),
        ("malformed", lambda: peer.in_band(peer.join("ff02::bad"))),
    ):
        before = r1.agent.counter(f"domain_drop_{counter}")
        peer.send(make())
        r1.agent.wait_counter(f"domain_drop_{counter}", before + 1)
    assert_only_the_next_counts(r1, peer)
    again = peer.in_band(peer.message(STATUS, PROFILE))
    peer.send(again)
    peer.send(again)
    r1.agent.wait_counter("domain_drop_replay")


def resident_kb(node):
    with open(f"/proc/{node.agent.process.pid}/status") as status:
        return next(int(row.split()[1]) for row in status if row.startswith("RssAnon"))


def test_a_flood_drops_no_neighbor_and_takes_no_memory():
    r1, r3, host, peer = setup(SECRET)
    sender, receiver = Sender(host, "ff05::1"), Receiver(r3, "ff05::1")
    sender.reach(receiver)
    wait_equal(lambda: adjacent(r1), {3}, "neighbors of r1")
    flood = []
    for number in range(100):
        source = f"fe80::bad:{number:x}"
        body = PROFILE + packet.pack(sid(3)) + struct.pack("!HH", 1500, 0)
        hello = peer.message(HELLO, body, number=3, secret="a key of another domain")
        udp = packet.udp(source, HELLO_GROUP, hello, HELLO_PORT, HELLO_PORT)
        flood += [packet.ipv6(source, HELLO_GROUP, packet.UDP, udp, ttl=255),
                  peer.in_band(peer.message(STATUS, PROFILE, number=3), sid(3)),
                  peer.in_band(peer.join(f"ff05::bad:{number:x}", secret="yet another key"))]
    before = resident_kb(r1)
    # The first half meets an agent that does not read, and overruns its sockets.
    for number in (signal.SIGSTOP, signal.SIGCONT):
        r1.agent.signal(number)
        for ip_packet in flood * 100:
            peer.send(ip_packet)
    r1.agent.wait_counter("domain_drop_overrun")
    check(resident_kb(r1) - before < 512, f"the agent grew by {resident_kb(r1) - before} kB")
    equal((adjacent(r1), states(r1)[3], wants(r1, peer.box)), ({3}, "up", 0), "after the flood")
    equal(r1.agent.counter("domain_expired"), 0, "peers that expired")
    sender.deliver([receiver])


@cases(what=("key", "bsl", "subdomain", "id", "nodes", "mtu"))
def test_disagreement_is_shown(what):
    net, r1, r2 = line(2)
    net.up()
    config = net.config(r2)
    finding = {"key": "another key", "bsl": "has BSL 64, and this node 256",
               "subdomain": "sub-domain 5", "id": "says it is node 7",
               "nodes": "other node lines", "mtu": "1500 here and 1400 at node 2"}[what]
    config += {"key": [key_line(SECRET)], "bsl": ["bsl 64"], "subdomain": ["subdomain 5"],
               "nodes": [f"node 3 {sid(3)}"]}.get(what, [])
    if what == "id":
        config[1] = f"node 7 {r2.sid}"
    if what == "mtu":
        r2.ip(f"link set {r2.to(r1)} mtu 1400")
    r1.agent = Agent(r1, net.config(r1)).start()
    Agent(r2, config).start()
    wait_finding(r1, finding)
    link = wait(lambda: r1.agent.show("neighbors")["links"], "a hello")[0]
    equal(link["differs"], ["id", "nodes"] if what == "id" else [what], "differences")
    equal(link["state"], "up" if what in ("nodes", "mtu") else "refused", "state")


def test_a_bad_key_file_changes_nothing():
    net, r1, r2 = line(2)
    net.up().start(lines=[key_line(SECRET)])
    for bad, text in (("key /nonexistent", "No such file"), (key_line("short"), "16 to 4096")):
        done = r1.agent.reload(net.config(r1, bad), check=False)
        check(done.returncode and text in done.stderr, f"reload said: {done.stderr}")
    wait_equal(lambda: states(r2), {1: "up"}, "peers of r2")
    r1.agent.mrh("ping 2 -w 30")


def test_ports_that_are_taken_at_first():
    net, r1, r2 = line(2)
    net.up()
    squatters = [r1.socket() for _ in range(2)]
    for sock, port in zip(squatters, (PORT, HELLO_PORT)):
        sock.bind(("::", port))
    net.start()
    for sock, port in zip(squatters, (PORT, HELLO_PORT)):
        r1.agent.process.wait_output(f"UDP port {port}")
        sock.close()
    converge(net)


main(globals())
