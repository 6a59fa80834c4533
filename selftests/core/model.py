# SPDX-License-Identifier: GPL-2.0
"""A plain reference model of one node, one bit and one vertex at a time, from docs/wire.md."""

import struct
from collections import namedtuple

from lib import packet
from lib.packet import FRAGMENT, HOPOPTS, IPIP, IPV6, ROUTING, patch

LOCAL = "mrh0"
TRANSIT = 0x80
MAX_TLVS = 16
NATIVE_HOP_LIMIT = 32
NOT_ECT, ECT_1, ECT_0, CE = range(4)

# `mac` is the frame's destination, and None on mrh0.
Output = namedtuple("Output", "iface mac packet")


class Drop(Exception):
    pass


class Result:
    """What a packet causes: outputs in any order, and the drop counters that move."""

    def __init__(self, outputs=(), drops=()):
        self.outputs, self.drops = list(outputs), set(drops)


def require(condition, counter):
    if not condition:
        raise Drop(counter)


def is_group(raw):
    return raw[0] == 0xff if len(raw) == 16 else raw[0] >> 4 == 14


def is_link_group(raw):
    return raw[0] == 0xff and raw[1] & 15 <= 2 if len(raw) == 16 else raw[:3] == b"\xe0\0\0"


def is_mapped(raw):
    return raw[:12] == bytes(10) + b"\xff\xff"


def is_routable(raw):
    if len(raw) == 4:
        return raw[0] not in (0, 127) and raw[0] < 224 and raw[:2] != b"\xa9\xfe"
    link_local = raw[0] == 0xfe and raw[1] >> 6 == 2
    return not (is_group(raw) or link_local or is_mapped(raw) or int.from_bytes(raw, "big") <= 1)


def addresses(datagram):
    return (datagram[8:24], datagram[24:40]) if datagram[0] >> 4 == 6 else (
        datagram[12:16], datagram[16:20])


def ip_length(datagram):
    if datagram[0] >> 4 == 6:
        return 40 + int.from_bytes(datagram[4:6], "big")
    return int.from_bytes(datagram[2:4], "big")


def with_length(ip6):
    return patch(ip6, 4, (len(ip6) - 40).to_bytes(2, "big"))


def decremented(datagram):
    if datagram[0] >> 4 == 6:
        return patch(datagram, 7, datagram[7] - 1)
    size = (datagram[0] & 15) * 4
    return packet.with_checksum(patch(datagram[:size], 8, datagram[8] - 1), 10) + datagram[size:]


def ecn_of(ip):
    return ip[1] >> (4 if ip[0] >> 4 == 6 else 0) & 3


def with_ecn(ip, ecn):
    if ip[0] >> 4 == 6:
        return patch(ip, 1, ip[1] & 0xcf | ecn << 4)
    size = (ip[0] & 15) * 4
    return packet.with_checksum(patch(ip[:size], 1, ip[1] & 0xfc | ecn), 10) + ip[size:]


def decapsulated(datagram, outer):
    """RFC 6040, figure 4."""
    inner = ecn_of(datagram)
    require((inner, outer) != (NOT_ECT, CE), "drop_ecn")
    if (inner, outer) in ((ECT_0, ECT_1), (ECT_0, CE), (ECT_1, CE)):
        return with_ecn(datagram, outer)
    return datagram


def flow_hash(datagram):
    source, group = (struct.unpack("!4I", (bytes(10) + b"\xff\xff" + raw)[-16:])
                     for raw in addresses(datagram))
    value = 0
    for a, b in zip(source, reversed(group)):
        value = (value ^ a ^ b) * 0x9e3779b1 & 0xffffffff
        value ^= value >> 15
    return value


def encode_tree(children):
    """A tree is a list of (id, children); the result lists [id, first, end] for each vertex."""
    vertices = []

    def place(siblings):
        own = [[node, 0, 0] for node, _ in siblings]
        vertices.extend(own)
        for vertex, (_, below) in zip(own, siblings):
            vertex[1] = len(vertices)
            place(below)
            vertex[2] = len(vertices)

    place(children)
    return vertices


def pack_tree(vertices):
    return b"".join(struct.pack("!HBB", *vertex) for vertex in vertices)


def format_tree(children):
    return ",".join(f"{node}({format_tree(below)})" if below else str(node)
                    for node, below in children)


def children_of(vertices, first, end):
    """The indexes of the children in the block [first, end); their blocks must divide the rest."""
    if first == end:
        return []
    stop = cursor = vertices[first][1]
    require(first < stop <= end, "drop_bad_tree")
    for _, start, last in vertices[first:stop]:
        require(start == cursor and last & ~TRANSIT >= start, "drop_bad_tree")
        cursor = last & ~TRANSIT
    require(cursor == end, "drop_bad_tree")
    return range(first, stop)


class Node:
    """`route` gives the (interface, MAC) towards a SID, or None."""

    def __init__(self, node_id, sids, route, bsl=256, vias=None, flows=None, trees=None,
                 joins=None, subdomain=0, kinds=(packet.BITSTRING, packet.STEERING), owned=()):
        self.id, self.sids, self.route, self.bsl = node_id, sids, route, bsl
        self.subdomain, self.kinds = subdomain, kinds
        self.vias = vias or {}    # node: the node that takes its bit
        self.flows = flows or {}  # group, or (group, source): nodes
        self.trees = trees or {}  # group: tree
        self.joins = joins or {}  # group: interfaces
        self.owned = {sids[node_id], *owned}

    def config(self):
        lines = [f"node {node} {sid}" for node, sid in self.sids.items()]
        lines += [f"bsl {self.bsl}", f"subdomain {self.subdomain}",
                  "routing-types {} {}".format(*self.kinds)]
        lines += [f"via {via} to {node}" for node, via in self.vias.items()]
        for key, nodes in self.flows.items():
            name = key if isinstance(key, str) else " from ".join(key)
            lines.append(f"flow {name} to {','.join(map(str, nodes))}")
        lines += [f"flow {group} tree {format_tree(tree)}" for group, tree in self.trees.items()]
        return lines + [f"join {group} on {iface}" for group, ifaces in self.joins.items()
                        for iface in ifaces]

    def _send(self, result, node, copy):
        way = self.route(self.sids[node]) if node != self.id else None
        if way:
            result.outputs.append(Output(*way, patch(copy, 24, packet.pack(self.sids[node]))))
        else:
            result.drops.add("drop_no_route")

    def _neighbor(self, node):
        via = self.vias.get(node)
        return via if via and self.route(self.sids[via]) else node

    def _replicate(self, result, copy, at, nodes):
        """RFC 8279 6.5."""
        shares = {}
        for node in nodes:
            if node in self.sids:
                shares.setdefault(self._neighbor(node), []).append(node)
            else:
                result.drops.add("drop_unknown_node")
        for neighbor, share in shares.items():
            self._send(result, neighbor, patch(copy, at + 24, packet.bitstring(share, self.bsl)))

    def _steer(self, result, copy, at, vertices, children):
        for index in children:
            if vertices[index][0] in self.sids:
                self._send(result, vertices[index][0], patch(copy, at + 21, index))
            else:
                result.drops.add("drop_unknown_node")

    def _check(self, ip6, at):
        """Returns the MRH and its bitstring or tree."""
        require(len(ip6) >= at + 24 and len(ip6) >= at + (ip6[at + 1] + 1) * 8, "drop_truncated")
        header = ip6[at:at + (ip6[at + 1] + 1) * 8]
        require(is_routable(ip6[8:24]), "drop_bad_source")
        require(header[3] < 0x80, "drop_x_flag")
        tlv = header[3] * 4
        require(24 < tlv <= len(header), "drop_bad_header")
        data, mser = header[24:tlv], header[4:20]
        require(header[2] != self.kinds[0] or len(data) * 8 == self.bsl, "drop_unknown_bsl")
        require(header[20] == self.subdomain, "drop_unknown_subdomain")
        require(not is_link_group(mser) if is_group(mser) else is_routable(mser), "drop_scope")
        for _ in range(MAX_TLVS):
            if tlv < len(header):
                tlv += 2 + (header + b"\0")[tlv + 1] if header[tlv] else 1
        require(tlv <= len(header), "drop_bad_tlv")
        return header, data

    @staticmethod
    def _unwrap(inner, protocol, mser):
        version, size = (6, 40) if protocol == IPV6 else (4, 20)
        require(len(inner) >= size and inner[0] >> 4 == version, "drop_bad_datagram")
        source, group = addresses(inner)
        if version == 4:
            size = (inner[0] & 15) * 4
            require(size >= 20 and not packet.checksum(inner[:size]) and is_group(group),
                    "drop_bad_datagram")
        require(size <= ip_length(inner) <= len(inner) and not is_mapped(source),
                "drop_bad_datagram")
        require(packet.mser_of(packet.unpack(group)) == mser, "drop_bad_datagram")
        require(not is_link_group(group), "drop_scope")
        require(is_routable(source), "drop_bad_source")
        return inner[:ip_length(inner)]

    def _carried(self, ip6, at, header):
        """The datagram that an egress delivers, or None for a piece of one."""
        rest = ip6[at + len(header):]
        if header[0] in (IPIP, IPV6):
            return decapsulated(self._unwrap(rest, header[0], header[4:20]), ecn_of(ip6))
        if header[0] == FRAGMENT and rest[:1] in (bytes([IPIP]), bytes([IPV6])):
            return None
        field = max((offset for _, offset in packet.headers(ip6) if offset < at), default=6)
        return with_length(patch(patch(ip6[:at], field, header[0]), 24, header[4:20]) + rest)

    def _deliver(self, datagram, ifaces):
        group = packet.destination_of(datagram)
        return [Output(iface, None if iface == LOCAL else packet.group_mac(group), datagram)
                for iface in ifaces]

    def _egress(self, result, datagram, members_only):
        group = packet.destination_of(datagram)
        if members_only and group not in self.joins:
            return
        require(is_group(packet.pack(group)) or group in self.owned, "drop_not_owner")
        result.outputs += self._deliver(datagram, self.joins.get(group, [LOCAL]))

    def _endpoint(self, result, ip6, at):
        require(ip_length(ip6) <= len(ip6), "drop_truncated")
        ip6 = ip6[:ip_length(ip6)]
        header, data = self._check(ip6, at)
        copy = patch(ip6, 7, max(ip6[7] - 1, 0))
        if header[2] == self.kinds[0]:
            base, bits = header[21] * self.bsl, int.from_bytes(data, "big")
            require(any(base < node <= base + self.bsl for node in self.sids), "drop_unknown_set")
            require(bits, "drop_empty_bitstring")
            nodes = [base + bit + 1 for bit in range(bits.bit_length()) if bits >> bit & 1]
            mine, members_only = self.id in nodes, False
            onward = [node for node in nodes if node != self.id]
            if ip6[7] > 1:
                self._replicate(result, copy, at, onward)
        else:
            vertices = list(struct.iter_unpack("!HBB", data))
            require(header[21] < len(vertices), "drop_bad_tree")
            node, first, end = vertices[header[21]]
            require(node == self.id and header[21] < first <= end & ~TRANSIT <= len(vertices),
                    "drop_bad_tree")
            onward = children_of(vertices, first, end & ~TRANSIT)
            mine, members_only = not end & TRANSIT, bool(onward)
            if ip6[7] > 1:
                self._steer(result, copy, at, vertices, onward)
        if onward and ip6[7] <= 1:
            result.drops.add("drop_hop_limit")
        datagram = mine and self._carried(ip6, at, header)
        if datagram:
            self._egress(result, datagram, members_only)

    def from_core(self, ip6):
        """For a packet addressed to this node's SID."""
        result, at = Result(), packet.mrh_offset(ip6 + bytes(8), self.kinds)
        try:
            if at is not None:
                self._endpoint(result, ip6, at)
        except Drop as drop:
            result.drops.add(str(drop))
        return result

    def _wrap(self, datagram, local, **fields):
        """The packet that goes into the domain, and where its MRH starts."""
        value, group = flow_hash(datagram), packet.destination_of(datagram)
        fields.update(subdomain=self.subdomain, entropy=value & 0x3fff)
        six = datagram[0] >> 4 == 6
        if six and local and datagram[7] + 1 >= NATIVE_HOP_LIMIT:
            field, at = (40, 48 + datagram[41] * 8) if datagram[6] == HOPOPTS else (6, 40)
            protocol = datagram[field]
            if (datagram[at] if protocol == FRAGMENT else protocol) not in (IPIP, IPV6):
                header = packet.mrh(protocol, group, **fields)
                return with_length(patch(datagram[:at], field, ROUTING) + header +
                                   datagram[at:]), at
        tclass = int.from_bytes(datagram[:2], "big") >> (4 if six else 0) & 0xff
        header = packet.mrh(IPV6 if six else IPIP, group, **fields)
        return packet.ipv6(self.sids[self.id], "::", ROUTING, header + datagram, tclass=tclass,
                           label=value >> 12), 40

    def from_edge(self, datagram, iface):
        """For a valid datagram that fits, from an edge or from mrh0."""
        result, datagram = Result(), decremented(datagram)
        source, group = packet.source_of(datagram), packet.destination_of(datagram)
        nodes = {*self.flows.get(group, ()), *self.flows.get((group, source), ())} - {self.id}
        for index in {(node - 1) // self.bsl for node in nodes}:
            copy, at = self._wrap(datagram, iface == LOCAL, data=bytes(self.bsl // 8), index=index,
                                  kind=self.kinds[0])
            self._replicate(result, copy, at, [n for n in nodes if (n - 1) // self.bsl == index])
        if group in self.trees:
            vertices = encode_tree(self.trees[group])
            copy, at = self._wrap(datagram, iface == LOCAL, data=pack_tree(vertices),
                                  kind=self.kinds[1])
            self._steer(result, copy, at, vertices, children_of(vertices, 0, len(vertices)))
        result.outputs += self._deliver(datagram, set(self.joins.get(group, ())) - {iface})
        return result
