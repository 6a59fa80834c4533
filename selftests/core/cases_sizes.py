# SPDX-License-Identifier: GPL-2.0
"""Datagrams that do not fit: fragments, pieces, their reassembly, and Packet Too Big."""

import itertools
import random

import model
from cases_ingress import OVERHEAD, lan_source, sized
from lib import cases, check, defer, env, equal, packet, wait, wait_equal
from lib.packet import FRAGMENT, IP_DF, IP_MF, UDP
from model import CE, ECT_0, LOCAL, Result
from testbed import GROUP, SELF, SOURCE, to

BATCH = 50


def set_mtu(bed, port, mtu):
    def change(value):
        bed.node.ip(f"link set dev {port} mtu {value}")
        if port in bed.cores:
            wait_equal(lambda: bed.node.links()[LOCAL].mtu, max(1280, value - OVERHEAD),
                       "the MTU of mrh0")
        bed.agent.reload()

    defer(change, port.link.mtu)
    change(mtu)


@cases(family=(6, 4))
def test_longer_than_the_mtu_of_mrh0(bed, family):
    """That limits what applications send, not what they receive."""
    bed.configure(joins={GROUP[family]: [LOCAL]}, lines=["flow ff3e::7 to 1"])
    bed.run([sized(family, size) for size in (1404, 1405, 1409, 1500, 100)], bed.edges[0])
    bed.run([to([SELF, 1], sized(family, 1404))], in_xdp=True)


def test_packet_too_big(bed):
    """The sender is told to send less, as RFC 2473 7.1 has it, but its datagram is not lost."""
    bed.configure(flows={GROUP[6]: [1]})
    big = sized(6, 1501 - OVERHEAD, source=lan_source(bed, 6))
    check_pieces(bed, big, bed.edges[0], 1500)
    code, mtu, quoted = bed.provoke(big, 2, bed.edges[0])
    equal((code, mtu), (0, 1500 - OVERHEAD), "code and MTU")
    equal(quoted[8:], big[8:1232], "the quoted datagram, past its hop limit")


def test_ipv4_with_df_goes_in_halves(bed):
    """It may be neither fragmented nor, being multicast, answered with an error."""
    bed.configure(flows={GROUP[4]: [1]})
    for size in 1501 - OVERHEAD, 1500:
        check_pieces(bed, sized(4, size, source=lan_source(bed, 4), frag=IP_DF), bed.edges[0], 1500)
    wait(lambda: bed.agent.counters(bed.counters).get("fragmented") == 2, "`fragmented`")
    equal([ip for ip, _ in bed.errors() if ip[0] >> 4 == 4], [], "ICMP errors")


def test_ipv4_is_fragmented_first(bed):
    bed.configure(flows={GROUP[4]: [1]})
    for big in sized(4, 1501 - OVERHEAD), sized(4, 1500), sized(4, 1500, frag=IP_MF | 185):
        bed.send(big, bed.edges[0])
        copies = bed.gather(lambda got: sum(len(o.packet) - OVERHEAD - 20 for o in got) >=
                            len(big) - 20, "all fragments")
        field, data = int.from_bytes(big[6:8], "big"), b""
        for number, copy in enumerate(sorted(copies, key=lambda o: o.packet[OVERHEAD + 7]
                                             | (o.packet[OVERHEAD + 6] & 31) << 8), 1):
            piece = copy.packet[OVERHEAD + 20:]
            frag = field + len(data) // 8 | (IP_MF if number < len(copies) else 0)
            fragment = packet.ipv4(SOURCE[4], GROUP[4], UDP, piece, ttl=16, ident=7, frag=frag)
            equal([copy], bed.predict(fragment, bed.edges[0]).outputs, f"fragment {number}")
            data += piece
        equal(data, big[20:], "the fragments' data")
    wait(lambda: bed.agent.counters(bed.counters).get("fragmented", 0) >= 3, "`fragmented`")


@cases(source=("edge", "local"))
def test_minimum_ipv6_mtu_is_kept(bed, source):
    """RFC 2473 7.1: up to 1,280 bytes must pass, so the outer packet is fragmented."""
    bed.configure(flows={GROUP[6]: [1]})
    set_mtu(bed, bed.cores[1], 1280)
    big = sized(6, 1280, source=lan_source(bed, 6))
    check_pieces(bed, big, LOCAL if source == "local" else bed.edges[0], 1280)
    if source == "edge":
        equal(bed.provoke(sized(6, 1281, source=lan_source(bed, 6)), 2, bed.edges[0])[1], 1280,
              "the MTU in Packet Too Big")


def check_pieces(bed, big, port, mtu, count=2):
    """The datagram must leave in the encapsulated form, as fragments of the outer packet."""
    bed.send(big, port)
    pieces = sorted((o.packet for o in bed.gather(lambda got: len(got) >= count, "the pieces")),
                    key=lambda ip: ip[OVERHEAD + 2:OVERHEAD + 4])
    whole = bed.predict(big, bed.edges[0]).outputs[0].packet
    ident, step = pieces[0][OVERHEAD + 4:OVERHEAD + 8], len(pieces[0]) - OVERHEAD - 8
    cuts = range(step, step * count, step)
    equal(pieces, outer_fragments(whole, cuts, int.from_bytes(ident, "big")), "the pieces")
    check(max(map(len, pieces)) <= mtu, "a piece exceeds the MTU")


def outer_fragments(whole, cuts, ident):
    head, inner = packet.patch(whole[:OVERHEAD], 40, FRAGMENT), whole[OVERHEAD:]
    return [model.with_length(head + packet.fragment_header(whole[40], start, bool(end), ident) +
                              inner[start:end])
            for start, end in zip([0, *cuts], [*cuts, None])]


@cases(family=(6, 4))
def test_reassembly(bed, family):
    """In either order and interleaved, while each fragment also goes on as it is."""
    bed.configure(joins={GROUP[family]: [bed.edges[0].name]})
    whole = [to([SELF, 1], sized(6, size) if family == 6 else sized(4, size + 220, frag=IP_DF))
             for size in (1280, 1279)]
    delivered = [[o for o in bed.predict(ip, None).outputs if o.iface == bed.edges[0].name]
                 for ip in whole]
    (a1, a2), (b1, b2) = (outer_fragments(ip, [split], 10 * family + split)
                          for ip, split in zip(whole, (640, 1200)))
    moved = bed.run([a1, b2, (a2, Result(bed.predict(a2, None).outputs + delivered[0])),
                     (b1, Result(bed.predict(b1, None).outputs + delivered[1]))])
    equal(moved["reassembled"], 2, "reassembled")


@cases(engine=("xdp", "tc"))
def test_lone_pieces_do_not_crowd_out_whole_packets(bed):
    """Far more pieces go astray than can wait, and they keep coming."""
    def counters():
        return bed.agent.counters(before)

    def joined_after_a_batch():
        for _ in range(BATCH):
            bed.send(outer_fragments(whole, [640], next(idents))[0])
        joined = counters().get("reassembled", 0)
        for piece in outer_fragments(whole, [640], next(idents)):
            bed.send(piece)
        results.append(counters().get("reassembled", 0) > joined)
        return results[-1]

    bed.configure(joins={GROUP[6]: [bed.edges[0].name]})
    whole, idents, results = to([SELF], sized(6, 1280)), itertools.count(1 << 20), []
    before = bed.agent.counters()
    wait(lambda: all(joined_after_a_batch() for _ in range(3000 // BATCH)),
         "every whole packet among 3,000 lone pieces to be joined")
    # The next case must find nothing waiting.
    wait_equal(lambda: counters().get("drop_reassembly", 0) + 2 * counters()["reassembled"],
               len(results) * (BATCH + 2), "the pieces that were dropped or joined")
    bed.collect()
    bed.moved()


@cases(family=(6, 4))
def test_reassembly_of_many_pieces(bed, family):
    """Seeded sizes, cuts and orders. A congestion mark on any piece is one on the datagram."""
    bed.configure(joins={GROUP[family]: [LOCAL]})
    rng = random.Random(env.SEED)
    for ident, size in enumerate([10240, *(rng.randrange(1500, 10240) for _ in range(7))]):
        inner = sized(family, size, tclass=ECT_0)
        step = rng.randrange(size // 128 + 1, 170) * 8
        pieces = outer_fragments(to([SELF], inner), range(step, size, step), 100 * family + ident)
        if ident % 2:
            pieces[ident % len(pieces)] = model.with_ecn(pieces[ident % len(pieces)], CE)
            inner = model.with_ecn(inner, CE)
        rng.shuffle(pieces)
        whole = Result([model.Output(LOCAL, None, inner)])
        equal(bed.run([*pieces[:-1], (pieces[-1], whole)])["reassembled"], 1, "reassembled")


def test_pieces_that_no_ingress_makes(bed):
    bed.configure(joins={GROUP[6]: [LOCAL]})
    whole = to([SELF], sized(6, 11000))
    beyond_the_limit = outer_fragments(whole, [10000], 1)[1]
    odd_length = outer_fragments(whole, [1001], 2)[0]
    bed.drops("drop_reassembly", [beyond_the_limit, odd_length])


@cases(engine=("tc", "kmod"), family=(6, 4))
def test_jumbo_datagram_goes_in_pieces(bed, family):
    bed.configure(flows={GROUP[family]: [1]})
    edge = bed.edges[0]
    set_mtu(bed, edge, 9000)
    bed.world.ip(f"link set dev {bed.far(edge)} mtu 9000")
    defer(bed.world.ip, f"link set dev {bed.far(edge)} mtu {edge.link.mtu}")
    for size, count in (2784, 2), (2785, 3), (9000, 7):
        flag = {"frag": IP_DF} if family == 4 else {}
        check_pieces(bed, sized(family, size, **flag), edge, 1500, count)


def test_lone_fragment_expires(bed):
    """Its other half then comes too late, and expires in turn."""
    bed.configure(joins={GROUP[6]: [bed.edges[0].name]})
    for half in outer_fragments(to([SELF], sized(6, 1280)), [640], 77):
        bed.drops("drop_reassembly", [half])


def test_too_big_on_the_way_is_counted(bed):
    """A devmap broadcast would skip the small link without a word."""
    bed.configure(joins={GROUP[6]: [port.name for port in bed.edges]})
    small = [bed.cores[1].name, bed.edges[1].name]
    for name in small:
        set_mtu(bed, bed.ports[name], 1300)
    for nodes in [1], [1, 2, 3], [SELF]:
        ip = to(nodes, sized(6, 1400))
        outputs = [o for o in bed.predict(ip, None).outputs if o.iface not in small]
        moved = bed.run([(ip, Result(outputs, ["drop_too_big"])), to(nodes, sized(6, 1200))])
        equal(moved["too_big_for_edge"], int(nodes == [SELF]), "too_big_for_edge")
    probe = to([1], sized(6, 1400, group="ff18::6d72:6800:2:0"))
    bed.drops("drop_probe", [probe])
