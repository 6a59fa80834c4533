# SPDX-License-Identifier: GPL-2.0
"""From an edge or a local application into the domain, with and without offloads."""

import bpfmaps
import model
from lib import Sender, cases, check, defer, equal, packet, sid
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
        # From mrh0, the hop limit decides between the two forms.
        trials += [datagram(6, ttl=31), datagram(6, ttl=32), datagram(6, label=0xabcde, ttl=64),
                   sized(6, 1500 - OVERHEAD, ttl=64)]
    moved = bed.run(trials, LOCAL if source == "local" else bed.edges[0])
    equal(moved[f"rx_{source}"], len(trials), f"rx_{source}")


@cases(family=(6, 4))
def test_ingress_on_the_fast_path(bed, family):
    """To one neighbor, to several, and to an edge as well."""
    for nodes, edges in ([1], []), ([1, 2, 4], []), ([1, 2, 4], [bed.edges[1].name]):
        bed.configure(flows={GROUP[family]: nodes}, joins={GROUP[family]: edges})
        bed.run([datagram(family), sized(family, 1400)], bed.edges[0], in_xdp=bed.fast_edges)


@cases(engine=("xdp", "tc"))
def test_forwarding_writes_only_per_cpu(bed):
    """No other map differs afterwards, so two cores share no write."""
    bed.configure(flows={GROUP[6]: [1, 2, 3]}, joins={GROUP[6]: [bed.edges[1].name]})

    def traffic():
        bed.run([to([1]), to([1, 2, 3]), to([1, SELF], datagram())], in_xdp=True)
        bed.run([datagram()], bed.edges[0], in_xdp=bed.fast_edges)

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
    bed.run([datagram(source=sid(SELF), group=target, ttl=ttl) for ttl in (16, 64)], LOCAL)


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
