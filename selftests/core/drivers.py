#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The packet cases and a stream, through a real driver in a virtual machine.

A driver has rules that a veth has not: virtio, for one, wants room for a header of its own in front
of each frame that XDP sends. MRH_NIC names the kind of NIC, of which the guest needs six pairs.
"""

import os

import cases_bad
import cases_ingress
import cases_sizes
import cases_steering
import cases_transit
from lib import Network, Receiver, Sender, Stream, cases, check, fixture, main
from model import LOCAL
from testbed import GROUP, SELF, Testbed, datagram, spread, to

NIC = os.environ.get("MRH_NIC", "virtio")
MAX_VERTICES = 121


@fixture
def bed(engine):
    return Testbed(engine, nic=NIC)


def enter(bed, datagrams):
    """A frame from a NIC and one from an application have different room in front of them."""
    for port in LOCAL, bed.edges[0]:
        bed.run(datagrams, port)


def test_sizes_of_bitstring(bed):
    """Every BSL. One copy and several take different ways through XDP, so each has a flow."""
    one, several = {6: "ff3e::5:1", 4: "239.5.0.1"}, {6: "ff3e::5:2", 4: "239.5.0.2"}
    for bsl in range(32, 2049, 32):
        bed.configure(spread([1, 2, bsl]), bsl=bsl,
                      flows={**dict.fromkeys(one.values(), [bsl]),
                             **dict.fromkeys(several.values(), [1, 2, bsl])},
                      joins={GROUP[4]: [bed.edges[1].name]})
        enter(bed, [datagram(family, group=groups[family])
                    for groups in (one, several) for family in (6, 4)])
        bed.run([to([bsl], bsl=bsl), to([1, SELF, bsl], datagram(4), bsl)])


@cases(family=(6, 4), children=(1, 2))
def test_sizes_of_tree(bed, family, children):
    """Every number of vertices that a header holds, below each of the ingress's children."""
    def tree(size):
        return [(top, [(node, []) for node in range(top + 1, top + size)])
                for top in (201, 402)[:children]]

    prefix = {6: "ff3e::6:", 4: "239.6.0."}[family]
    trees = {f"{prefix}{size}": tree(size) for size in range(1, MAX_VERTICES // children + 1)}
    bed.configure(spread(range(201, 402 + MAX_VERTICES)), trees=trees)
    enter(bed, [datagram(family, group=group) for group in trees])


def test_stream(engine):
    """src -- r1 -- r2 -- r3 -- dst, on NICs only, in a domain that learns its members."""
    net = Network()
    src, dst = net.host("src"), net.host("dst")
    r1, r2, r3 = (net.node(node) for node in (1, 2, 3))
    net.chain(src, r1, r2, r3, dst, nic=NIC)
    net.up().start(engine)
    audience = {}
    for group in "ff1e::1", "239.1.1.1":
        receivers = [Receiver(ns, group) for ns in (dst, r2)]
        audience |= {Sender(ns, group): receivers for ns in (src, r1)}
    for sender, receivers in audience.items():
        sender.reach(*receivers)

    before = r2.agent.counters()
    stream = Stream(*audience, size=1316)
    stream.advance(50)
    for sender, sent in stream.stop().items():
        for receiver in audience[sender]:
            receiver.expect(sent)
    check(r2.agent.counters(before).get(f"{engine}_copies"), f"{engine} made no copy in transit")

    # Most drivers reset the NIC for this.
    for port in r1.to(r2), r2.to(r1):
        port.ns.ip(f"link set dev {port} mtu 1400")
    for sender, receivers in audience.items():
        sender.recover(receivers, count=5)


shared_cases = {**vars(cases_transit), **vars(cases_ingress), **vars(cases_sizes),
                **vars(cases_steering), **vars(cases_bad)}
# test_sizes_of_bitstring has all the BSLs of which that case, under emulation, takes a few.
del shared_cases["test_every_bsl"]
if not NIC.startswith("virtio"):
    # QEMU's other NICs parse what they send, and drop a packet whose headers are cut short.
    del shared_cases["test_truncated"], shared_cases["test_mrh_from_outside_in_fragments"]
if NIC == "vmxnet3":
    # Under QEMU it loses frames of 4,000 bytes or more on a host that forwards, even without mrh.
    del shared_cases["test_jumbo_datagram_goes_in_pieces"]
if NIC == "e1000e":
    # It loses its carrier for a while at a change of MTU, and these cases send straight after one.
    for name in ("minimum_ipv6_mtu_is_kept", "jumbo_datagram_goes_in_pieces",
                 "too_big_on_the_way_is_counted"):
        del shared_cases[f"test_{name}"]
main({"test_sizes_of_bitstring": test_sizes_of_bitstring, "test_sizes_of_tree": test_sizes_of_tree,
      **shared_cases, "test_stream": test_stream, "bed": bed})
