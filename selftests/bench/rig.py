# SPDX-License-Identifier: GPL-2.0
"""A router between a generator and counting sinks, and how a case is timed on it.

    outside                                               router
    gen0 == amp0 --(32 copies)--> to-in  ================ in     core
    gen1 == amp1       |          to-lan ================ lan    edge
                       |          to-out0, to-out1 ... == out0, out1 ...
                       +--------> to-null == null

Every to-* link but to-null is a sink, and so is null. A router that is not the product or ip6mr
is one of the generator's own programs, and so has its links in the outer namespace.
"""
import json
import os
import socket
import statistics
import struct
import subprocess
import time
from dataclasses import dataclass
from typing import Any, NamedTuple, Optional

from case import PRODUCT, ROUTER_MAC, SOURCE, TRANSIT_GROUP, Case, Router, Traffic, group
from lib import Agent, Failure, Netns, check, env, packet, run, sid, wait
from lib.rtnl import IFF_RUNNING

LOAD = os.path.join(env.BUILD, 'bench', 'load')
ROUTER, NULL = 0, 1  # enum load_target
VETH_RING, BACKLOG = 256, 1000
WARM_TRIES = 50  # not a time, since under -icount the clock leaps whenever the guest idles
MRT6_INIT, MRT6_ADD_MIF, MRT6_ADD_MFC, MAX_MIFS = 200, 202, 204, 32

Result = dict[str, Any]


@dataclass(frozen=True)
class Effort:
    runs: int
    run_ns: int
    fill_seconds: float  # of random sets, for the agent to build their devmaps


class Run(NamedTuple):
    """A run ends at the first burst that loses a copy. It then has no time, and has sent less."""
    generator: Optional[float]
    total: Optional[float]
    sent: int
    arrived: int


SMOKE = Effort(2, 100000, 0)
FULL = Effort(5, 2000000, 0.3) if env.IN_VM else Effort(25, 6000000, 4)


def cpus() -> list[int]:
    """An odd CPU and an even one where there are both: a veth picks its queue by that bit."""
    lanes = {cpu % 2: cpu for cpu in sorted(os.sched_getaffinity(0))}
    return sorted(lanes.values(), reverse=True)


def bpf_maps() -> dict[int, int]:
    return {m['id']: m.get('bytes_memlock', 0) for m in json.loads(run('bpftool -j map').stdout)}


class Rig:
    def __init__(self, router: Router) -> None:
        self.router = router
        self.outputs = [f'out{n}' for n in range(router.links)]
        self.outside = self.inside = Netns('outside')
        self.outside.sysctl('net.ipv6.conf.default.disable_ipv6', 1)
        if router.engine in (*PRODUCT, 'ip6mr'):
            self.inside = Netns('router')
            self.inside.sysctl('net.ipv6.conf.all.forwarding', 1)
        self.agent: Optional[Agent] = None
        self.mroute: Optional[socket.socket] = None
        self.lost = 0
        self._make_links()
        self._start_load()
        if router.engine in PRODUCT:
            self._start_agent()
        elif router.engine == 'ip6mr':
            self._start_ip6mr()

    def _make_links(self) -> None:
        inputs = ['in', 'lan']
        pairs = [(f'gen{n}', f'amp{n}', self.outside, 1) for n in range(len(cpus()))]
        pairs.append(('to-null', 'null', self.outside, self.router.queues))
        pairs += [(f'to-{name}', name, self.inside, self.router.queues)
                  for name in inputs + self.outputs]
        for n, (name, peer, ns, queues) in enumerate(pairs):
            sizes = f'numtxqueues {queues} numrxqueues {queues}'
            self.outside.queue(f'link add {name} index {10 + 2 * n} up {sizes} type veth '
                               f'peer name {peer} index {11 + 2 * n} netns {ns.netns} '
                               f'address {ROUTER_MAC.hex(":")} {sizes}')
        self.outside.ip()
        for _, peer, ns, _ in pairs:
            ns.queue(f'link set {peer} up')
        for ns in self.outside, self.inside:
            ns.ip()
        # With GRO a veth builds skbs from the generator's frames, as a NIC's driver would.
        for name in inputs:
            (self.inside.gro if self.router.engine == 'xdp' else self.inside.take_xdp_frames)(name)
        for ns in self.outside, self.inside:
            wait(lambda: all(link.flags & IFF_RUNNING for link in ns.links().values()), 'carriers')

    def _start_load(self) -> None:
        self.load = self.outside.spawn(LOAD, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        for n, cpu in enumerate(cpus()):
            self.ask('attach load_amplify', f'amp{n}')
            self.ask('sender', f'gen{n}', cpu)
        self.ask('attach load_sink_xdp null')
        # An XDP sink would copy each skb, and a tc sink would build an skb for each XDP frame.
        sink = 'load_sink_xdp' if self.router.xdp_sinks else 'load_sink_tc'
        self.ask('attach', sink, *(f'to-{name}' for name in ['in', 'lan', *self.outputs]))

    def _start_agent(self) -> None:
        self.inside.queue(f'address add {sid(self.router.id)}/128 dev lo',
                          'address add 2001:db8:1::2/64 dev lan nodad')
        for n in range(1, self.router.neighbors + 1):
            hop = f'fe80::1:{n:x} dev {self.router.port(n)}'
            self.inside.queue(f'neighbor add {hop} lladdr 02:00:00:00:01:{n:02x} nud permanent',
                              f'route add {sid(n)}/128 via {hop}')
        self.inside.ip()
        self.agent = Agent(self.inside, list(self.router.config())).start()

    def _start_ip6mr(self) -> None:
        self.mroute = self.inside.socket(socket.AF_INET6, socket.SOCK_RAW, packet.ICMPV6)
        self.mroute.setsockopt(socket.IPPROTO_IPV6, MRT6_INIT, 1)
        for mif, name in enumerate([*self.outputs[:MAX_MIFS - 1], 'in']):
            self.mroute.setsockopt(socket.IPPROTO_IPV6, MRT6_ADD_MIF,
                                   struct.pack('HBBHI', mif, 0, 1, self.inside.ifindex(name), 0))

    def _route(self, case: Case) -> None:
        ports = [self.router.port(n + 1) for n in range(case.copies)]
        if self.mroute:
            # ip6mr has 32 interfaces in all, so the 32nd copy leaves by the input.
            ends = b''.join(struct.pack('H6x16s4x', socket.AF_INET6, packet.pack(address))
                            for address in (SOURCE, group(TRANSIT_GROUP)))
            mifs = struct.pack('HI28x', min(len(self.outputs), MAX_MIFS - 1), 2 ** case.copies - 1)
            self.mroute.setsockopt(socket.IPPROTO_IPV6, MRT6_ADD_MFC, ends + mifs)
        elif case.engine == 'receive':
            self.ask('attach load_sink_tc in')
        elif not self.agent:
            self.ask('route', f'load_{case.engine}', 'in', *ports)

    def ask(self, *words: object) -> Result:
        pipes = self.load.popen
        pipes.stdin.write(' '.join(map(str, words)).encode() + b'\n')
        pipes.stdin.flush()
        answer = pipes.stdout.readline()
        check(answer, f'the generator failed: {self.load.output()}')
        return json.loads(answer)

    def _aim(self, case: Case) -> None:
        """A burst is as long as the queues on the way can hold its copies, whatever the engine."""
        self.case, self.lost = case, 0
        self.traffic: Traffic = case.traffic()
        copies, frame = self.traffic.copies or case.copies, self.traffic.frame
        self.burst = 32
        while self.burst * copies > min(BACKLOG, VETH_RING * self.traffic.links):
            self.burst //= 2
        self._route(case)
        self.ask('vary', *self.traffic.vary)
        self.ask('aim', ROUTER, f'to-{self.traffic.input}', self.burst, self.traffic.copies,
                 self.traffic.length, frame.hex())
        self.ask('aim', NULL, 'to-null', self.burst, 1, len(frame), frame.hex())

    def packets(self, bursts: int) -> int:
        return bursts * self.burst * self.case.cores

    def time(self, target: int, bursts: int) -> Optional[float]:
        """Nanoseconds per packet, or None unless each link got exactly its copies."""
        self.last = self.ask('run', target, bursts, self.case.cores)
        ports, expected = self.last['ports'], self.last['expected']
        whole = sum(ports) == expected > 0
        if target == ROUTER and self.traffic.copies:
            whole = ports == [expected // self.traffic.links] * self.traffic.links
        self.lost += abs(expected - sum(ports))
        return self.last['ns'] / self.packets(bursts) if whole else None

    def _counters(self, since: Optional[dict[str, int]] = None) -> dict[str, int]:
        return self.agent.counters(since) if self.case.engine == 'xdp' else {}

    def _finds_devmaps(self, bursts: int) -> bool:
        before = self._counters()
        self.time(ROUTER, bursts)
        return 'xdp_set_misses' not in self._counters(before)

    def _await_devmaps(self, effort: Effort) -> None:
        if self.case.sets:
            deadline = time.monotonic() + effort.fill_seconds
            while time.monotonic() < deadline and not self._finds_devmaps(100):
                time.sleep(0.005)
            return
        for tries in range(WARM_TRIES):
            if self._finds_devmaps(1):
                return
            time.sleep(0.02 * tries)
        raise Failure(f'{self.case}: the agent builds no devmap')

    def _warm_up(self, effort: Effort) -> int:
        """Sends until copies arrive and XDP has its devmaps. Returns how many bursts make a run."""
        if not any(self.time(ROUTER, 1) for _ in range(WARM_TRIES)):
            raise Failure(f'{self.case}: the copies do not arrive: {self.last}')
        if self.case.engine == 'xdp':
            self._await_devmaps(effort)
        cost = min(self.time(ROUTER, 2) or 1e9 for _ in range(2))
        return max(2, int(effort.run_ns / cost / self.packets(1)))

    def _memory(self) -> int:
        """The agent's resident bytes, and all BPF maps that are younger than the generator's."""
        with open(f'/proc/{self.agent.process.pid}/statm') as file:
            resident = int(file.read().split()[1]) * os.sysconf('SC_PAGE_SIZE')
        first = self._first_map()
        return resident + sum(size for number, size in bpf_maps().items() if number >= first)

    def _first_map(self) -> int:
        folder = f'/proc/{self.load.pid}/fdinfo'
        ids = []
        for name in os.listdir(folder):
            with open(os.path.join(folder, name)) as file:
                ids += [int(line.split()[1]) for line in file if line.startswith('map_id:')]
        return max(ids) + 1

    def _run(self, bursts: int) -> Run:
        generator, total = self.time(NULL, bursts), self.time(ROUTER, bursts)
        return Run(generator, total, self.last['sent'], sum(self.last['ports']))

    def measure(self, case: Case, effort: Effort) -> Result:
        self._aim(case)
        weigh = self.agent and not env.IN_VM and (case.sets or case.active > 1)
        memory = [self._memory()] if weigh else []
        bursts = self._warm_up(effort)
        memory += [self._memory()] if weigh else []
        before = self._counters()
        runs = [self._run(bursts) for _ in range(effort.runs)]
        whole = [each for each in runs if each.generator and each.total]
        if len(whole) * 2 < len(runs):
            raise Failure(f'{case}: copies were missing in most runs; the last: {self.last}')
        generator, total, sent, arrived = zip(*whole)
        # Disturbances only ever add time; but among random sets the best run is only lucky.
        pick = statistics.median if case.sets else min
        result = {
            'cost': round(pick(total) - pick(generator), 1),
            'median': round(statistics.median(total) - statistics.median(generator), 1),
            'generator': round(pick(generator), 1),
            'runs': len(whole), 'discarded': len(runs) - len(whole), 'lost': self.lost,
            'packets': self.packets(bursts), 'burst': self.burst, 'length': self.traffic.length,
            'copies': round(sum(arrived) / sum(sent), 2),
        }
        if case.engine == 'xdp':
            # The counters also cover the runs that were discarded.
            moved, offered = self._counters(before), sum(each.sent for each in runs)
            result['in_xdp'] = round(1 - moved.get('xdp_to_tc', 0) / offered, 4)
            result['cached'] = round(1 - moved.get('xdp_set_misses', 0) / offered, 4)
        if weigh:
            result['memory'] = [*memory, self._memory()]
        return result
