# SPDX-License-Identifier: GPL-2.0
"""From an edge or a local application into the domain; sizes and offloads."""

import bpfmaps
import model
from lib import Sender, cases, check, defer, equal, packet, sid, wait, wait_equal
from lib.packet import FRAGMENT, HOPOPTS, IP_DF, IP_MF, IPIP, IPV6, ROUTING, UDP
from model import LOCAL, Result
from testbed import GROUP, SELF, SOURCE, datagram, spread, to

OVERHEAD = 40 + 56  # with the default BSL
FLOWS = {group: [1, 2, 3] for group in GROUP.values()}


def sized(family, size, **fields):
    data = bytes(i % 251 for i in range(size - (48 if family == 6 else 28)))
    return datagram(family, data, **fields)


def lan_source(bed, family):
    return bed.far(bed.edges[0]).address(family)


@cases(family=(6, 4), source=("edge", "local"))
def test_ingress(bed, family, source):
    """Several sets, a shared neighbor, and both edges; never back to the input."""
    bed.configure(spread([1, 2, 3, 300, 301, 1000]), vias={2: 1, 301: 1},
                  flows={group: [1, 2, 3, 300, 301, 1000] for group in GROUP.values()},
                  joins={group: [port.name for port in bed.edges] for group in GROUP.values()})
    trials = [datagram(family), datagram(family, b""), datagram(family, ttl=2, tclass=0xb9),
              datagram(family, ttl=255), sized(family, 1500 - OVERHEAD)]
    if family == 4:
        trials += [datagram(4, options=packet.ROUTER_ALERT4), datagram(4, frag=IP_DF),
                   datagram(4, bytes(16), frag=IP_MF), datagram(4, frag=3)]
    else:
        trials.append(datagram(6, label=0xabcde))
    moved = bed.run(trials, LOCAL if source == "local" else bed.edges[0])
    equal(moved[f"rx_{source}"], len(trials), f"rx_{source}")


@cases(family=(6, 4))
def test_ingress_on_the_fast_path(bed, family):
    """To one neighbor, to several, and to an edge as well."""
    for nodes, edges in ([1], []), ([1, 2, 4], []), ([1, 2, 4], [bed.edges[1].name]):
        bed.configure(flows={GROUP[family]: nodes}, joins={GROUP[family]: edges})
        bed.run([datagram(family), sized(family, 1400)], bed.edges[0], in_xdp=True)


@cases(engine=("xdp", "tc"))
def test_forwarding_writes_only_per_cpu(bed):
    """No other map differs afterwards, so two cores share no write."""
    bed.configure(flows={GROUP[6]: [1, 2, 3]}, joins={GROUP[6]: [bed.edges[1].name]})

    def traffic():
        bed.run([to([1]), to([1, 2, 3]), to([1, SELF], datagram())], in_xdp=True)
        bed.run([datagram()], bed.edges[0], in_xdp=True)

    traffic()
    program = next(hook[2] for hook in bed.node.hooks() if hook[:2] == (bed.cores[0].name, "tc"))
    before = bpfmaps.shared_state(program)
    traffic()
    after = bpfmaps.shared_state(program)
    check({"mrh1_root", "mrh1_flows", "mrh1_quiet"} <= before.keys(), f"read only {list(before)}")
    # The agent may meanwhile delete what earlier cases have left.
    equal([name for name in before if not after[name].items() <= before[name].items()], [],
          "maps that changed")


def test_ingress_trims_frame_padding(bed):
    bed.configure(flows=FLOWS)
    short = [datagram(4, b"x"), datagram(6, b"x")]
    bed.run([(ip + bytes(17), bed.predict(ip, bed.edges[0])) for ip in short], bed.edges[0])


def test_ingress_extension_headers(bed):
    """Native: the MRH follows a Hop-by-Hop header, and protocols 4 and 41 are wrapped."""
    bed.configure(flows=FLOWS)
    segment = packet.udp(SOURCE[6], GROUP[6], b"hello")
    payloads = [
        (HOPOPTS, packet.options_header(UDP, b"\x1e\x02hi") + segment),
        (HOPOPTS, packet.options_header(UDP, b"\x1e\xfc" + b"y" * 252) + segment),
        (packet.DSTOPTS, packet.options_header(UDP) + segment),
        (FRAGMENT, packet.fragment_header(UDP, 0, True, 9) + bytes(16)),
        (FRAGMENT, packet.fragment_header(IPV6, 8, False, 10) + bytes(16)),
        (HOPOPTS, packet.options_header(IPIP) + datagram(4)),
        (IPV6, datagram(6)), (IPIP, datagram(4)), (packet.NONE, b""),
    ]
    for port in LOCAL, bed.edges[0]:
        bed.run([packet.ipv6(SOURCE[6], GROUP[6], *payload) for payload in payloads], port)


@cases(family=(6, 4))
def test_source_specific_flow(bed, family):
    group, source = GROUP[family], lan_source(bed, family)
    bed.configure(flows={(group, source): [1, 2]})
    bed.run([datagram(family, source=source)], bed.edges[0])
    bed.drops("drop_no_flow", [datagram(family)], bed.edges[0])
    bed.configure(flows={(group, source): [1, 2], group: [3]})
    bed.run([datagram(family, source=source), datagram(family)], bed.edges[0])


def test_flow_commands(bed):
    bed.configure()
    bed.agent.mrh(f"flow add {GROUP[6]} to 1,3-4")
    bed.model.flows[GROUP[6]] = [1, 3, 4]
    bed.run([datagram()], bed.edges[0])
    bed.agent.mrh(f"flow del {GROUP[6]}")
    bed.drops("drop_no_flow", [datagram()], bed.edges[0])


def test_directed_replication_ingress(bed):
    target = "2001:db8:77::1"
    bed.configure(flows={target: [1, 2]})
    bed.run([datagram(source=sid(SELF), group=target)], LOCAL)


@cases(family=(6, 4))
def test_local_member_hears_once(bed, family):
    """A local sender and a LAN's, though the flow names this node too."""
    bed.configure(flows={group: [1, SELF] for group in GROUP.values()})
    receiver = bed.listen(GROUP[family])
    Sender(bed.node, GROUP[family]).deliver([receiver])
    Sender(bed.world, GROUP[family], lan_source(bed, family),
           bed.far(bed.edges[0])).deliver([receiver])


def test_ingress_refusals(bed):
    edge = bed.edges[0]
    bed.configure(flows=FLOWS, joins={group: [bed.edges[1].name] for group in GROUP.values()})
    for port in edge, LOCAL:
        bed.drops("drop_ttl_1", [datagram(6, ttl=1), datagram(4, ttl=1)], port)
        bed.drops("drop_no_flow", [datagram(6, group="ff3e::7"), datagram(4, group="239.7.7.7")],
                  port)
    bed.drops("drop_bad_source", [datagram(6, source="fe80::1"), datagram(6, source="::"),
                                  datagram(4, source="169.254.1.1"), datagram(4, source="0.0.0.0"),
                                  datagram(4, source="224.1.1.1")], edge)
    # Groups of the link, and plain multicast on other links, are none of the node's business.
    bed.run([(datagram(6, group="ff02::99"), Result()), (datagram(6, group="ff32::99"), Result()),
             (datagram(4, group="224.0.0.251"), Result())], edge)
    for port in bed.cores[0], bed.outside:
        bed.run([(datagram(6), Result()), (datagram(4), Result())], port)
    equal(bed.errors(), [], "ICMP errors")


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
    """RFC 2473 7.1."""
    bed.configure(flows=FLOWS)
    big = sized(6, 1501 - OVERHEAD, source=lan_source(bed, 6))
    bed.drops("drop_too_big", [big], bed.edges[0])
    code, mtu, quoted = bed.provoke(big, 2, bed.edges[0])
    equal((code, mtu), (0, 1500 - OVERHEAD), "code and MTU")
    equal(quoted[8:], big[8:1232], "the quoted datagram, past its hop limit")


def test_ipv4_with_df_goes_in_halves(bed):
    """It may be neither fragmented nor, being multicast, answered with an error."""
    bed.configure(flows={GROUP[4]: [1]})
    for size in 1501 - OVERHEAD, 1500:
        check_halves(bed, sized(4, size, source=lan_source(bed, 4), frag=IP_DF), bed.edges[0], 1500)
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
    check_halves(bed, big, LOCAL if source == "local" else bed.edges[0], 1280)
    if source == "edge":
        equal(bed.provoke(sized(6, 1281, source=lan_source(bed, 6)), 2, bed.edges[0])[1], 1280,
              "the MTU in Packet Too Big")


def check_halves(bed, big, port, mtu):
    """The datagram must leave in the encapsulated form, as two fragments of the outer packet."""
    bed.send(big, port)
    pieces = sorted((o.packet for o in bed.gather(lambda got: len(got) >= 2, "two fragments")),
                    key=lambda ip: ip[OVERHEAD + 2:OVERHEAD + 4])
    whole = bed.predict(big, bed.edges[0]).outputs[0].packet
    ident, split = pieces[0][OVERHEAD + 4:OVERHEAD + 8], len(pieces[0]) - OVERHEAD - 8
    equal(pieces, outer_fragments(whole, split, int.from_bytes(ident, "big")), "the fragments")
    check(max(map(len, pieces)) <= mtu, "a fragment exceeds the MTU")


def outer_fragments(whole, split, ident):
    head, inner = packet.patch(whole[:OVERHEAD], 40, FRAGMENT), whole[OVERHEAD:]
    return [model.with_length(head + packet.fragment_header(whole[40], offset, not offset, ident) +
                              part)
            for offset, part in ((0, inner[:split]), (split, inner[split:]))]


@cases(family=(6, 4))
def test_reassembly(bed, family):
    """In either order and interleaved, while each fragment also goes on as it is."""
    bed.configure(joins={GROUP[family]: [bed.edges[0].name]})
    whole = [to([SELF, 1], sized(6, size) if family == 6 else sized(4, size + 220, frag=IP_DF))
             for size in (1280, 1279)]
    delivered = [[o for o in bed.predict(ip, None).outputs if o.iface == bed.edges[0].name]
                 for ip in whole]
    (a1, a2), (b1, b2) = (outer_fragments(ip, split, 10 * family + split)
                          for ip, split in zip(whole, (640, 1200)))
    moved = bed.run([a1, b2, (a2, Result(bed.predict(a2, None).outputs + delivered[0])),
                     (b1, Result(bed.predict(b1, None).outputs + delivered[1]))])
    equal(moved["reassembled"], 2, "reassembled")


def test_lone_fragment_expires(bed):
    """Its other half then comes too late, and expires in turn."""
    bed.configure(joins={GROUP[6]: [bed.edges[0].name]})
    for half in outer_fragments(to([SELF], sized(6, 1280)), 640, 77):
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
        bed.run([(ip, Result(outputs, ["drop_too_big"])), to(nodes, sized(6, 1200))])


@cases(family=(6, 4), source=("edge", "local"), pending=("checksum", "gso"))
def test_offloads(bed, family, source, pending):
    """A socket leaves checksum and segmentation pending; on a wire, both must be done right."""
    group = GROUP[family]
    bed.configure(flows=FLOWS, joins={group: [bed.edges[1].name]})
    for port in [*bed.cores, bed.edges[1]]:
        bed.node.offload(port, "tx", False)
        defer(bed.node.offload, port, "tx", True)
    if source == "local":
        address = bed.edges[0].address(family)
        sender = Sender(bed.node, group, address, LOCAL)
    else:
        address = lan_source(bed, family)
        sender = Sender(bed.world, group, address, bed.far(bed.edges[0]))
    sent = sender.send_gso(6) if pending == "gso" else sender.send(3, size=101)

    segments = [packet.udp(address, group, data, source_port=sender.sock.getsockname()[1])
                for data in sent]
    got = bed.gather(lambda got: len(got) >= 4 * len(segments), "every segment on every link")
    for port in [*bed.cores, bed.edges[1]]:
        equal(sorted(transport(o.packet) for o in got if o.iface == port.name), sorted(segments),
              f"the UDP segments on {port}")


def transport(ip):
    """The innermost payload, with every length and the IPv4 checksum checked on the way."""
    equal(model.ip_length(ip), len(ip), "the IP length")
    check(ip[0] >> 4 == 6 or not packet.checksum(ip[:20]), "wrong IPv4 checksum")
    protocol, payload = packet.upper_layer(ip)
    check(protocol != ROUTING, "a cut-off header")
    return transport(payload) if protocol in (IPIP, IPV6) else payload
