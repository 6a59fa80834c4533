# SPDX-License-Identifier: GPL-2.0
"""The steering sub-type."""

import random
import struct

import model
from lib import cases, check, env, equal, packet, wait
from model import LOCAL, TRANSIT, Output, Result, encode_tree, pack_tree
from testbed import GROUP, NO_ROUTE, SELF, carry, datagram, sid_behind, spread


def leaves(*nodes):
    return [(node, []) for node in nodes]


def steered(vertices, inner=None, index=None, **fields):
    """A packet with these vertices, addressed to the node's own."""
    if index is None:
        index = [vertex[0] for vertex in vertices].index(SELF)
    return carry(pack_tree(vertices), inner, kind=packet.STEERING, index=index, **fields)


def random_tree(rng, nodes, depth=40):
    """Anything from a star to a long chain."""
    root, reach = [], rng.choice([1, 3, 1000])
    places = [(root, 0)]
    for node in nodes:
        siblings, level = rng.choice(places[-reach:] if rng.random() < 0.7 else places[:3])
        siblings.append((node, []))
        if level < depth:
            places.append((siblings[-1][1], level + 1))
    return root


def test_tree_bytes(bed):
    """Written out, so that the model's encoder is not the only witness."""
    tree = [(2, [(3, []), (4, leaves(6))])]
    bed.configure(trees={GROUP[6]: tree})
    data = bytes.fromhex("0002 0104  0003 0303  0004 0304  0006 0404")
    equal(pack_tree(encode_tree(tree)), data, "the model's tree")
    ip = datagram(ttl=64)
    header = packet.mrh(packet.UDP, GROUP[6], data, kind=packet.STEERING,
                        entropy=model.flow_hash(ip) & 0x3fff)
    copy = packet.ipv6(packet.source_of(ip), sid_behind(2, 2), packet.ROUTING, header + ip[40:], 63)
    bed.run([(ip, Result([Output(*bed.route(sid_behind(2, 2)), copy)]))], LOCAL)


def test_tree_transit(bed):
    """Children are addressed themselves, whatever `via` says."""
    bed.configure(vias={1: 2, 3: 2})
    trees = [[(SELF, leaves(1))], [(SELF, leaves(1, 2, 3, 4))],
             [(7, [(8, leaves(9)), (SELF, [(1, leaves(2)), (3, leaves(4, 6))])])]]
    bed.run([steered(encode_tree(tree), inner) for tree in trees
             for inner in (None, datagram(4))], in_xdp=True)
    bed.run([steered(encode_tree(trees[1]), tlvs=b"\x7c\x03abc", before=[(packet.HOPOPTS, b"")])])
    bed.drops("drop_hop_limit", [steered(encode_tree(trees[1]), ttl=1)])


@cases(family=(6, 4))
def test_tree_delivery(bed, family):
    """A leaf delivers; an inner vertex only as a member, and not when marked as transit."""
    leaf, inner = encode_tree(leaves(SELF)), encode_tree([(SELF, leaves(1, 2))])
    marked = [[SELF, 1, 3 | TRANSIT], *inner[1:]]
    trials = [steered(vertices, datagram(family)) for vertices in (leaf, inner, marked)]
    bed.configure()
    bed.run(trials)
    bed.configure(joins={GROUP[family]: [bed.edges[0].name]})
    bed.run(trials)

    bed.configure()
    receiver = bed.listen(GROUP[family])
    wait(lambda: bed.send(trials[1]) or receiver.poll(), "delivery to a member socket")


def test_tree_with_unreachable_children(bed):
    bed.configure({**spread([1, 2]), 3: sid_behind(NO_ROUTE, 3)})
    for children in [77], [0], [1, 77, 2], [3], [1, 3, 2]:
        bed.run([steered(encode_tree([(SELF, leaves(*children))]))])


def test_bad_trees(bed):
    bed.configure(joins={GROUP[6]: [bed.edges[0].name]})
    good = [[SELF, 1, 5], [1, 3, 4], [2, 4, 5], [3, 4, 4], [4, 5, 5]]
    bed.run([steered(good)])

    def changed(index, *vertex):
        return steered(good[:index] + [vertex] + good[index + 1:], index=0)

    bed.drops("drop_bad_tree", [
        steered(good, index=5), steered(good, index=255),  # no such vertex
        steered(good, index=1),                            # another node's
        changed(0, SELF, 0, 5),                            # itself as a child
        steered([[1, 1, 2], [SELF, 0, 2]]),                # backward
        changed(0, SELF, 1, 6), changed(0, SELF, 6, 6), changed(0, SELF, 1, 127),  # outside
        changed(0, SELF, 3, 2),                            # ends before it starts
        changed(1, 1, 1, 4), changed(1, 1, 0, 4),          # a child that holds itself
        changed(1, 1, 3, 5), changed(2, 2, 3, 5),          # overlapping subtrees
        changed(1, 1, 3, 3), changed(2, 2, 4, 4),          # a gap
        changed(2, 2, 4, 6), changed(1, 1, 6, 6),          # beyond the parent's block
    ])


def test_widest_tree(bed):
    nodes = range(6, 126)
    bed.configure(spread(nodes))
    bed.run([steered(encode_tree([(SELF, leaves(*nodes[:64]))]))], in_xdp=True)
    bed.run([steered(encode_tree([(SELF, leaves(*nodes))]))])


def test_random_trees(bed):
    rng = random.Random(env.SEED)
    ids = rng.sample(range(6, 65536), 120)
    trees = {f"ff3e::1:{i:x}": random_tree(rng, rng.sample(ids, rng.choice([1, 7, 30, 100])))
             for i in range(1, 5 if env.IN_VM else 20)}
    bed.configure(spread(ids), trees=trees, joins={GROUP[4]: [bed.edges[0].name]})
    for port in LOCAL, bed.edges[0]:
        bed.run([datagram(group=group) for group in trees], port)
    trials = []
    for _ in range(25 if env.IN_VM else 200):
        nodes = rng.sample(ids, rng.randint(1, 120))
        nodes.insert(min(rng.randint(0, 4), rng.randint(0, len(nodes))), SELF)
        trials.append(steered(encode_tree(random_tree(rng, nodes)),
                              rng.choice([None, datagram(6), datagram(4)])))
    for start in range(0, len(trials), 25):
        bed.run(trials[start:start + 25])


def test_large_tree_is_split(bed):
    """Followed through the model of every node, the packets reach each member once."""
    rng = random.Random(env.SEED)
    ids = range(6, 406)
    sids = spread(ids)
    bed.configure(sids, trees={GROUP[6]: random_tree(rng, ids, depth=12)})
    owner = {address: node for node, address in sids.items()}
    served = []

    def follow(ip):
        node = owner[packet.destination_of(ip)]
        peer = model.Node(node, sids, bed.route, joins={GROUP[6]: [LOCAL]})
        result = peer.from_core(ip)
        equal(result.drops, set(), f"drops at node {node}")
        for output in result.outputs:
            served.append(node) if output.iface == LOCAL else follow(output.packet)

    def all_served(got):
        while got:
            follow(got.pop().packet)
        return len(served) >= len(ids)

    bed.send(datagram(), bed.edges[0])
    bed.gather(all_served, "packets for every member")
    bed.moved()
    all_served(bed.collect())
    equal(sorted(served), list(ids), "the members served")


def test_mutated_trees(bed):
    """Whatever a header says, the node does as the model, whose copies the vertices bound."""
    rng = random.Random(env.SEED)
    bed.configure(spread(range(1, 20)))
    trials = []
    for _ in range(100 if env.IN_VM else 1000):
        vertices = encode_tree([(SELF, random_tree(rng, rng.sample(range(6, 20), 10)))])
        for _ in range(rng.randint(1, 2)):
            rng.choice(vertices)[rng.randint(1, 2)] = rng.choice([*range(13), 127, 128, 139, 255])
        trials.append(steered(vertices))
        reached = reachable(trials[-1][64:64 + 4 * len(vertices)])
        check(len(reached) == len(set(reached)), "a vertex is reached twice")
    bed.run(trials, other_drops=True)


def reachable(data):
    vertices, reached = list(struct.iter_unpack("!HBB", data)), [0]
    for index in reached:
        _, first, end = vertices[index]
        try:
            if index < first <= end & ~TRANSIT <= len(vertices):
                reached += model.children_of(vertices, first, end & ~TRANSIT)
        except model.Drop:
            pass
    return reached
