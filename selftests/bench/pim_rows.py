# SPDX-License-Identifier: GPL-2.0
"""What Assert packing saves when two routers forward the same flows onto one LAN."""
import math
import socket
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Iterator, NamedTuple

from lib import Capture, Network, Scope, check, drain, packet, wait, wait_equal
from lib.network import Box
from pim.common import PIM, Stranger, assert_counts, start
from rows import Row, at_least, at_most, table

RATE = 20000  # datagrams a second, over all flows
BATCH = 20
REPEAT_AFTER = 0.02  # seconds from the first datagram of a sampled flow to its second
REPEAT = 255  # the last byte of that second datagram; the others end in their round's number
ASSERT_TIME = 12
MAX_ROUNDS = 12
MTU = 1500
# What an Aggregated PackedAssert with one IPv4 source has room for (RFC 9466 4.4.1).
GROUPS_PER_MESSAGE = (MTU - 20 - 8 - 18) // 8


@dataclass
class Tally:
    """What was on the LAN."""
    asserts: int = 0
    copies: dict[bytes, int] = field(default_factory=dict)
    last_duplicate: float = 0.0

    def read(self, sock: socket.socket) -> None:
        for frame, _ in drain(sock):
            if frame[12:14] != b'\x08\x00':
                continue
            if frame[23] == packet.PIM:
                self.asserts += frame[34] == 0x25
            elif frame[23] == packet.UDP:
                self.copies[frame[30:]] = copies = self.copies.get(frame[30:], 0) + 1
                if copies > 1:
                    self.last_duplicate = time.perf_counter()

    @property
    def duplicates(self) -> int:
        return sum(self.copies.values()) - len(self.copies)

    @property
    def repeats(self) -> list[int]:
        """How often each of the repeats was on the LAN."""
        return [copies for datagram, copies in self.copies.items() if datagram[-1] == REPEAT]


class Election(NamedTuple):
    tally: Tally
    milliseconds: float
    refreshes: int  # the messages that it takes to refresh every flow once


def states(node: Box, name: str) -> int:
    return sum(link[name] for link in node.agent.show('asserts summary')['links'])


def send_round(out: Capture, frames: list[bytes], number: int, lan: Capture, tally: Tally) -> None:
    """One datagram of each flow, at an even pace. In the first round, one flow of each batch soon
    sends again. The rounds alone are too far apart to notice an Assert that was held back."""
    begin, repeats = time.perf_counter(), deque()
    for first in range(0, len(frames), BATCH):
        time.sleep(max(0.0, begin + first / RATE - time.perf_counter()))
        for frame in frames[first:first + BATCH]:
            out.sock.send(frame + bytes([number]))
        if not number:
            repeats.append((time.perf_counter() + REPEAT_AFTER, frames[first]))
        while repeats and repeats[0][0] <= time.perf_counter():
            out.sock.send(repeats.popleft()[1] + bytes([REPEAT]))
        tally.read(lan.sock)
    for due, frame in repeats:
        time.sleep(max(0.0, due - time.perf_counter()))
        out.sock.send(frame + bytes([REPEAT]))
        tally.read(lan.sock)


def count_refresh(winner: Box, lan: Capture, flows: int) -> int:
    """The messages that it takes to refresh every flow once."""
    def records() -> int:
        return sum(assert_counts(winner, 4, 'records_sent').values())

    tally, before = Tally(), records()
    lan.clear()
    wait(lambda: time.sleep(0.2) or records() >= before + flows, 'the refresh')
    tally.read(lan.sock)
    return tally.asserts


def election(flows: int, packing: str, refresh: bool) -> Election:
    net = Network()
    loser, winner, source, host = net.node(1), net.node(2), net.host('source'), net.host('host')
    top = net.lan('top', [loser, winner, source], role=PIM, mtu=MTU)
    lan = net.lan('lan', [loser, winner, host], role=PIM, mtu=MTU)
    net.up()
    start(net, lines=[f'assert-packing {packing}', f'pim assert-time {ASSERT_TIME}'])
    groups = [f'232.1.{i >> 8}.{i & 255}' for i in range(flows)]
    downstream = Stranger(lan[host], 4)
    for node in (loser, winner):
        downstream.meet(node)
        downstream.join(lan[node], top[source].ip4, groups)
        wait_equal(lambda: sum(f['outputs'] == ['lan'] for f in node.agent.show('flows')['flows']),
                   flows, f'the flows of {node}')
    out, tally = Capture(source, top[source]), Tally()
    # The last byte, which numbers the round, is added on sending; a checksum of 0 is none.
    frames = [packet.ethernet(packet.group_mac(group), out.mac, packet.patch(
        packet.datagram(top[source].ip4, group, bytes(32)), 26, bytes(2)))[:-1] for group in groups]
    downstream.capture.clear()

    begin = time.perf_counter()
    for number in range(MAX_ROUNDS):
        before = tally.duplicates
        send_round(out, frames, number, downstream.capture, tally)
        if not refresh:
            wait(lambda: states(loser, 'lost') == flows, 'the election')
            tally.read(downstream.capture.sock)
        if number and tally.duplicates == before:
            break
    check(tally.duplicates == before, 'the duplicates never ended')
    check(len(tally.copies) >= flows * number, 'the LAN went without some flows')
    check(len(tally.repeats) == flows // BATCH, 'the LAN went without some repeats')
    check(states(loser, 'lost') == states(winner, 'won') == flows, 'some flows have no winner')
    refreshes = count_refresh(winner, downstream.capture, flows) if refresh else 0
    return Election(tally, (tally.last_duplicate - begin) * 1000, refreshes)


def judge(flows: int, plain: Election, packed: Election) -> Iterator[Row]:
    for packing, (tally, duration, refreshes) in ('off', plain), ('on', packed):
        yield Row(f'packing {packing}: Assert messages in the election', tally.asserts)
        yield Row(f'packing {packing}: duplicates', tally.duplicates)
        yield Row(f'packing {packing}: repeats that were doubled',
                  100 * sum(copies > 1 for copies in tally.repeats) / len(tally.repeats), '%',
                  at_most(1) if packing == 'on' else None)
        yield Row(f'packing {packing}: time to a single forwarder', duration, 'ms')
        yield Row(f'packing {packing}: Assert messages per refresh', refreshes)
    yield Row('election messages, off to on', plain.tally.asserts / packed.tally.asserts, 'times',
              at_least(10))
    yield Row('refresh messages with packing, of the fewest that the MTU allows',
              100 * packed.refreshes / math.ceil(flows / GROUPS_PER_MESSAGE), '%', at_most(105))


@table('Assert packing')
def assert_packing(smoke: bool) -> Iterator[Row]:
    """Two routers are joined to the same 10,000 IPv4 flows of one source, and forward them onto one
    LAN with an MTU of 1500. The source then starts to send 20,000 datagrams a second, to each flow
    in turn. A flow's first datagram is always doubled, as that is what sets off its Assert, so
    10,000 duplicates and 500 ms are the least possible. Every twentieth flow also sends a repeat
    20 ms after its first datagram, which is doubled if the election has taken longer than that. A
    host on the LAN counts the Assert messages and the duplicates, and times the last duplicate."""
    flows = 100 if smoke else 10000
    results = []
    for packing in ('off', 'on'):
        with Scope():
            results.append(election(flows, packing, refresh=not smoke))
    yield from judge(flows, *results)
