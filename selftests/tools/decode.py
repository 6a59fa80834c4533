#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""mrh decode, and through it the agent's parsers, against tshark and the vectors."""

import glob
import json
import struct
from collections import Counter, defaultdict

from lib import check, env, equal, fixture, main, packet, pcap, run, samples, scratch, shared
from tshark import tshark

PIM_TYPES = ["hello", "register", "register-stop", "join-prune", "bootstrap", "assert", "graft",
             "graft-ack", "candidate-rp", "state-refresh", "df-election"]
RECORD_TYPES = [None, "is_include", "is_exclude", "to_include", "to_exclude", "allow", "block"]

# Where tshark shows what mrh decode does. It has a second field, NAME6 or NAME_ip6, for IPv6.
PIM_FIELDS = {
    "options": "optiontype", "holdtime": "holdtime", "tracking": "t", "dr_priority": "dr_priority",
    "propagation_delay": "propagation_delay", "override_interval": "override_interval",
    "generation": "generation_id", "addresses": "address_list", "groups": "numgroups",
    "border": "register_flag.border", "null": "register_flag.null_register",
    "upstream": "upstream_neighbor", "bsr": "bsr", "rp": "rp", "rp_count": "rp_count",
    "hash_mask_len": "hash_mask_len", "tag": "fragment_tag", "priority": "priority",
    "source": "source", "group": "group", "rpt": "rpt", "preference": "metric_pref",
    "metric": "metric",
}
PIM_ADDRESSES = ["address_list", "upstream_neighbor", "bsr", "rp", "source", "group"]
GMP_FIELDS = {
    "igmp": {"type": "igmp.type", "version": "igmp.version", "group": "igmp.maddr",
             "max_response_ms": "igmp.max_resp", "suppress": "igmp.s", "robustness": "igmp.qrv",
             "interval_s": "igmp.qqic", "sources": "igmp.saddr", "record.type": "igmp.record_type",
             "record.group": "igmp.maddr", "record.sources": "igmp.saddr"},
    "mld": {"type": "icmpv6.type", "group": "icmpv6.mld.multicast_address",
            "max_response_ms": "icmpv6.mld.maximum_response_delay",
            "max_response_code": "icmpv6.mld.maximum_response_code",
            "suppress": "icmpv6.mld.flag.s", "robustness": "icmpv6.mld.flag.qrv",
            "interval_s": "icmpv6.mld.qqi", "sources": "icmpv6.mld.source_address",
            "record.type": "icmpv6.mldr.mar.record_type",
            "record.group": "icmpv6.mldr.mar.multicast_address",
            "record.sources": "icmpv6.mldr.mar.source_address"},
}
GMP_TYPES = {"igmp": {"query": 0x11, "leave": 0x17, 1: 0x12, 2: 0x16, 3: 0x22},
             "mld": {"query": 130, "done": 132, 1: 131, 2: 143}}


def decode_file(path, *options):
    lines = run(env.MRH, "-j", "decode", *options, path).stdout.splitlines()
    return [json.loads(line) for line in lines]


def capture(packets):
    return scratch("in.pcap", pcap(map(samples.frame, packets)))


def decode(packets, *options):
    found = decode_file(capture(packets), *options)
    equal([each["frame"] for each in found], list(range(1, len(packets) + 1)), "frame numbers")
    return found


def plain(value):
    """Both sides' numbers as numbers."""
    try:
        return int(value, 0) if isinstance(value, str) else int(value)
    except ValueError:
        return value


@fixture
def captures():
    """(name, ours, tshark's) for every packet of the public captures."""
    paths = sorted(glob.glob(shared("captures") + "/*.pcap"))
    merged = scratch("all.pcapng")
    run("mergecap", "-a", "-w", merged, *paths)
    fields = {f"pim.{name}" for name in [
        *PIM_FIELDS.values(), *(f"{name}_ip6" for name in PIM_ADDRESSES), "version", "type",
        "cksum.status", "bsr_priority", "join_ip", "join_ip6", "prune_ip", "prune_ip6",
        "source_addr.flags"]}
    fields |= {field for names in GMP_FIELDS.values() for field in names.values()}
    theirs = tshark(merged, [*sorted(fields), "ip.src", "ip.dst", "ipv6.src", "ipv6.dst",
                             "_ws.malformed"])
    ours = [(f"{path}, packet {each['frame']}", each)
            for path in paths for each in decode_file(path)]
    equal(len(ours), len(theirs), "packets")
    return [(name, each, {field.replace("_ip6", "").replace("_ip", ""): list(map(plain, values))
                          for field, values in layers.items()})
            for (name, each), layers in zip(ours, theirs)]


def flatten(value, into, key=None):
    """Gathers the values of each member, at any depth, in order."""
    if isinstance(value, dict):
        for name, member in value.items():
            flatten(member, into, name)
    elif isinstance(value, list):
        for item in value:
            flatten(item, into, key)
    else:
        into[key].append(plain(value))
    return into


def compare_joins(name, pim, theirs):
    for kind in ("join", "prune"):
        equal([each["source"] for each in pim[kind + "s"]], theirs.get("pim." + kind, []), name)
    records = pim["joins"] + pim["prunes"]
    equal(Counter(each["sparse"] * 4 + each["wildcard"] * 2 + each["rpt"] for each in records),
          Counter(theirs.get("pim.source_addr.flags", [])), name + ": source flags")
    equal({each["group"] for each in records}, set(theirs.get("pim.group", [])), name + ": groups")


def compare_pim(name, ours, theirs):
    pim = dict(ours["pim"])
    values = flatten([pim, ours.get("asserts", [])], defaultdict(list))
    skip = set()
    if "joins" in pim:
        compare_joins(name, pim, theirs)
        skip = {"source", "group", "rpt"}
    elif pim["type"] == "register":
        layer = "ip" if "ip.src" in theirs else "ipv6"
        inner = [theirs[layer + ".src"][-1], theirs[layer + ".dst"][-1]]
        if len(theirs[layer + ".src"]) > 1:
            equal([pim["source"], pim["group"]], inner, name)
        else:
            check(pim["null"], f"{name}: tshark finds no datagram in it")
        skip = {"source", "group"}
    elif pim["type"] == "bootstrap":
        equal([values["priority"].pop(0)], theirs["pim.bsr_priority"], name)
    # tshark has each group twice, as a heading and as a field.
    theirs = {**theirs, "pim.group": theirs.get("pim.group", [])[::2]}
    for key in PIM_FIELDS.keys() - skip:
        equal(values[key], theirs.get("pim." + PIM_FIELDS[key], []), f"{name}: {key}")


def test_pim_as_tshark(captures):
    seen, errors = Counter(), Counter()
    for name, ours, theirs in captures:
        equal("pim" in ours, theirs.get("pim.version") == [2], f"{name}: whether it is PIM")
        if "pim" not in ours:
            continue
        kind = ours["pim"]["type"]
        equal(kind, PIM_TYPES[theirs["pim.type"][0]], name)
        # tshark faults a Register that is checksummed whole, which RFC 7761 4.9.3 allows.
        if kind != "register" and "pim.cksum.status" in theirs:
            equal(ours.get("error") == "bad_checksum", theirs["pim.cksum.status"] == [0], name)
        errors[ours.get("error")] += 1
        seen[kind] += 1
        # libpcap cuts two Registers, which are longer than their file's own limit.
        if kind != "df-election" and "captured" not in ours:
            compare_pim(name, ours, theirs)
    equal(seen, {"hello": 105, "register": 48, "register-stop": 21, "join-prune": 46,
                 "bootstrap": 26, "assert": 18, "graft": 2, "candidate-rp": 29, "df-election": 42})
    equal(errors, {None: 328, "bad_checksum": 3, "bad_count": 2, "truncated": 4}, "verdicts")


def test_state_refresh():
    body = bytes.fromhex("29000000 01000020 ef010101 0100c0000209 0100c0000207"
                         "00000005 00000006 18 fe a0 3c")
    whole, cut, unassigned = decode([samples.pim("192.0.2.7", message)
                                     for message in (body, body[:-2], b"\x2e" + body[1:])])
    equal((whole["pim"], whole.get("error")), ({
        "type": "state-refresh", "group": "239.1.1.1", "source": "192.0.2.9", "rpt": False,
        "preference": 5, "metric": 6, "originator": "192.0.2.7", "mask_len": 24, "ttl": 254,
        "prune_indicator": True, "prune_now": False, "assert_override": True, "interval": 60},
        None))
    equal((cut["error"], unassigned["error"]), ("truncated", "unknown_type"))


def gmp_as_tshark(protocol, message):
    """The fields that tshark should show for this message."""
    names, fields = GMP_FIELDS[protocol], defaultdict(list)
    message = dict(message)
    kind = message["version"] if message["type"] == "report" else message["type"]
    message["type"] = GMP_TYPES[protocol][kind]
    if protocol == "igmp" and "max_response_ms" in message:
        message["max_response_ms"] //= 100
    if protocol == "mld" and message.pop("version") == 2 and kind == "query":
        message["max_response_code"] = message.pop("max_response_ms")
    items = [item for item in message.items() if item[0] != "records"]
    for record in message.get("records", []):
        items += [("record." + key, RECORD_TYPES.index(value) if key == "type" else value)
                  for key, value in record.items()]
    for key, value in items:
        flatten(value, fields, names[key])
    return dict(fields)


def test_igmp_and_mld_as_tshark(captures):
    seen = Counter()
    for name, ours, theirs in captures:
        for protocol, names in GMP_FIELDS.items():
            known = theirs.get(names["type"], [None])[0] in GMP_TYPES[protocol].values()
            equal(protocol in ours, known, f"{name}: whether it is {protocol}")
            if not known:
                continue
            seen[protocol] += 1
            equal("error" in ours, "_ws.malformed" in theirs, f"{name}: whether it is malformed")
            if "error" in ours:
                continue
            expected = {field: theirs[field] for field in names.values() if field in theirs}
            if ours[protocol]["type"] != "query":
                expected.pop(names["max_response_ms"], None)  # a field that only queries use
            equal(gmp_as_tshark(protocol, ours[protocol]), expected, name)
    equal(seen, {"igmp": 66, "mld": 14})


def test_other_routing_headers_are_no_mrh(captures):
    equal([name for name, ours, _ in captures if "mrh" in ours], [])


def test_assert_vectors():
    vectors = samples.vectors("asserts.json")
    for ours, vector in zip(decode([bytes.fromhex(v["packet"]) for v in vectors]), vectors):
        equal((ours.get("asserts"), ours.get("error")), (vector["asserts"], None), vector["name"])


def test_bitstring():
    cases = list(samples.bitstrings(env.SEED))
    for ours, (_, *expected) in zip(decode([case[0] for case in cases]), cases):
        equal([ours["mrh"][key] for key in ("bsl", "set", "nodes", "entropy")], expected)
        equal((ours["mrh"]["form"], ours.get("error")), ("native", None))


def test_steering():
    cases = list(samples.trees(env.SEED))
    for ours, (_, *expected) in zip(decode([case[0] for case in cases]), cases):
        equal([ours["mrh"][key] for key in ("tree", "vertex", "subtree")], expected)


def test_encapsulated():
    for raw, source, group in samples.encapsulated():
        inner = decode([raw])[0]["mrh"]["datagram"]
        equal((inner["source"], inner["destination"], inner["ttl"]), (source, group, 9))


def test_malformed():
    good = samples.native(packet.bitstring([5]))
    hello = samples.pim("192.0.2.7", bytes.fromhex("20000000" "000100020069" "00280000"))
    cases = [*samples.malformed(), (good[:80], "truncated"), (good[:50], "truncated"),
             (samples.native(bytes(8)), "empty_bitstring"), (hello, None),
             (hello[:-4], "truncated"), (packet.patch(hello, 29, 1), "bad_checksum")]
    equal([ours.get("error") for ours in decode([raw for raw, _ in cases])],
          [fault for _, fault in cases])


def test_text():
    packets = [samples.native(packet.bitstring([2, 3, 7, 8, 9]), entropy=77, tlvs=b"\x09\x02hi"),
               samples.pim("192.0.2.7", bytes.fromhex("25010000 00000000 01000020 ef010101"
                                                      "0100c0000209 80000005 00000006")),
               packet.datagram("192.0.2.7", "192.0.2.8", b"")]
    equal(run(env.MRH, "decode", capture(packets)).stdout.splitlines(), [
        "1 0.000000000 2001:db8:1::1 > 2001:db8:ffff::5 MRH bitstring mser ff3e::1234 subdomain 0 "
        "oam 0 entropy 77 bsl 256 set 0 nodes 2,3,7-9 form native",
        "    tlv: type 9 length 2",
        "    datagram: source 2001:db8:1::1 destination ff3e::1234 protocol 17 ttl 64 length 53",
        "2 0.000000000 192.0.2.7 > 224.0.0.13 PIM assert form simple",
        "    assert: group 239.1.1.1 source 192.0.2.9 rpt preference 5 metric 6",
        "3 0.000000000 192.0.2.7 > 192.0.2.8 other"])


def with_link_type(frame, link):
    return packet.patch(pcap([frame]), 20, struct.pack("I", link))


def test_file_formats_and_link_types():
    raw = samples.native(packet.bitstring([5]))
    pcapng = scratch("in.pcapng")
    run("editcap", "-F", "pcapng", capture([raw]), pcapng)
    paths = [scratch("in.pcap", with_link_type(header + raw, link)) for link, header in [
        (1, bytes(12) + bytes.fromhex("88a80001 81000002 86dd")), (113, bytes(14) + b"\x86\xdd"),
        (276, b"\x86\xdd" + bytes(18)), (101, b""), (229, b""), (0, b"\x1e\0\0\0")]]
    equal([decode_file(path)[0]["mrh"]["nodes"] for path in [pcapng, *paths]], [[5]] * 7)
    check("nodes 5" in run("sh", "-c", 'cat "$1" | "$0" decode -', env.MRH, pcapng).stdout, "piped")


def test_other_routing_types():
    packets = [samples.native(packet.bitstring([5]), kind=kind) for kind in (253, 200)]
    equal(["mrh" in ours for ours in decode(packets, "--types", "200,201")], [False, True])


def test_bad_files():
    two = pcap([samples.frame(samples.native(packet.bitstring([5])))] * 2)
    for words, status, message, packets in [
            ([scratch("empty")], 1, "not a pcap or pcapng file", 0),
            ([scratch("text", "node 1 2001:db8::1\n" * 3)], 1, "not a pcap or pcapng file", 0),
            ([scratch("cut", two[:-9])], 1, "after packet 1: truncated", 1),
            ([scratch("wifi", with_link_type(bytes(40), 105))], 1, "cannot read the link type", 0),
            (["/nonexistent"], 1, "/nonexistent: No such file", 0),
            ([], 2, "usage:", 0), (["--types", "253,300", "-"], 2, "usage:", 0)]:
        done = run(env.MRH, "-j", "decode", *words, check=False)
        equal((done.returncode, len(done.stdout.splitlines())), (status, packets), message)
        check(message in done.stderr, f"{message}: {done.stderr}")


main(globals(), root=False)
