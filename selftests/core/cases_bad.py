# SPDX-License-Identifier: GPL-2.0
"""Bad input: dropped under its own name, with nothing replicated, and answered where it is owed."""

import random

from lib import check, env, equal, packet, sid, wait
from lib.packet import DSTOPTS, HOPOPTS, ROUTING, patch
from model import Result, encode_tree, ip_length, pack_tree, with_length
from testbed import GROUP, SELF, SOURCE, carry, datagram, sid_behind, to

ALL = [1, 2, SELF]
TIME_EXCEEDED, PARAMETER_PROBLEM = 3, 4


def with_x_flag(ip):
    at = packet.mrh_offset(ip)
    return patch(ip, at + 3, ip[at + 3] | 0x80)


def test_truncated(bed):
    bed.configure()
    good = to(ALL)
    bed.drops("drop_truncated", [*(with_length(good[:size]) for size in (48, 63, 64, 95)),
                                 patch(good, 41, 255),
                                 patch(good, 4, b"\0\x30")])
    # The kernel refuses and counts this one before the module can see it.
    counter = [] if bed.engine == "kmod" else ["drop_truncated"]
    bed.run([(good[:-1], Result(drops=counter))], other_drops=not counter)


def test_inconsistent_header(bed):
    bed.configure()
    good = to(ALL)
    bed.drops("drop_bad_header", [*(patch(good, 43, words) for words in (0, 5, 6, 15, 127)),
                                  patch(good, 41, 2), patch(good, 41, 5)])
    bed.drops("drop_bad_tlv", [to(ALL, tlvs=tlvs) for tlvs in (
        b"\x7c\x07" + bytes(6), bytes(7) + b"\x7c", b"\x04\x02\0\0\x7c\xff\0\0")])


def test_unknown_to_the_domain(bed):
    bed.configure()
    bed.drops("drop_unknown_bsl", [to(ALL, bsl=bsl) for bsl in (32, 224, 288, 2048, 3872)])
    bed.drops("drop_unknown_subdomain", [to(ALL, subdomain=1), to(ALL, subdomain=255)])
    bed.drops("drop_unknown_set", [to(ALL, index=1), to(ALL, index=255)])
    bed.drops("drop_empty_bitstring", [to([])])


def test_bad_addresses(bed):
    bed.configure()
    bed.drops("drop_scope", [to(ALL, group=group) for group in (
        "ff02::1", "ff01::1", "ff30::1", "fe80::1", "::", "::1", "::ffff:10.0.0.1")])
    bed.drops("drop_bad_source", [to(ALL, source=source) for source in (
        "fe80::1", "::", "::ffff:10.0.0.1")])
    bed.run([(to(ALL, source=source), Result()) for source in ("ff3e::1", "::1")], other_drops=True)


def test_bad_datagram_inside(bed):
    bed.configure(joins={GROUP[4]: [bed.edges[0].name]})
    six, four = to([SELF], datagram(6)), to([SELF], datagram(4))
    bed.drops("drop_bad_datagram", [
        with_length(six[:96]), with_length(six[:120]), with_length(six[:-1]),
        with_length(four[:110]), with_length(four[:-1]),
        patch(six, 40, packet.IPIP), patch(four, 40, packet.IPV6),
        patch(six, 59, 2), patch(four, 59, 2),  # another group than the MSER-Segment
        patch(four, 96, 0x44), patch(four, 104, 99),
        to([SELF], datagram(4, group="10.255.0.5")),
    ])
    bed.drops("drop_scope", [to([SELF], datagram(4, group="224.0.0.5"))])
    bed.drops("drop_bad_source", [to([SELF], datagram(6, source="fe80::1")),
                                  to([SELF], datagram(6, source="ff3e::1")),
                                  to([SELF], datagram(4, source="127.0.0.1"))])


def test_mrh_from_outside(bed):
    bed.configure(flows={GROUP[6]: [1, 2]})
    good = to(ALL)
    hidden = packet.ipv6(SOURCE[6], sid(SELF), ROUTING,
                         bytes([ROUTING, 0, 200, 1]) + bytes(4) + good[40:])
    bed.drops("drop_not_core", [
        good, hidden, to(ALL, before=[(HOPOPTS, b""), (DSTOPTS, b"")]),
        carry(pack_tree(encode_tree([(SELF, [(1, [])])])), kind=packet.STEERING),
        patch(good, 24, packet.pack(sid_behind(1, 1))),  # through this node, to another
        patch(good, 24, packet.pack(GROUP[6])),
    ], bed.edges[0])
    bed.run([(good, Result())], bed.outside, other_drops=True)


def test_mrh_from_outside_in_fragments(bed):
    """Connection tracking would put them together, and forward the MRH that they hid."""
    def fragment(ip, size=None, offset=0):
        header = packet.fragment_header(ip[6], offset, size is not None, 7)
        return packet.ipv6(SOURCE[6], sid_behind(1, 1), packet.FRAGMENT, header + ip[40:][:size])

    bed.configure()
    options = [(DSTOPTS, b"")]
    bed.drops("drop_not_core", [
        fragment(to(ALL)), fragment(to(ALL), 64), fragment(fragment(to(ALL))),
        fragment(to(ALL, before=options * 8)), fragment(to(ALL, before=options * 2), 8),
    ], bed.edges[0])

    plain = packet.ipv6(SOURCE[6], sid(1), DSTOPTS, packet.options_header(packet.UDP) +
                        packet.udp(SOURCE[6], sid(1), bytes(64)))
    for ip in fragment(plain, 32), fragment(to(ALL), offset=32):
        bed.send(ip, bed.edges[0])
        bed.gather(lambda got: any(o.packet[8:] == ip[8:] for o in got), "the kernel to forward")


def test_mrh_too_deep(bed):
    bed.configure()
    bed.run([(to(ALL, before=[(DSTOPTS, b"")] * 9), Result())], other_drops=True)


def test_parameter_problem(bed):
    bed.configure()
    for before, pointer in ([], 42), ([(HOPOPTS, b"")], 50):
        bad = with_x_flag(to(ALL, datagram(6, bytes(1300)), before=before))
        bed.drops("drop_x_flag", [bad])
        bed.signalling.clear()
        equal(bed.provoke(bad, PARAMETER_PROBLEM), (0, pointer, bad[:1232]), "the error")


def test_time_exceeded(bed):
    """Only where the MSER-Segment is unicast; errors come in order, so the first tells."""
    bed.configure()
    bed.drops("drop_hop_limit", [to([1, 2], ttl=1)])
    directed = to([1, 2], ttl=1, group="2001:db8:77::1")
    equal(bed.provoke(directed, TIME_EXCEEDED), (0, 0, directed), "the error")


def test_errors_are_rate_limited(bed):
    bed.configure()

    def limited():
        bed.signalling.clear()
        bed.drops("drop_x_flag", [with_x_flag(to(ALL))] * 200)
        # Errors come in order, so after this one none is outstanding.
        bed.provoke(to([1], ttl=1, group="2001:db8:77::1"), TIME_EXCEEDED)
        return len(bed.errors(PARAMETER_PROBLEM)) < 200

    wait(limited, "a burst to get fewer errors than it has packets")


def test_mutated_packets(bed):
    """Seeded changes to valid packets, in every field but the destination.

    It comes last, as a packet that has become a fragment is counted only when it expires.
    """
    rng = random.Random(env.SEED)
    bed.configure(bsl=64, vias={1: 2}, joins={GROUP[4]: [bed.edges[0].name]})
    seeds = [to(nodes, inner, 64, tlvs=tlvs) for nodes in (ALL, [SELF], [3, 4])
             for inner in (None, datagram(6), datagram(4)) for tlvs in (b"", b"\x7c\x03abc")]
    trials = []
    for _ in range(300 if env.IN_VM else 5000):
        ip = rng.choice(seeds)
        for _ in range(rng.randint(1, 3)):
            at = rng.choice([5, 7, 8, 9, *range(40, 46), *range(60, 80), *range(40, len(ip), 2)])
            ip = patch(ip, at, rng.choice([0, 255, rng.getrandbits(8), ip[at] ^ 1 << at % 8]))
        if rng.random() < 0.1:
            ip = with_length(ip[:rng.randrange(40, len(ip))])
        ip = ip[:ip_length(ip)]
        trials.append((ip, Result(bed.predict(ip, None).outputs)))
    check(0.2 < sum(bool(result.outputs) for _, result in trials) / len(trials) < 0.8,
          "the mutations are too mild or too wild")
    bed.run(trials, other_drops=True)
