# SPDX-License-Identifier: GPL-2.0
"""Sample packets with what they mean, for the decoders' tests and as the fuzzers' seeds."""

import json
import os
import random
import struct

from . import env, packet

SOURCE, SID, GROUP = "2001:db8:1::1", "2001:db8:ffff::5", "ff3e::1234"
MAC = bytes.fromhex("020000000001")


def frame(ip_packet):
    return packet.ethernet(MAC, MAC, ip_packet)


def vectors(name):
    with open(os.path.join(env.VECTORS, name)) as file:
        return json.load(file)


def native(data, **fields):
    """A UDP datagram to GROUP behind an MRH with this bitstring or tree."""
    header = packet.mrh(packet.UDP, GROUP, data, **fields)
    return packet.ipv6(SOURCE, SID, packet.ROUTING, header + packet.udp(SOURCE, GROUP, b"hello"))


def bitstrings(seed):
    """Yields (packet, BSL, set, nodes, entropy), for every BSL."""
    rng = random.Random(seed)
    for bsl in range(32, 2049, 32):
        index, entropy = rng.randrange(65535 // bsl % 256), rng.randrange(1 << 14)
        bits = {1, bsl, *rng.sample(range(1, bsl), rng.randrange(12))}
        nodes = sorted(index * bsl + bit for bit in bits)
        yield (native(packet.bitstring(nodes, bsl), index=index, entropy=entropy), bsl, index,
               nodes, entropy)


def tree_text(children):
    """A tree is a list of (id, children)."""
    return ",".join(f"{node}({tree_text(below)})" if below else str(node)
                    for node, below in children)


def tree_vertices(children, first=0):
    """(bytes, subtree) per vertex: the children, and then each child's block in turn."""
    heads, blocks = [], []
    for node, below in children:
        start = first + len(children) + len(blocks)
        blocks += tree_vertices(below, start)
        heads.append((struct.pack("!HBB", node, start, first + len(children) + len(blocks)),
                      (node, below)))
    return heads + blocks


def trees(seed):
    """Yields (packet, tree, vertex, that vertex's subtree), the trees as text."""
    rng = random.Random(seed)
    for size, reach in [(1, 1), (2, 1), (60, 1), (121, 1), (121, 4), (121, 200)] + [
            (rng.randrange(3, 40), 5) for _ in range(20)]:
        lists = [[]]
        for node in rng.sample(range(1, 65536), size):
            rng.choice(lists[-reach:]).append((node, below := []))
            lists.append(below)
        vertices = tree_vertices(lists[0])
        index = rng.randrange(size)
        yield (native(b"".join(raw for raw, _ in vertices), kind=packet.STEERING, index=index),
               tree_text(lists[0]), index, tree_text([vertices[index][1]]))


def encapsulated():
    """Yields (packet, source, group) for both families."""
    for source, group in ((SOURCE, GROUP), ("192.0.2.7", "232.1.1.1")):
        inner = packet.datagram(source, group, b"hello", ttl=9)
        yield packet.encapsulate("2001:db8:ffff::1", SID, inner, [5]), source, group


def malformed():
    """Yields (packet, fault)."""
    bits = packet.bitstring([5], 64)
    good = native(bits)
    yield packet.patch(good, 43, 0x88), "x_flag"
    yield packet.patch(good, 43, 6), "bad_header"
    yield packet.patch(good, 43, 9), "bad_header"
    yield native(bits, tlvs=bytes([9, 200, 0, 0, 0, 0, 0, 0])), "bad_tlv"
    for vertices, index in [("00020101", 1), ("00020001", 0), ("00020109", 0),
                            ("000201040003030400040304" "00050404", 0)]:
        yield native(bytes.fromhex(vertices), kind=packet.STEERING, index=index), "bad_tree"


def pim(source, message):
    """A message to all PIM routers, with its checksum."""
    to = "ff02::d" if ":" in source else "224.0.0.13"
    pseudo = packet.pseudo_header(source, to, packet.PIM, len(message)) if ":" in source else b""
    return packet.ip(source, to, packet.PIM, packet.with_checksum(message, 2, pseudo), ttl=1)
