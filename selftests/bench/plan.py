# SPDX-License-Identifier: GPL-2.0
"""The data plane's tables: which cases each holds, and the targets that they are held to."""
import inspect
from dataclasses import dataclass, replace
from typing import Any, Callable, Iterator, Optional

from case import PRODUCT, VM_ONLY, Case, parse
from rig import Result
from rows import Row, Target, at_least, at_most, exactly

TIME, INSTRUCTIONS = 'ns', 'instructions'
BOTH = (TIME, INSTRUCTIONS)
COPIES = (1, 2, 4, 8, 32)
MISSING = float('nan')
MIB = 1 << 20

# The manual shows where the cost of these goes.
PROFILED = {
    TIME: {'bare/transit/4', 'xdp/transit/4', 'xdp/ingress/4/flows=100000/active=100000'},
    INSTRUCTIONS: {'xdp/transit/1', 'xdp/transit/4', 'xdp/tree/1', 'xdp/ingress/1', 'xdp/egress/1',
                   'tc/transit/4', 'kmod/transit/4', 'ip6mr/transit/4'},
}


class Figures:
    """The results so far, by unit and name. What was not measured is NaN, and meets no target."""

    def __init__(self, results: dict[str, dict[str, Result]]) -> None:
        self.results = results

    def get(self, unit: str, case: Case, key: str = 'cost', default: Any = MISSING) -> Any:
        return self.results.get(unit, {}).get(str(case), {}).get(key, default)

    def cost(self, unit: str, name: str) -> float:
        return self.get(unit, parse(name)[0])

    def ratio(self, label: str, unit: str, names: tuple[str, str],
              target: Optional[Target] = None) -> Row:
        over, under = (self.cost(unit, name) for name in names)
        return Row(f'{label}, in {"time" if unit == TIME else unit}',
                   over / under if over > 0 and under > 0 else MISSING, 'times', target)


Judge = Callable[[Figures], Iterator[Row]]


@dataclass(frozen=True)
class Matrix:
    """Costs, with a line for each shape of case and a column for each engine and unit."""
    title: str
    method: str
    shapes: dict[str, str]
    engines: tuple[str, ...]
    units: tuple[str, ...]
    judge: Judge

    def columns(self) -> list[tuple[str, str]]:
        return [(unit, engine) for unit in self.units for engine in self.engines
                if unit == INSTRUCTIONS or engine not in VM_ONLY]

    def case(self, shape: str, engine: str) -> Case:
        return parse(f'{engine}/{shape}')[0]

    def cases(self, unit: str) -> list[Case]:
        return [self.case(shape, engine) for shape in self.shapes.values()
                for column, engine in self.columns() if column == unit]


MATRICES: dict[str, Matrix] = {}


def matrix(title: str, shapes: dict[str, str], engines: tuple[str, ...] = PRODUCT,
           units: tuple[str, ...] = BOTH) -> Callable[[Judge], Judge]:
    def register(judge: Judge) -> Judge:
        MATRICES[judge.__name__] = Matrix(title, inspect.getdoc(judge), shapes, engines, units,
                                          judge)
        return judge
    return register


def copies_label(count: int) -> str:
    return '1 copy' if count == 1 else f'{count} copies'


def by_copies(shape: str, counts: tuple[int, ...] = COPIES, prefix: str = '') -> dict[str, str]:
    return {prefix + copies_label(count): shape.format(count) for count in counts}


def measured_in(engine: str) -> tuple[str, ...]:
    return (INSTRUCTIONS,) if engine in VM_ONLY else BOTH


def versus(first: str, second: str, shape: str) -> tuple[str, str]:
    return f'{first}/{shape}', f'{second}/{shape}'


@matrix('Transit', by_copies('transit/{}'), ('bare', *PRODUCT, 'ip6mr'))
def transit(figures: Figures) -> Iterator[Row]:
    """174-byte frames at BSL 256 go to one fixed set of receivers. Each neighbor is on a link of
    its own, and each link has one queue."""
    comparisons = [
        ('ip6mr', 'xdp', INSTRUCTIONS, lambda count: at_least(6 if count == 1 else 3.5)),
        ('xdp', 'bare', TIME, lambda count: at_most(1.3) if count >= 4 else None),
        ('tc', 'xdp', TIME, lambda count: at_least(2) if count <= 8 else None),
        ('ip6mr', 'tc', INSTRUCTIONS, lambda count: at_least(1.4)),
        ('ip6mr', 'kmod', INSTRUCTIONS, lambda count: at_least(1)),
    ]
    for first, second, unit, target in comparisons:
        for count in COPIES:
            yield figures.ratio(f'{first} / {second}, {copies_label(count)}', unit,
                                versus(first, second, f'transit/{count}'), target(count))


@matrix('Sinks', {'1 copy': 'transit/1'}, ('bare', 'receive', 'clone'))
def sinks(figures: Figures) -> Iterator[Row]:
    """`receive` builds an skb and drops it; `clone` sends it on with `bpf_redirect()`. A sink's
    cost is all that a copy costs once a router has let go of it: transmission, veth and counter.
    The last rows take it off both sides of the comparison with ip6mr."""
    xdp = {unit: figures.cost(unit, 'bare/transit/1') for unit in BOTH}
    skb = {unit: figures.cost(unit, 'clone/transit/1') - figures.cost(unit, 'receive/transit/1')
           for unit in BOTH}
    for unit in BOTH:
        yield Row('generator, per packet',
                  figures.get(unit, Case('bare', 'transit', 1), 'generator'), unit)
        yield Row('XDP sink, per copy', xdp[unit], unit)
        yield Row('skb sink, per copy', skb[unit], unit)
    for count in COPIES:
        ip6mr = figures.cost(INSTRUCTIONS, f'ip6mr/transit/{count}') - count * skb[INSTRUCTIONS]
        ours = figures.cost(INSTRUCTIONS, f'xdp/transit/{count}') - count * xdp[INSTRUCTIONS]
        yield Row(f'ip6mr / xdp without sinks, {copies_label(count)}, in instructions',
                  ip6mr / ours if ours > 0 else MISSING, 'times')


@matrix('Large frames', by_copies('transit/{}/frame=1400'), ('bare', *PRODUCT, 'ip6mr'))
def large(figures: Figures) -> Iterator[Row]:
    """Transit of 1,400-byte frames."""
    for count in COPIES:
        yield figures.ratio(f'ip6mr / xdp, {copies_label(count)}', INSTRUCTIONS,
                            versus('ip6mr', 'xdp', f'transit/{count}/frame=1400'))


@matrix('Bitstring length', {f'BSL {bits}, {copies_label(count)}': f'transit/{count}/bsl={bits}'
                             for bits in (64, 256, 1024) for count in (1, 4, 8)})
def bsl(figures: Figures) -> Iterator[Row]:
    """Transit of the same datagram, with every id of the set a node."""
    yield from ()


@matrix('Neighbors', {
    '4 of 8 neighbors': 'transit/4',
    '4 of 64 neighbors': 'transit/4/neighbors=64',
    '1 of 8 neighbors': 'transit/1',
    '1 of 64 neighbors': 'transit/1/neighbors=64',
    **by_copies('transit/{}/links=1/neighbors=32', (2, 4, 8, 32), 'one link, '),
})
def neighbors(figures: Figures) -> Iterator[Row]:
    """Transit with neighbors that the packet does not need, and with 32 neighbors on one link."""
    for engine in PRODUCT:
        for unit in measured_in(engine):
            for count in 1, 4:
                shape = f'{engine}/transit/{count}'
                yield figures.ratio(f'{engine}, {copies_label(count)}, 64 neighbors / 8', unit,
                                    (f'{shape}/neighbors=64', shape), at_most(1.2))


EDGES = {**by_copies('ingress/{}', (1, 2, 4, 8), 'ingress, '), 'egress, 1 copy': 'egress/1'}


@matrix('Ingress and egress', EDGES, (*PRODUCT, 'ip6mr'))
def edge(figures: Figures) -> Iterator[Row]:
    """From an edge LAN into the domain, and from the domain to an edge LAN, by an IPv6 (S,G)
    entry. ip6mr forwards the same datagram to as many links."""
    for label, shape in EDGES.items():
        yield figures.ratio(f'ip6mr / xdp, {label}', INSTRUCTIONS, versus('ip6mr', 'xdp', shape),
                            at_least(2.5))


FLOWS = {
    'transit, 1 group': 'transit/4',
    'transit, 100,000 groups': 'transit/4/active=100000',
    'ingress, 1 flow': 'ingress/4',
    'ingress, 1 of 100,000 flows': 'ingress/4/flows=100000',
    'ingress, all 100,000 flows': 'ingress/4/flows=100000/active=100000',
}


@matrix('Many flows', FLOWS)
def flows(figures: Figures) -> Iterator[Row]:
    """Four copies. Where the traffic has 100,000 groups, each packet draws its group at random,
    which is the worst case for the CPU's caches. Memory is the agent's and its BPF maps'."""
    labels = list(FLOWS)
    for engine in PRODUCT:
        for unit in measured_in(engine):
            for many, one, bound in (1, 0, 1.05), (3, 2, 1.3), (4, 2, 1.3):
                names = tuple(f'{engine}/{FLOWS[labels[n]]}' for n in (many, one))
                yield figures.ratio(f'{engine}, {labels[many]} / 1', unit, names, at_most(bound))
    for engine in 'xdp', 'tc':
        memory = figures.get(TIME, parse(f'{engine}/{FLOWS[labels[1]]}')[0], 'memory', [MISSING])
        yield Row(f'{engine}, transit, memory after 100,000 groups / before',
                  memory[-1] / memory[0], 'times', at_most(1.01))


SETS = {'256 sets': 'transit/16/sets=256', 'all 65,535 sets': 'transit/16/sets=65535'}
SAME_SINKS = 'transit/16/sets=65535/xdp_sinks=1'


@matrix('Random receiver sets', {**SETS, 'all sets, XDP sinks for both': SAME_SINKS},
        ('xdp', 'tc'), (TIME,))
def sets(figures: Figures) -> Iterator[Row]:
    """Each packet needs a random set of 16 neighbors, 8 on average. The costs are medians, after
    up to four seconds of traffic, and leave out the agent's work on the other core. What XDP hands
    to tc meets an XDP sink, which copies it; tc alone has its cheaper sink, except in the last
    line. Loss counts from the first burst on."""
    for label, shape in SETS.items():
        case = parse(f'xdp/{shape}')[0]
        memory = figures.get(TIME, case, 'memory', [MISSING] * 3)
        yield Row(f'{label}, copies lost', figures.get(TIME, case, 'lost'), '', exactly(0))
        yield figures.ratio(f'{label}, xdp / tc', TIME, versus('xdp', 'tc', shape), at_most(1))
        yield Row(f'{label}, packets that stay in XDP',
                  100 * figures.get(TIME, case, 'in_xdp'), '%')
        yield Row(f'{label}, packets whose set has its own devmap',
                  100 * figures.get(TIME, case, 'cached'), '%')
        yield Row(f'{label}, memory', memory[2] / MIB, 'MiB')
        yield Row(f'{label}, memory after the runs / after the warm-up', memory[2] / memory[1],
                  'times', at_most(1.05))
    yield figures.ratio('all sets, XDP sinks for both, xdp / tc', TIME,
                        versus('xdp', 'tc', SAME_SINKS))


CORES = {'one queue, one core': '', 'two queues, one core': '/queues=2',
         'two queues, two cores': '/queues=2/cores=2'}


@matrix('Two cores', {f'{copies_label(count)}, {label}': f'transit/{count}{options}'
                      for count in (1, 4) for label, options in CORES.items()},
        ('bare', 'xdp', 'tc'), (TIME,))
def cores(figures: Figures) -> Iterator[Row]:
    """The lines with one queue repeat the transit table. A second core needs links with a second
    queue, which costs tc time even on one core: the kernel then hashes the headers of each skb to
    choose its queue. With two cores each has a generator, and the cost is elapsed time over the
    packets of both. A write that the cores share would show as scaling below that of the bare
    broadcast; a selftest also checks that forwarding changes no shared map."""
    for engine in 'bare', 'xdp', 'tc':
        for count in 1, 4:
            case = Case(engine, 'transit', count, queues=2)
            yield figures.ratio(f'{engine}, {copies_label(count)}, two queues, one core / two',
                                TIME, (str(case), str(replace(case, cores=2))))


@matrix('Steering', {**by_copies('transit/{}', (1, 2, 4, 8), 'bitstring, '),
                     **by_copies('tree/{}', (1, 2, 4, 8), 'steering, ')})
def steering(figures: Figures) -> Iterator[Row]:
    """Transit to the same receivers, named by a bitstring and by a tree."""
    for engine in PRODUCT:
        for unit in measured_in(engine):
            for count in 1, 2, 4, 8:
                yield figures.ratio(f'{engine}, {copies_label(count)}, steering / bitstring', unit,
                                    (f'{engine}/tree/{count}', f'{engine}/transit/{count}'),
                                    at_most(1.25))


SPARSE = {'bitstring, BSL 256': 'sparse/1', 'bitstring, BSL 1024': 'sparse/1/bsl=1024',
          'steering': 'sparse-tree/1'}


@matrix('A sparse group', SPARSE, ('xdp', 'tc'), (TIME,))
def sparse(figures: Figures) -> Iterator[Row]:
    """What an ingress sends for one datagram to 20 random receivers among 10,000 node ids, all
    behind one neighbor. The tree has five inner vertices. Header bytes are the outer IPv6 headers
    and the MRHs together. The xdp engine leaves a datagram that needs several headers to tc."""
    for label, shape in SPARSE.items():
        case = parse(f'tc/{shape}')[0]
        packets = figures.get(TIME, case, 'copies')
        added = figures.get(TIME, case, 'length') - len(case.traffic().frame)
        yield Row(f'{label}, packets', packets)
        yield Row(f'{label}, header bytes', packets * added, 'bytes')
