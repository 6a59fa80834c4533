# SPDX-License-Identifier: GPL-2.0
"""One measurement of the data plane: its name, its router's configuration and its packet.

A case is named ENGINE/KIND/COPIES[/OPTION=VALUE...]. Any value may be a list, as in
xdp,tc/transit/1,4/bsl=64,256.

engines  xdp, tc, kmod   mrhd with that engine
         ip6mr           the kernel's multicast routing
         bare, clone     a devmap broadcast, or bpf_clone_redirect(), and nothing else
         receive         an skb that is built and dropped
kinds    transit, tree   core to core, with a bitstring or a steering header
         ingress, egress edge to core, and core to edge (1 copy)
         sparse, sparse-tree   ingress for 20 receivers among 10,000 nodes (COPIES is ignored)
options  bsl=256, frame=BYTES, neighbors=8, links=1 (all neighbors on one interface),
         flows=1 (in the table), active=1 (groups in the traffic), sets=N (random sets of
         neighbors, drawn from N), cores=1, queues=1, xdp_sinks=1 (for any engine)
"""
import itertools
import random
from dataclasses import dataclass, fields, replace
from typing import Iterator

from lib import node_lines, packet, sid

PRODUCT = ('xdp', 'tc', 'kmod')
ENGINES = (*PRODUCT, 'ip6mr', 'bare', 'clone', 'receive')
VM_ONLY = ('kmod', 'ip6mr')
KINDS = ('transit', 'tree', 'ingress', 'egress', 'sparse', 'sparse-tree')

SOURCE = '2001:db8:1::1'
ROUTER_MAC = bytes.fromhex('020000000001')
SOURCE_MAC = bytes.fromhex('020000000002')
ETHERNET, IPV6, UDP = 14, 40, 8
INGRESS_COPIES = (1, 2, 4, 8)
MANY_FLOWS_COPIES = 4
SPARSE_NODES = 10000
SPARSE_RECEIVERS = sorted(random.Random(1).sample(range(2000, SPARSE_NODES), 20))

# The last 32 bits of each group. An ingress has one flow for each number of copies.
TRANSIT_GROUP, EGRESS_GROUP, SPARSE_GROUP, TREE_GROUP = 0x8001, 0x8002, 0x8003, 0x8004
INGRESS_GROUPS = 0x100000


def group(number: int) -> str:
    return f'ff3e::{number >> 16:x}:{number & 0xffff:x}'


def id_list(ids: list[int]) -> str:
    return ','.join(map(str, ids))


@dataclass(frozen=True, order=True)
class Router:
    """What cases must have in common to share a router.

    Every id of the first set is a node. The router is the last, its neighbors are the first, and
    the others lie behind the neighbors in turn.
    """
    engine: str
    bsl: int
    neighbors: int
    links: int
    flows: int
    queues: int
    sparse: bool
    xdp_sinks: bool

    @property
    def id(self) -> int:
        return self.bsl

    def port(self, neighbor: int) -> str:
        return f'out{(neighbor - 1) % self.links}'

    def behind(self, neighbor: int) -> range:
        return range(neighbor, self.id, self.neighbors)

    def receivers(self, copies: int) -> list[list[int]]:
        """For each copy, the neighbor and the last node behind it."""
        return [sorted({n, self.behind(n)[-1]}) for n in range(1, copies + 1)]

    def config(self) -> Iterator[str]:
        yield from (f'engine {self.engine}', f'bsl {self.bsl}', 'learn off', 'core in', 'edge lan')
        yield from (f'core out{n}' for n in range(self.links))
        yield from self._sparse_config() if self.sparse else self._dense_config()

    def _dense_config(self) -> Iterator[str]:
        yield from node_lines(range(1, self.id + 1))
        for n in range(1, self.neighbors + 1):
            yield f'via {n} to {id_list(list(self.behind(n)))}'
        yield f'join {group(EGRESS_GROUP)} from {SOURCE} on lan'
        for copies in INGRESS_COPIES:
            to = id_list(sum(self.receivers(min(copies, self.neighbors)), []))
            for n in range(self.flows if copies == MANY_FLOWS_COPIES else 1):
                yield f'flow {group(INGRESS_GROUPS * copies + n)} from {SOURCE} to {to}'

    def _sparse_config(self) -> Iterator[str]:
        """All is behind neighbor 1, and the tree has four more inner vertices."""
        yield from node_lines(range(1, SPARSE_NODES + 1))
        yield f'via 1 to 1-{self.id - 1},{self.id + 1}-{SPARSE_NODES}'
        yield f'flow {group(SPARSE_GROUP)} from {SOURCE} to {id_list(SPARSE_RECEIVERS)}'
        branches = ','.join(f'{2 + n}({id_list(SPARSE_RECEIVERS[n::4])})' for n in range(4))
        yield f'flow {group(TREE_GROUP)} from {SOURCE} tree 1({branches})'


@dataclass(frozen=True)
class Traffic:
    """A frame, and what must become of it."""
    input: str
    frame: bytes
    copies: int  # 0 for one per neighbor of a random set
    links: int
    length: int  # of each copy
    vary: tuple[int, ...] = (0,) * 6  # struct load_vary


@dataclass(frozen=True)
class Case:
    engine: str
    kind: str
    copies: int
    bsl: int = 256
    frame: int = 0
    neighbors: int = 0
    links: int = 0
    flows: int = 1
    active: int = 1
    sets: int = 0
    cores: int = 1
    queues: int = 1
    xdp_sinks: int = 0

    def __str__(self) -> str:
        options = [f'{field.name}={getattr(self, field.name)}' for field in fields(self)[3:]
                   if getattr(self, field.name) != field.default]
        return '/'.join([self.engine, self.kind, str(self.copies), *options])

    def on(self, engine: str) -> 'Case':
        """The same work for another engine. ip6mr knows no headers, and so only one kind."""
        if engine == 'ip6mr':
            return Case(engine, 'transit', self.copies, frame=self.frame, neighbors=self.neighbors)
        return replace(self, engine=engine)

    def check(self) -> None:
        router = self.router
        rules = {
            f'the engines are {", ".join(ENGINES)}': self.engine in ENGINES,
            f'the kinds are {", ".join(KINDS)}': self.kind in KINDS,
            'copies go from 1 to the number of neighbors': 1 <= self.copies <= router.neighbors,
            'at most 64 neighbors, and fewer than bsl': router.neighbors < min(65, self.bsl),
            'one core or two': self.cores in (1, 2),
            'this engine has only transit': self.engine in PRODUCT or self.kind == 'transit',
            'ip6mr makes at most 32 copies': self.engine != 'ip6mr' or self.copies <= 32,
            'an egress makes 1 copy': self.kind != 'egress' or self.copies == 1,
            f'an ingress makes {INGRESS_COPIES} copies':
                self.kind != 'ingress' or self.copies in INGRESS_COPIES,
        }
        for rule, kept in rules.items():
            if not kept:
                raise ValueError(f'{self}: {rule}')

    @property
    def router(self) -> Router:
        neighbors = self.neighbors or max(8, self.copies)
        return Router(self.engine, self.bsl, neighbors, self.links or neighbors, self.flows,
                      max(self.queues, self.cores), self.kind.startswith('sparse'),
                      bool(self.xdp_sinks) or self.engine in ('xdp', 'bare'))

    @property
    def overhead(self) -> int:
        """The bytes that encapsulation with a bitstring adds."""
        return IPV6 + len(packet.mrh(0, 'ff3e::', bytes(self.bsl // 8)))

    def _datagram(self, number: int) -> bytes:
        payload = self.frame - ETHERNET - self.overhead - IPV6 - UDP if self.frame else 16
        return packet.datagram(SOURCE, group(number), bytes(payload))

    def _from_lan(self, number: int) -> bytes:
        return packet.ethernet(packet.group_mac(group(number)), SOURCE_MAC, self._datagram(number))

    def _from_core(self, number: int, data: bytes, kind: int = packet.BITSTRING) -> bytes:
        header = packet.mrh(packet.IPV6, group(number), data, kind=kind)
        outer = packet.ipv6(sid(self.router.id - 1), sid(self.router.id), packet.ROUTING,
                            header + self._datagram(number))
        return packet.ethernet(ROUTER_MAC, SOURCE_MAC, outer)

    def _tree(self) -> bytes:
        """The router, its neighbors, and the receivers behind them."""
        shares = self.router.receivers(self.copies)
        children, leaves, at = [], [], 1 + len(shares)
        for neighbor, *behind in shares:
            children.append((neighbor, at, at + len(behind)))
            at += len(behind)
            leaves += [(node, at, at) for node in behind]
        return b''.join(node.to_bytes(2, 'big') + bytes([first, end])
                        for node, first, end in [(self.router.id, 1, at), *children, *leaves])

    def _vary_group(self, number: int, *offsets: int) -> tuple[int, ...]:
        return (*offsets, number, self.active if self.active > 1 else 0, 1, self.active)

    def _transit(self) -> Traffic:
        receivers = [] if self.sets else sum(self.router.receivers(self.copies), [])
        if self.engine == 'ip6mr':
            frame = self._from_lan(TRANSIT_GROUP)
        elif self.kind == 'tree':
            frame = self._from_core(TRANSIT_GROUP, self._tree(), packet.STEERING)
        else:
            frame = self._from_core(TRANSIT_GROUP, packet.bitstring(receivers, self.bsl))
        links = min(self.copies, self.router.links)
        if self.sets:
            last_bits = ETHERNET + IPV6 + 24 + self.bsl // 8 - 4
            # The stride is a prime, which spreads a few sets over all that are not empty.
            vary = (last_bits, last_bits, 1, self.sets, 40499, 2 ** self.copies - 1)
            return Traffic('in', frame, 0, links, len(frame), vary)
        vary = self._vary_group(TRANSIT_GROUP, ETHERNET + IPV6 + 16, ETHERNET + self.overhead + 36)
        return Traffic('in', frame, self.copies, links, len(frame), vary)

    def traffic(self) -> Traffic:
        if self.kind == 'ingress':
            number = INGRESS_GROUPS * self.copies
            frame = self._from_lan(number)
            return Traffic('lan', frame, self.copies, min(self.copies, self.router.links),
                           len(frame) + self.overhead, self._vary_group(number, 2, ETHERNET + 36))
        if self.kind == 'egress':
            frame = self._from_core(EGRESS_GROUP, packet.bitstring([self.router.id], self.bsl))
            return Traffic('in', frame, 1, 1, len(frame) - self.overhead)
        if self.kind == 'sparse':
            frame = self._from_lan(SPARSE_GROUP)
            sets = {(node - 1) // self.bsl for node in SPARSE_RECEIVERS}
            return Traffic('lan', frame, len(sets), 1, len(frame) + self.overhead)
        if self.kind == 'sparse-tree':
            frame = self._from_lan(TREE_GROUP)
            header = packet.mrh(0, 'ff3e::', bytes(4 * (5 + len(SPARSE_RECEIVERS))))
            return Traffic('lan', frame, 1, 1, len(frame) + IPV6 + len(header))
        return self._transit()


def parse(name: str) -> list[Case]:
    """The cases that a name stands for."""
    try:
        engines, kinds, copies, *options = name.split('/')
        numbers = {key: [int(value) for value in values.split(',')] for key, values in
                   (option.split('=') for option in [f'copies={copies}', *options])}
        found = [Case(engine, kind, **dict(zip(numbers, values))).on(engine)
                 for engine, kind, *values in
                 itertools.product(engines.split(','), kinds.split(','), *numbers.values())]
    except (TypeError, ValueError):
        raise ValueError(f'{name}: neither a table nor a case; see --help') from None
    for case in found:
        case.check()
    return found
