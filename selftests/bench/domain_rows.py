# SPDX-License-Identifier: GPL-2.0
"""How fast a domain with only node, core and edge lines follows joins, senders and routes."""
import select
import signal
import statistics
import subprocess
import time
from typing import Callable, Iterator

from domain.common import converge, line, wants
from lib import Agent, Network, Receiver, Scope, Sender, check, wait, wait_equal
from lib.network import Box
from rows import Row, below, exactly, table

PROBE_INTERVAL = 0.0002
GRID_SECONDS = 90


def time_to_first(sender: Sender, receiver: Receiver, cause: Callable[[], object]) -> float:
    """Milliseconds from calling `cause` until a datagram arrives."""
    start = time.perf_counter()
    cause()
    while time.perf_counter() - start < 10:
        sender.send()
        if select.select([receiver.sock], [], [], PROBE_INTERVAL)[0]:
            return (time.perf_counter() - start) * 1000
    raise TimeoutError(f'nothing came to {receiver}')


def group_number(family: int, number: int) -> str:
    return f'239.2.0.{number}' if family == 4 else f'ff05::2:{number:x}'


def row_with_hosts(count: int) -> tuple[Network, Box, Box]:
    net, *nodes = line(count)
    near, far = net.host('near'), net.host('far')
    net.link(nodes[0], near)
    net.link(nodes[-1], far)
    converge(net.up().start())
    return net, near, far


@table('Joining a group')
def join_latency(smoke: bool) -> Iterator[Row]:
    """Five nodes in a row, so four hops. A host on the first sends every 0.2 ms to a group that
    nobody wants. The time runs from a socket's join at the far end to its first datagram, and so
    includes the timer ticks for which the joining kernel delays its report."""
    net, near, far = row_with_hosts(2 if smoke else 5)
    numbers = iter(range(1, 255))
    last = net.nodes[len(net.nodes)]
    for place, box in (('a LAN host', far), ('an application on the node', last)):
        for family in (6, 4):
            times = []
            for _ in range(1 if smoke else 41):
                group = group_number(family, next(numbers))
                receiver = Receiver(box, group, join=False)
                times.append(time_to_first(Sender(near, group), receiver, receiver.join))
                # A join that finds the last one's repeat pending waits for it.
                if not smoke:
                    time.sleep(0.02)
            yield Row(f'join to first packet, {place}, IPv{family}, median',
                      statistics.median(times), 'ms', below(20))


@table("A new sender's first packet")
def first_packet(smoke: bool) -> Iterator[Row]:
    """A row of nodes, with a member of every group behind the last. Each sender sends one datagram:
    a host on the first node to each group, and then an application on each transit node, which
    until then has kept no state per group."""
    net, near, far = row_with_hosts(3 if smoke else 10)
    first, *transit, last = net.nodes.values()
    receivers = [Receiver(far, group_number(family, number))
                 for family in (4, 6) for number in range(1, 2 if smoke else 51)]
    wait_equal(lambda: wants(first, last), len(receivers), 'the wants')

    def delays(pairs: list[tuple[Box, Receiver]]) -> Iterator[float]:
        for box, receiver in pairs:
            sender = Sender(box, receiver.group)
            receiver.poll()
            start = time.perf_counter()
            sender.send()
            if select.select([receiver.sock], [], [], 5)[0]:
                yield (time.perf_counter() - start) * 1000

    arrived = list(delays([(near, receiver) for receiver in receivers]))
    yield Row(f'lost, of {len(receivers)} from a LAN', len(receivers) - len(arrived), '',
              exactly(0))
    arrived = list(delays(list(zip(transit, receivers[::-1]))))
    yield Row(f'lost, of {len(transit)} from transit nodes', len(transit) - len(arrived), '',
              exactly(0))
    yield Row('delay of those from transit nodes, median', statistics.median(arrived), 'ms')


@table('Following a route change')
def route_change(smoke: bool) -> Iterator[Row]:
    """A node sends every 0.2 ms to a member two hops away, by a route whose next hop discards
    everything. The time runs from the request to replace that route to the first datagram."""
    net, ingress, middle, egress = line(3)
    sink = net.host('sink')
    net.link(ingress, sink, role='core')
    converge(net.up().start(lines=['learn always']))
    sender, receiver = Sender(ingress, 'ff05::1'), Receiver(egress, 'ff05::1')
    sender.reach(receiver)
    ip = ingress.spawn('ip -batch -', stdin=subprocess.PIPE, bufsize=0).popen

    def route_by(box: Box) -> None:
        ip.stdin.write(f'route replace {egress.sid} via {box.to(ingress).link_local} '
                       f'dev {ingress.to(box)}\n'.encode())

    def is_cut_off() -> bool:
        receiver.poll()
        sender.send()
        return not select.select([receiver.sock], [], [], 0.1)[0]

    times = []
    for _ in range(2 if smoke else 31):
        route_by(sink)
        wait(is_cut_off, 'the route to the sink')
        times.append(time_to_first(sender, receiver, lambda: route_by(middle)))
    yield Row('route change to forwarding on it, median', statistics.median(times), 'ms', below(50))
    yield Row('route change to forwarding on it, worst', max(times), 'ms', below(50))


def grid(side: int) -> Network:
    net = Network()
    rows = [[net.node(y * side + x + 1) for x in range(side)] for y in range(side)]
    for boxes in (*rows, *zip(*rows)):
        net.chain(*boxes)
    return net.up()


def resident_mb(node: Box) -> float:
    with open(f'/proc/{node.agent.process.pid}/status') as status:
        return next(int(row.split()[1]) for row in status if row.startswith('VmHWM')) / 1024


def stop_together(nodes: list[Box]) -> None:
    """One by one, each would wait for the kernel while the others keep the machine busy."""
    processes = [node.agent.process for node in nodes if node.agent]
    for node in nodes:
        if node.agent:
            node.agent.process = None
    for process in processes:
        process.signal(signal.SIGKILL)
    for process in processes:
        process.wait(GRID_SECONDS)


def measure_grid(net: Network, side: int, quiet_seconds: float) -> Iterator[Row]:
    nodes = list(net.nodes.values())
    start = time.perf_counter()

    def soon(probe: Callable[[], object], what: str) -> None:
        left = start + GRID_SECONDS - time.perf_counter()
        check(left > 0, f'{GRID_SECONDS} s passed before the wait for {what}')
        wait(probe, what, left)

    for first in range(0, len(nodes), side):
        for node in nodes[first:first + side]:
            node.agent = Agent(node, net.config(node)).start(ready=False)
        for node in nodes[first:first + side]:
            soon(node.agent.ready, f'{node} to forward')
    started = time.perf_counter()
    yield Row(f'starting {len(nodes)} agents', started - start, 's')
    receivers = [Receiver(node, 'ff05::1') for node in nodes]
    Sender(nodes[0], 'ff05::1').reach(*receivers)
    yield Row('from then until one datagram reaches all', time.perf_counter() - started, 's')

    for node in nodes:
        soon(lambda: all((peer['state'], peer['wants']) == ('up', 1)
                         for peer in node.agent.show('neighbors')['nodes']),
             f'{node} to know all wants')
    sent = [payload for node in nodes for payload in Sender(node, 'ff05::1').send()]
    for receiver in receivers:
        receiver.expect(sent)
    served = sum(len([data for data in r.got if data in sent]) == len(sent) for r in receivers)
    yield Row('nodes that hear every node once', served, '', exactly(len(nodes)))

    before = nodes[0].agent.counter('domain_rx')
    time.sleep(quiet_seconds)
    yield Row('messages that a node then receives',
              (nodes[0].agent.counter('domain_rx') - before) / quiet_seconds, 'per s')


@table('A large domain')
def many_nodes(smoke: bool) -> Iterator[Row]:
    """A grid of 10 by 10 nodes on one machine, with static unicast routes. The agents start a row
    at a time. Then every node joins one group, and a corner sends until a datagram reaches them
    all. Last, each node sends one datagram, which must come once to each."""
    side = 2 if smoke else 10
    net = grid(side)
    try:
        yield from measure_grid(net, side, 0.1 if smoke else 10)
    finally:
        stop_together(list(net.nodes.values()))


@table("Copying a peer's groups")
def many_groups(smoke: bool) -> Iterator[Row]:
    """One node has static joins. An application on another, which keeps no state yet, sends one
    datagram to the last group. The time runs until that arrives, and so covers copying all wants.
    The memory is the sending agent's peak."""
    for count in (100,) if smoke else (10000, 100000):
        groups = [f'ff05::{number >> 16:x}:{number & 0xffff:x}' for number in range(1, count + 1)]
        with Scope():
            net, ingress, egress = line(2)
            converge(net.up().start(extra={2: [f'join {group} on mrh0' for group in groups]}))
            sender, receiver = Sender(ingress, groups[-1]), Receiver(egress, groups[-1])
            start = time.perf_counter()
            sender.send()
            check(select.select([receiver.sock], [], [], 20)[0], 'the datagram was lost')
            yield Row(f'{count:,} groups, time', (time.perf_counter() - start) * 1000, 'ms')
            wait_equal(lambda: wants(ingress, egress), count, 'the wants')
            yield Row(f'{count:,} groups, memory', resident_mb(ingress), 'MB', below(100))
