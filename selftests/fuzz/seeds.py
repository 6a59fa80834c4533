# SPDX-License-Identifier: GPL-2.0
"""Each fuzzer's first inputs: a function of the target's name returns them."""

import glob
import json
import os
import re
import struct

from lib import env, packet, run, samples


def _captured():
    """The IP packets in the public captures, where those are present."""
    for path in sorted(glob.glob(os.path.join(env.SHARED, "captures/*.pcap"))):
        with open(path, "rb") as file:
            data = file.read()
        order, at = "<" if data[0] != 0xa1 else ">", 24
        while at < len(data):
            size = struct.unpack_from(order + "I", data, at + 8)[0]
            if size < 600 and data[at + 28:at + 30] in (b"\x08\x00", b"\x86\xdd"):
                yield data[at + 30:at + 16 + size]
            at += 16 + size


def _captured_with(*protocols):
    return [raw for raw in _captured() if packet.upper_layer(raw)[0] in protocols]


def _encoded(address, masked=False):
    raw = packet.pack(address)
    return bytes([1 if len(raw) == 4 else 2, 0, *([0, len(raw) * 8] if masked else [])]) + raw


def _pim_built():
    """With the addresses that the simulated router knows."""
    for sender, rp, source, group in (("10.1.0.1", "10.1.0.1", "10.1.0.200", "239.0.0.1"),
                                      ("fe80::1", "2001:db8:1::1", "2001:db8:1::c8", "ff0e::1")):
        s, g, one = _encoded(source), _encoded(group, True), b"\0\1\0\0"
        join = _encoded(sender) + b"\0\1\0\xd2" + g
        for kind, flags, body in [
                (0, 0, bytes.fromhex("00010002006900280000") + struct.pack("!HH", 24, len(s)) + s),
                (1, 0, bytes(4) + packet.datagram(source, group, b"hello")),
                (2, 0, g + s),
                (3, 0, join + one + _encoded(source, True)),
                (3, 0, join + b"\0\1\0\1" + packet.patch(_encoded(rp, True), 2, 7) +
                 packet.patch(_encoded(source, True), 2, 5)),
                (4, 0, b"\0\1\x1e\0" + s + g + b"\1\1\0\0" + s + b"\0\x96\0\0"),
                (5, 0, g + s + bytes(8)),
                (5, 1, bytes(4) + (g + s + bytes(8)) * 2),
                (5, 3, bytes(12) + s + one + g + b"\x80" + bytes(7) + one + g + one + s)]:
            yield samples.pim(sender, bytes([0x20 | kind, flags, 0, 0]) + body)


def _pim_packets():
    return [*_pim_built(), *_captured_with(packet.PIM)]


def mrh():
    cases = [*list(samples.bitstrings(1))[:8], *samples.trees(1), *samples.encapsulated(),
             *samples.malformed()]
    plain = samples.native(packet.bitstring([5]), tlvs=b"\0\x09\x02hi")
    behind_options = packet.ipv6(samples.SOURCE, samples.SID, packet.HOPOPTS,
                                 packet.options_header(packet.ROUTING) + plain[40:])
    return [case[0] for case in cases] + [plain, behind_options]


def pim():
    return [bytes([raw[0] >> 4 == 6]) + packet.upper_layer(raw)[1] for raw in _pim_packets()]


def pim_router():
    messages = [(raw[0] >> 4 == 6, packet.upper_layer(raw)[1]) for raw in _pim_built()]
    return [bytes([v6, len(message), step]) + message
            for v6, message in messages for step in (6, 7)]


def gmp():
    found = _captured_with(packet.IGMP, packet.ICMPV6)
    for sender, group, protocol, query, report in (
            ("192.0.2.7", "239.1.1.1", packet.IGMP, b"\x11\x64\0\0", b"\x22\0\0\0"),
            ("fe80::7", samples.GROUP, packet.ICMPV6, b"\x82\0\0\0\1\0\0\0", b"\x8f\0\0\0")):
        g, s = packet.pack(group), packet.pack(sender)
        for body in (query + g, query + g + b"\2\x7d\0\1" + s,
                     report + b"\0\0\0\2" + b"\1\0\0\1" + g + s + b"\4\0\0\0" + g):
            found.append(packet.ip(sender, group, protocol, body, ttl=1))
    return found


def router():
    steps = [bytes([len(raw), 1]) + raw for raw in gmp() if len(raw) < 256]
    return steps + [b"".join(steps[i:i + 3]) for i in range(len(steps))]


def proxy():
    return router()


def control():
    requests = [json.dumps(words.split()).encode() for words in (
        "flow add ff3e::2 to 2,3", "flow add 232.1.1.1 from 192.0.2.7 tree 2(3)",
        "flow del ff3e::2 to 3", "show tree ff3e::2 from 2001:db8::7", "show tree 232.1.1.1",
        "show flows ff00::/8", "show groups ff3e::1", "show traffic 1", "show status", "show bift",
        "show neighbors", "show asserts", "show counters", "show config", "doctor", "help",
        "reload", "probe send 2,3", "probe read 1")]
    return requests + [b"\n".join(requests[:6])]


def sockets():
    scrapes = [b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n", b"GET /metrics?a HTTP/1.0\n\n",
               b"POST / HTTP/1.1\r\n\r\n"]
    return [bytes([http, pieces]) + request for pieces in (0, 3)
            for http, requests in enumerate((control(), scrapes)) for request in requests]


def election():
    steps = [bytes([40, 1, kind, 4, 10, node, 0, 125, 0, 2]) + b"mrh\1" +
             struct.pack("!BxHII", node % 8, node, 0, 1) + packet.pack(f"fe80::{node}")
             for kind in (0x30, 0x32, 0xf0, 0xf2) for node in range(1, 20)]
    return [steps[0], b"".join(steps), *router()[:4]]


def decode():
    return [samples.frame(raw) for raw in [*mrh(), *gmp(), *_pim_packets()]]


def domain():
    done = run(os.path.join(env.BUILD, "fuzz/domain"), "-help=0",
               env={**os.environ, "FUZZ_PRINT_SEEDS": "1"})
    messages = [bytes([len(raw)]) + raw for raw in map(bytes.fromhex, done.stdout.split())
                if len(raw) < 256]
    return messages + [b"".join(messages[:4])]


def config():
    """The manual's examples, whole and line by line, so that new keywords are taken up."""
    start = "node 1 2001:db8::1\nnode 2 2001:db8::2\nnode 3 2001:db8::3\ncore eth1\nedge eth0 pim\n"
    blocks = [start + "via 2 to 2-3\nflow ff3e::99 tree 2(3)\nflow 232.1.1.1 from 192.0.2.7 to 2\n"
              "join ff3e::1 on eth0\nmetrics ::1 port 9000 flows\n"]
    for path in sorted(glob.glob(os.path.join(env.ROOT, "docs/*.md"))):
        with open(path) as file:
            blocks += re.findall(r"^```\w*\n(.*?)^```", file.read(), re.M | re.S)
    lines = {line for block in blocks for line in block.splitlines() if line[:1].islower()}
    return ([text.encode() for text in blocks + [start + line for line in sorted(lines)]] +
            [blocks[0].replace("\n", "\r\n").encode(codec) for codec in ("utf-16", "utf-8-sig")])
