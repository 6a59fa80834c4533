#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The Wireshark dissector, under tshark."""

import os
import random

from lib import check, env, equal, main, packet, pcap, samples, scratch
from tshark import tshark

SCRIPT = os.path.join(env.ROOT, "packaging/wireshark/mrh.lua")
LUA_ERROR = "_ws.lua.error"


def dissect(packets, fields, *options):
    path = scratch("in.pcap", pcap(map(samples.frame, packets)))
    found = tshark(path, [LUA_ERROR, *fields], "-X", "lua_script:" + SCRIPT, *options)
    equal(len(found), len(packets), "packets")
    for layers, raw in zip(found, packets):
        check(LUA_ERROR not in layers, f"the script fails on {raw.hex()}")
    return found


def test_bitstring():
    cases = list(samples.bitstrings(env.SEED))
    fields = ["mrh.bsl", "mrh.set", "mrh.node", "mrh.entropy", "mrh.mser", "udp.checksum.status"]
    found = dissect([case[0] for case in cases], ["mrh.malformed", *fields],
                    "-o", "udp.check_checksum:TRUE")
    for layers, (_, bsl, index, nodes, entropy) in zip(found, cases):
        expected = [[bsl], [index], nodes, [entropy], [samples.GROUP], [1]]
        equal(layers, {field: list(map(str, values)) for field, values in zip(fields, expected)})


def test_steering():
    cases = list(samples.trees(env.SEED))
    fields = ["mrh.tree", "mrh.vertex", "mrh.subtree"]
    for layers, (_, *expected) in zip(dissect([case[0] for case in cases], fields), cases):
        equal(layers, {field: [str(value)] for field, value in zip(fields, expected)})


def test_payloads_tlvs_and_faults():
    tlvs = samples.native(packet.bitstring([5], 32), tlvs=b"\0\x09\x02hi")
    inner = [raw for raw, _, _ in samples.encapsulated()]
    bad = [raw for raw, _ in samples.malformed()]
    found = dissect([tlvs, *inner, *bad],
                    ["mrh.malformed", "mrh.tlv.type", "ip.dst", "ipv6.dst", "udp.dstport"])
    equal(found[0]["mrh.tlv.type"], ["0", "9", "4"], "TLVs")
    equal(found[1]["ipv6.dst"][-1], samples.GROUP, "the inner IPv6 destination")
    equal(found[2]["ip.dst"], ["232.1.1.1"], "the inner IPv4 destination")
    equal([layers.get("udp.dstport") for layers in found[:3]], [["5000"]] * 3, "UDP")
    equal(["mrh.malformed" in layers for layers in found], [False] * 3 + [True] * len(bad))


def test_other_routing_types():
    bits = packet.bitstring([5])
    found = dissect([samples.native(bits), samples.native(bits, kind=200)], ["mrh.node"],
                    "-o", "mrh.bitstring_type:200")
    equal(found, [{}, {"mrh.node": ["5"]}])


def test_asserts():
    vectors = samples.vectors("asserts.json")
    names = ["group", "source", "group_ip6", "source_ip6", "rpt", "preference", "metric"]
    found = dissect([bytes.fromhex(vector["packet"]) for vector in vectors],
                    ["pim.metric", "packedassert.malformed", *("packedassert." + n for n in names)])
    for layers, vector in zip(found, vectors):
        expected = {}
        for record in vector["asserts"]:
            for name, value in record.items():
                name += "_ip6" if ":" in str(value) else ""
                text = value if isinstance(value, str) else str(int(value))
                expected.setdefault("packedassert." + name, []).append(text)
        if vector["name"].startswith("plain"):
            expected = {"pim.metric": expected["packedassert.metric"]}
        equal(layers, expected, vector["name"])


def test_damaged_packets():
    """A PackedAssert that ends inside a record is marked, and no damage breaks the script."""
    packed = [bytes.fromhex(vector["packet"]) for vector in samples.vectors("asserts.json")
              if not vector["name"].startswith("plain")]
    cut = [samples.pim(packet.source_of(raw), packet.upper_layer(raw)[1][:-3]) for raw in packed]
    rng = random.Random(env.SEED)
    whole = packed + [case[0] for case in samples.trees(env.SEED)] + [samples.native(bytes(8))]
    damaged = [packet.patch(raw, rng.randrange(40, len(raw)), rng.randrange(256))
               for raw in whole for _ in range(20)]
    found = dissect(cut + damaged, ["packedassert.malformed"])
    check(all(found[:len(cut)]), f"not all marked: {found[:len(cut)]}")


main(globals(), root=False)
