# SPDX-License-Identifier: GPL-2.0
"""The bitstring sub-type at a segment endpoint: replication, and delivery."""

import random

import model
from lib import (Receiver, cases, check, defer, env, equal, host_only, packet, samples, sid, wait,
                 wait_equal)
from lib.packet import DSTOPTS, HOPOPTS
from model import LOCAL, Output, Result
from testbed import BY_EDGE, GROUP, NO_ROUTE, SELF, SOURCE, datagram, sid_behind, spread, to

# A reload costs too much in an emulator to try all 64 there.
BSLS = (32, 96, 512, 2016, 2048) if env.IN_VM else range(32, 2049, 32)


def forms():
    """What to(nodes, inner) takes for the native form and for both encapsulated ones."""
    return [None, datagram(6), datagram(4)]


def test_vectors(bed):
    vectors = samples.vectors("mrh-bitstring.json")
    check(vectors, "no vectors")
    for vector in vectors:
        bed.load(vector["config"])
        ip, copies = bytes.fromhex(vector["in"]), map(bytes.fromhex, vector["copies"])
        outputs = [Output(*bed.route(sid(1)), copy) for copy in copies]
        if vector["delivers"]:
            inner = ip[48 + ip[41] * 8:]
            native = packet.ipv6(packet.source_of(ip), packet.unpack(ip[44:60]), ip[40], inner,
                                 ttl=ip[7])
            outputs.append(Output(LOCAL, None, native if ip[40] == packet.UDP else inner))
        bed.run([(ip, Result(outputs))], other_drops=True)


def test_one_copy_per_neighbor(bed):
    bed.configure(vias={1: 6, 2: 6, 7: 3})
    sets = [[1], [1, 2], [1, 2, 6], [1, 3], [3, 4, 7], [1, 2, 3, 4, 6, 7, 8, 9]]
    bed.run([to(nodes, inner) for nodes in sets for inner in forms()], in_xdp=True)


def test_copy_back_out_of_the_input(bed):
    bed.configure()
    for port in bed.cores:
        bed.run([to([1]), to([2]), to([3]), to([1, 2, 3])], port, in_xdp=True)


def test_neighbors_on_one_interface(bed):
    """Behind three gateways, and two behind the same one."""
    bed.configure({1: sid_behind(1, 1), 2: sid_behind(1, 2), 3: sid_behind(4, 3),
                   4: sid_behind(7, 4), 6: sid_behind(2, 6)})
    sets = [[1, 2], [1, 3], [2, 3, 4], [1, 2, 3, 4], [1, 4, 6], [3, 4]]
    bed.run([to(nodes) for nodes in sets * 5], in_xdp=True)


def test_every_bsl(bed):
    for bsl in BSLS:
        first, last = [1, 8, 9, bsl // 2 + 1, bsl - 1, bsl], [2 * bsl + 1, 3 * bsl]
        bed.configure(spread(first + last), bsl=bsl, vias={bsl: 1, 9: bsl - 1},
                      flows={GROUP[4]: first + last})
        bed.run([to(first, bsl=bsl), to(last, bsl=bsl), to([bsl], bsl=bsl),
                 to([SELF, bsl], datagram(4, group="239.9.9.9"), bsl=bsl)])
        bed.run([datagram(4)], bed.edges[0])


def test_sets(bed):
    """The node's own bit position means another node in every other set."""
    bed.configure(spread([1, 256 + SELF, 257, 512, 65281, 65535]), vias={257: 1, 65535: 512})
    bed.run([to([256 + SELF]), to([257, 256 + SELF, 512]), to([65281, 65535])], in_xdp=True)


def test_subdomain_and_routing_types(bed):
    bed.configure(subdomain=200, kinds=(201, 202), flows={GROUP[6]: [1, 2]})
    bed.run([to([1, 2, SELF], subdomain=200, kind=201, group="ff3e::2")])
    bed.run([datagram()], bed.edges[0])
    bed.drops("drop_unknown_subdomain", [to([1, SELF], kind=201)])
    bed.run([to([1, SELF], subdomain=200)])


def test_fields_carried_unchanged(bed):
    bed.configure()
    marked = packet.patch(to([1, 2, SELF]), 0, b"\x6b\x8f\xed\xcb")
    bed.run([marked, *(to([1, 2], entropy=bits) for bits in (1, 0x3fff, 0x4000, 0xffff))])


def test_tlvs(bed):
    bed.configure()
    tlvs = [b"\0", b"\x7c\x00", b"\x7c\x03abc", b"\0\0\x85\x04wxyz\0", bytes(40),
            b"\x7c\x01x" * 30, (b"\x7c\xfe" + bytes(254)) * 4]
    bed.run([to([1, 2], tlvs=tlv) for tlv in tlvs], in_xdp=True)
    bed.run([to([1, SELF], inner, tlvs=tlv) for tlv in tlvs for inner in forms()])


def test_extension_headers_before(bed):
    bed.configure()
    hop, dest = (HOPOPTS, b"\x1e\x02hi"), (DSTOPTS, b"\x1e\x14" + b"x" * 20)
    chains = [[hop], [dest], [hop, dest], [hop] + [dest] * 7, [(DSTOPTS, b"\x1e\xfc" + b"y" * 252)]]
    bed.run([to(nodes, inner, before=chain) for chain in chains for inner in forms()
             for nodes in ([1], [1, 2], [SELF], [1, 2, SELF])])


def test_hop_limit(bed):
    bed.configure()
    bed.run([to([1, 2], ttl=2), to([1], ttl=255)], in_xdp=True)
    bed.run([to([SELF], inner, ttl=ttl) for ttl in (0, 1) for inner in forms()])
    bed.run([to([1, SELF], ttl=1), to([SELF], datagram(4, ttl=1)), to([SELF], datagram(6, ttl=1))])
    bed.drops("drop_hop_limit", [to([1], ttl=1), to([1, 2], ttl=1), to([1, 2], ttl=0)])


@cases(family=(6, 4))
def test_congestion_marks(bed, family):
    """Every pair of outer and inner ECN field. The copies for other nodes stay as they came."""
    bed.configure(joins={GROUP[family]: [bed.edges[0].name]})
    for nodes in [SELF], [SELF, 1]:
        trials = [model.with_ecn(to(nodes, datagram(family, tclass=0xb8 | inner)), outer)
                  for inner in range(4) for outer in range(4)]
        moved = bed.run(trials)
        equal(moved["drop_ecn"], 1, "drop_ecn")
        if nodes == [SELF] and bed.engine == "xdp":
            equal(moved["xdp_to_tc"], 1, "packets left to tc, which counts the drop")


def test_padding_behind_the_datagram(bed):
    """A probe of a path's MTU has some."""
    bed.configure(joins={group: [bed.edges[0].name] for group in GROUP.values()})
    for nodes in [SELF], [SELF, 1]:
        bed.run([to(nodes, datagram(family) + bytes(900)) for family in (6, 4)])


def test_frame_padding(bed):
    bed.configure(joins={GROUP[4]: [bed.edges[0].name]})
    bed.run([to(nodes, inner) + bytes(9) for nodes in ([1], [1, 2, SELF]) for inner in forms()])


def test_unreachable_nodes(bed):
    """Each costs only its own copy. A `via` without a route is not obeyed."""
    bed.configure({**spread([1, 2, 7]), 3: sid_behind(NO_ROUTE, 3), 4: sid_behind(BY_EDGE, 4)},
                  vias={7: 3})
    bed.drops("drop_no_route", [to([3]), to([4])])
    bed.drops("drop_unknown_node", [to([6]), to([256])])
    bed.run([to([1, 3]), to([1, 2, 4, SELF]), to([1, 2, 200]), to([SELF, 9]), to([7])])


def test_unresolved_neighbor(bed):
    """The first packet waits for neighbor discovery; then XDP takes over."""
    port = bed.cores[1]
    far = bed.far(port)
    bed.gateways[0x40] = (port, far.mac)
    defer(bed.gateways.pop, 0x40)
    bed.node.ip(f"neighbor flush to {far.ip6}", f"route add {sid_behind(0x40, 1)} via {far.ip6}")
    bed.configure({**spread([2]), 1: sid_behind(0x40, 1)})
    wait(lambda: bed.run([to([1, 2])])[f"{bed.engine}_copies"] == 2, "both copies on the fast path")


def test_64_copies(bed):
    nodes = range(6, 70)
    bed.configure(spread(nodes))
    bed.run([to(nodes), to(nodes[1:], datagram(4, bytes(1300)))], in_xdp=True)


@host_only
@cases(engine=("xdp",))
def test_more_sets_than_the_cache_holds(bed):
    """Sets come and go under traffic, and no packet is lost or sent by the wrong set."""
    nodes = range(6, 30)
    bed.configure(spread(nodes))
    rng = random.Random(env.SEED)
    sets = [to(rng.sample(nodes, rng.randint(2, 4))) for _ in range(1500)]
    for _ in range(2):
        bed.exchange([(ip, bed.predict(ip, None)) for ip in sets], None)
    bed.run([to(nodes[:9])], in_xdp=True)


@cases(family=(6, 4))
def test_egress_to_edges(bed, family):
    first, second = (port.name for port in bed.edges)
    other = {6: "ff05::1:3", 4: "232.255.0.1"}[family]
    bed.configure(joins={GROUP[family]: [first, second], other: [second]})
    inners = [datagram(family), datagram(family, group=other), datagram(family, bytes(1300)),
              datagram(family, ttl=1, tclass=0xb8), *[None] * (family == 6)]
    moved = bed.run([to(nodes, inner) for nodes in ([SELF], [SELF, 1, 2]) for inner in inners])
    equal((moved["rx_core"], moved["tx_edge"], moved["tx_local"]),
          (2 * len(inners), 4 * len(inners) - 2, 0), "rx_core, tx_edge and tx_local")


def test_egress_needs_the_own_bit(bed):
    bed.configure(joins={group: [bed.edges[0].name] for group in GROUP.values()})
    bed.run([to([1, 2], inner) for inner in forms()], in_xdp=True)


def test_egress_to_sockets(bed):
    bed.configure()
    receivers = [bed.listen(group) for group in GROUP.values()]
    equal(bed.run([to([SELF], inner) for inner in forms()])["tx_local"], 3, "tx_local")
    for receiver, count in zip(receivers, (2 * bed.rounds, bed.rounds)):
        wait_equal(receiver.poll, [b"hello"] * count, f"what {receiver} got")


def test_directed_replication_egress(bed):
    mine = bed.edges[0].ip6
    bed.configure(owned=[mine])
    receiver = Receiver(bed.node, mine, join=False)
    bed.run([to([1, SELF], group=mine), to([SELF], group=sid(SELF))])
    wait_equal(receiver.poll, [b"hello"] * bed.rounds, f"what {receiver} got")
    bed.drops("drop_not_owner", [to([SELF], group="2001:db8:77::1"),
                                 to([SELF], group=bed.far(bed.edges[0]).ip6)])
    bed.run([to([1, 2], group="2001:db8:77::1")], in_xdp=True)


def test_other_traffic_passes(bed):
    """Unicast to the node, and an MRH on its way to another, are the kernel's."""
    bed.configure()
    receiver = Receiver(bed.node, sid(SELF), join=False)
    passing = packet.patch(to([1, 2, SELF]), 24, packet.pack(sid_behind(1, 1)))
    bed.run([(passing, Result([Output(*bed.route(sid_behind(1, 1)), model.decremented(passing))])),
             (packet.datagram(SOURCE[6], sid(SELF), b"unicast"), Result())])
    receiver.expect([b"unicast"])


def test_random_tables(bed):
    rng = random.Random(env.SEED)
    for _ in range(3 if env.IN_VM else 20):
        bsl = 32 * rng.choice([1, 2, 8, rng.randint(1, 64)])
        sets = [0, *rng.sample(range(1, min(256, 65535 // bsl)), 2)]
        ids = sorted({rng.choice(sets) * bsl + rng.randint(1, bsl) for _ in range(60)} - {SELF})
        neighbors = rng.sample(ids, rng.randint(1, 10))
        gateways = [*range(8), NO_ROUTE]
        bed.configure({node: sid_behind(rng.choice(gateways), node) for node in ids}, bsl=bsl,
                      vias={node: rng.choice(neighbors) for node in ids if rng.random() < 0.8},
                      joins={GROUP[4]: [port.name for port in bed.edges]},
                      flows={"ff3e::f": rng.sample(ids, 12)})
        trials = []
        for _ in range(20):
            index = (rng.choice(ids) - 1) // bsl
            pool = [node for node in [*ids, SELF] if (node - 1) // bsl == index]
            pool.append(index * bsl + rng.randint(1, bsl))
            trials.append(to(rng.sample(pool, rng.randint(1, len(pool))), rng.choice(forms()), bsl,
                             ttl=rng.randint(2, 255), entropy=rng.getrandbits(16)))
        bed.run(trials, rng.choice(bed.cores))
        bed.run([datagram(group="ff3e::f")], rng.choice([LOCAL, *bed.edges]))
