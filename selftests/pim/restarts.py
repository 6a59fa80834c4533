#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""A border keeps what a neighbor has joined, though that neighbor never says it again.

    source -- r2 == r1 -- lan -- neighbor        r1 is the RP
"""

import os
import socket
from types import SimpleNamespace

from common import GROUP, PIM, SSM_GROUP, Stranger, interrupt, neighbors, start
from lib import Network, Receiver, Sender, Stream, cases, check, equal, fixture, main, wait

SO_NETNS_COOKIE = 71


@fixture
def lab():
    net = Network()
    r1, r2, source, neighbor = net.node(1), net.node(2), net.host("source"), net.host("neighbor")
    net.chain(source, r2, r1)
    lan = net.lan("lan", [r1, neighbor], role=PIM)
    net.up()
    # Only the Joins may open the LAN, so the neighbor's sockets stay unreported.
    neighbor.run("nft -f -", input="""table inet quiet { chain out {
        type filter hook output priority 0; ip protocol igmp drop
        icmpv6 type mld2-listener-report drop; }; }""")
    rps = {4: r1.ip4, 6: r1.sid}
    start(net, [r1, r2],
          lines=["membership response-interval 0.2", *(f"rp {rp}" for rp in rps.values())])
    flows, pruned = {}, {}
    for family, rp in rps.items():
        router, address = Stranger(lan[neighbor], family), source.ports[0].address(family)
        router.meet(r1)
        router.join(lan[r1], address, [SSM_GROUP[family]])
        router.join_shared(lan[r1], rp, GROUP[family])
        router.join_shared(lan[r1], rp, GROUP[family] + "0", but=[address])
        flows[Sender(source, SSM_GROUP[family])] = Receiver(neighbor, SSM_GROUP[family], address)
        flows[Sender(source, GROUP[family])] = Receiver(neighbor, GROUP[family])
        pruned[Sender(source, GROUP[family] + "0")] = Receiver(neighbor, GROUP[family] + "0")
    for sender, receiver in flows.items():
        sender.recover([receiver])
    cookie = r1.socket(socket.AF_INET).getsockopt(socket.SOL_SOCKET, SO_NETNS_COOKIE, 8)
    return SimpleNamespace(r1=r1, port=lan[r1], flows=flows, pruned=pruned,
                           path=f"/run/mrh/pim-{int.from_bytes(cookie, 'little')}")


def check_flows(lab):
    for sender, receiver in lab.flows.items():
        sender.recover([receiver])
    sent = [data for sender in lab.pruned for data in sender.send(5)]
    for sender, receiver in lab.flows.items():
        sender.reach(receiver)
    equal([r for r in lab.pruned.values() if set(sent) & set(r.poll())], [], "pruned, but served")


def without_loss(lab, fault):
    stream = Stream(*lab.flows, interval=0.05)
    fault()
    stream.advance(5)
    for sender, sent in stream.stop().items():
        lab.flows[sender].expect(sent)


@cases(how=("flap", "term", "kill", "usr2"))
def test_joins_and_prunes_outlast(lab, how):
    before = neighbors(lab.r1)
    if how in ("kill", "usr2"):
        without_loss(lab, lambda: interrupt(lab.r1, lab.port, how))
    else:
        interrupt(lab.r1, lab.port, how)
    check_flows(lab)
    equal(neighbors(lab.r1), before, "neighbors")


def test_without_a_sound_file_the_data_plane_tells_who_joined(lab):
    """An agent of a release that kept no file leaves the same."""
    agent, link = lab.r1.agent, lab.port.link

    def fault():
        agent.kill()
        with open(lab.path, "r+b") as file:
            file.seek(-9, os.SEEK_END)
            file.write(b"damage")
        agent.start()
        check(f"ignoring {lab.path}: it is damaged" in agent.log(), agent.log())
        equal(neighbors(lab.r1), set(), "neighbors")
        for family in (4, 6):
            Stranger(link.ports[1], family).meet(lab.r1)
        wait(lambda: not agent.show("status")["recovering"], "recovery")

    without_loss(lab, fault)
    # The module does not tell where its flows go.
    if "using kmod" in agent.log():
        return
    equal([r["group"] for r in agent.show("pim")["routes"] if r["source"] != "*" and r["outputs"]
           and r["group"] not in (sender.group for sender in lab.flows)], [], "needless flows")


main(globals())
