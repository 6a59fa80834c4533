# SPDX-License-Identifier: GPL-2.0
"""What many groups at an edge cost the agent."""
import time
from typing import Iterator, NamedTuple

from lib import Capture, Network, Scope, Sender, equal, packet, wait, wait_equal
from membership import gmp
from rows import Row, below, table

FIRST_GROUP = 'ff05::1:0:0'
SAMPLES = 20


class Cost(NamedTuple):
    seconds: float
    edge_cpu: float
    edge_growth_mb: float
    edge_peak_mb: float
    ingress_peak_mb: float


def cpu_seconds(pid: int) -> float:
    with open(f'/proc/{pid}/schedstat') as file:
        return int(file.read().split()[0]) / 1e9


def measure(count: int) -> Cost:
    net = Network()
    source, ingress, edge, member = net.host('s'), net.node(1), net.node(2), net.host('m')
    net.chain(source, ingress, edge, member, gro=True)
    net.up().start(lines=['membership response-interval 0.1'])
    port = member.ports[0]
    wire = Capture(member, port)
    reports = gmp.reports(port.link_local, gmp.TO_EX, FIRST_GROUP, count)
    waiting = {group: Sender(source, group) for group in
               (gmp.nth(FIRST_GROUP, i * (count - 1) // (SAMPLES - 1)) for i in range(SAMPLES))}
    wait(lambda: gmp.edge(edge, 'to-m')['ready'], 'the edge to be ready')

    def all_arrive() -> bool:
        for sender in waiting.values():
            sender.send()
        for datagram in wire.packets(lambda p: packet.upper_layer(p)[0] == packet.UDP):
            waiting.pop(packet.destination_of(datagram), None)
        wire.got.clear()
        return not waiting

    idle_kb, idle_cpu = gmp.resident_kb(edge.agent, 'VmRSS'), cpu_seconds(edge.agent.process.pid)
    start = time.perf_counter()
    for report in reports:
        wire.send(report)
    while not all_arrive():
        if time.perf_counter() - start > 60:
            raise TimeoutError(f'{len(waiting)} of {SAMPLES} groups did not arrive')
        time.sleep(0.005)
    seconds = time.perf_counter() - start
    cpu = cpu_seconds(edge.agent.process.pid) - idle_cpu
    edge_kb, ingress_kb = (gmp.resident_kb(node.agent, 'VmHWM') for node in (edge, ingress))

    equal(gmp.edge(edge, 'to-m')['entries'], count, 'groups at the edge')
    wait_equal(lambda: len(ingress.agent.show('groups')['remote']), count, 'groups at the ingress')
    return Cost(seconds, cpu, (edge_kb - idle_kb) / 1000, edge_kb / 1000, ingress_kb / 1000)


@table('Many groups at an edge')
def edge_groups(smoke: bool) -> Iterator[Row]:
    """A host reports that many IPv6 groups at once to its node, with the default limits. The time
    runs until a host behind a second node reaches it on twenty groups from all over the range.
    Memory is the agent's peak resident size. A cost that is linear has a ratio of 1."""
    costs = {}
    for count in (100, 1000) if smoke else (10000, 100000):
        with Scope():
            cost = costs[count] = measure(count)
        yield Row(f'{count:,} groups, until all are forwarded', cost.seconds * 1000, 'ms')
        yield Row(f'{count:,} groups, CPU time at the edge', cost.edge_cpu * 1000, 'ms')
        yield Row(f'{count:,} groups, memory at the edge', cost.edge_peak_mb, 'MB', below(100))
        yield Row(f'{count:,} groups, memory at the ingress', cost.ingress_peak_mb, 'MB',
                  below(100))
    few, many = costs.values()
    yield Row('time per group, the larger run over the smaller', many.seconds / few.seconds / 10,
              '', below(2))
    yield Row('memory per group, the larger run over the smaller',
              many.edge_growth_mb / max(few.edge_growth_mb, 0.004) / 10, '', below(1.5))
