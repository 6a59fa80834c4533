#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Against FRR's pimd, which needs the kernel's multicast routing and speaks only IPv4."""

import json
import os
import shutil
import socket
import tempfile

from common import (ASSERT, PIM, Stranger, assert_counts, interrupt, messages, neighbors, route,
                    start, wait_route)
from lib import (Network, Receiver, Sender, Stream, cases, check, defer, env, equal, fixture, main,
                 packet, vm_only, wait, wait_equal)

FRR_IS_RP, MRH_IS_RP = "239.1.0.0/16", "239.2.0.0/16"
# The module if it is loaded, as an emulated kernel is slow to verify BPF.
ENGINE = env.ENGINES[-1]


class Frr:
    def __init__(self, box):
        self.box, self.folder = box, tempfile.mkdtemp()
        defer(shutil.rmtree, self.folder)
        with open(f"{self.folder}/pimd.conf", "w") as file:
            for port in box.ports:
                file.write(f"interface {port}\n ip pim\n ip pim hello 2\n ip igmp\nexit\n")
        shutil.chown(self.folder, "frr")
        for name, config in (("zebra", os.devnull), ("pimd", f"{self.folder}/pimd.conf")):
            box.spawn(f"/usr/lib/frr/{name}", "-f", config, "-i", f"{self.folder}/{name}.pid",
                      "--vty_socket", self.folder, "-z", f"{self.folder}/zserv", "-P", 0,
                      "--log", "stdout", "--log-level", "warnings")
            wait(lambda: os.path.exists(f"{self.folder}/{name}.vty"), f"{name} to start")

    def ask(self, *commands):
        """As vtysh would, which takes seconds to start in the VM."""
        with self.box.socket(socket.AF_UNIX, socket.SOCK_STREAM) as sock:
            sock.connect(f"{self.folder}/pimd.vty")
            for command in ("enable", *commands):
                sock.sendall(command.encode() + b"\0")
                reply = b""
                while reply[-4:-1] != bytes(3):
                    reply += sock.recv(65536) or b"\0\0\0\xff"
                equal(reply[-1], 0, f"status of `{command}` ({reply})")
        return reply[:-4].decode()

    def meet(self, *ports):
        def known():
            links = json.loads(self.ask("show ip pim neighbor json"))
            return {address for link in links.values() for address in link}

        wait_equal(lambda: {port.ip4 for port in ports} - known(), set(), "unknown to FRR")


@fixture
def border():
    """inside -- r2 == r1 -- frr -- outside, where == is the domain."""
    net = Network()
    r1, r2, router = net.node(1), net.node(2), net.router("frr")
    inside, outside = net.host("inside"), net.host("outside")
    net.chain(inside, r2, r1)
    link = net.lan("lan", [r1, router], role=PIM)
    net.link(router, outside)
    net.up()
    rps = {FRR_IS_RP: link[router].ip4, MRH_IS_RP: link[r1].ip4}
    frr = Frr(router)
    start(net, [r1, r2], engine=ENGINE,
          lines=[f"rp {rp} for {groups}" for groups, rp in rps.items()] +
          ["membership response-interval 1"])
    frr.meet(link[r1])
    # FRR is to repeat nothing within a test's deadline, so that what mrh forgets stays lost.
    frr.ask("configure terminal", "ip pim join-prune-interval 3000", "ip pim keep-alive-timer 9000",
            "ip pim rp keep-alive-timer 9000", "ip pim register-suppress-time 2000",
            *(f"ip pim rp {rp} {groups}" for groups, rp in rps.items()))
    wait(lambda: link[router].ip4 in neighbors(r1), "r1 to know FRR")

    flows = {}
    for prefix in ("239.1", "239.2", "232.1"):
        for number, (near, far) in enumerate(((inside, outside), (outside, inside)), 1):
            group, source = f"{prefix}.0.{number}", near.ports[0].ip4
            flows[Sender(near, group)] = Receiver(far, group, source if prefix == "232.1" else None)
    stream = Stream(*flows, interval=0.2)
    wait_equal(lambda: [r for r in flows.values() if not r.poll()], [], "receivers without data")
    wait_equal(lambda: route(r1, inside.ports[0].ip4, "239.1.0.1").get("register"), "stopped",
               "Registers to FRR")
    r1.agent.wait_counter("pim_register_stops_tx")
    stream.stop()
    return r1, link[r1], flows, frr


@vm_only
def test_traffic_crosses_a_domain_both_ways_with_either_rp(border):
    r1, _, flows, _ = border
    for sender, receiver in flows.items():
        sender.deliver([receiver], count=10, size=1200)
    equal({k: v for k, v in r1.agent.counters().items() if v and k.startswith("pim_drop_bad")}, {})


@vm_only
def test_the_first_datagram_from_an_inner_node_is_registered(border):
    """FRR itself drops the first Register's datagram, but answers it with a Join."""
    r1, _, flows, frr = border
    sender, receiver = next(iter(flows.items()))
    Receiver(receiver.ns, "239.1.0.9")
    wait(lambda: "239.1.0.9" in frr.ask("show ip igmp groups"), "FRR to know the listener")
    Sender(sender.ns, "239.1.0.9").send(size=1472)
    wait_route(r1, sender.ns.ports[0].ip4, "239.1.0.9", outputs=["lan"])


@vm_only
@cases(how=("flap", "kill", "usr2", "term"))
def test_flows_outlast(border, how):
    r1, port, flows, _ = border
    stream = Stream(*flows, interval=0.5)
    interrupt(r1, port, how)
    sent = stream.stop()
    for sender, receiver in flows.items():
        sender.recover([receiver], count=5)
        if how in ("kill", "usr2"):
            receiver.expect(sent[sender])


@vm_only
def test_flows_outlast_a_flap_at_frr(border):
    _, port, flows, frr = border
    port.link.switch.ip(f"link set dev {frr.box} down")
    wait(lambda: port.ip4 not in frr.ask("show ip pim neighbor"), "FRR to lose its neighbor")
    port.link.switch.ip(f"link set dev {frr.box} up")
    for sender, receiver in flows.items():
        sender.recover([receiver], count=5)


@vm_only
def test_asserts_are_won_and_lost_and_never_packed():
    """Both forward from the source's LAN to two others. Metrics tie, so the higher address wins."""
    net = Network()
    r1, router, source, host = net.node(1), net.router("frr"), net.host("source"), net.host("host")
    net.lan("top", [r1, router, source], role=PIM)
    lans = {"winner": net.lan("won", [router, r1, host], role=PIM),
            "loser": net.lan("lost", [r1, router, host], role=PIM)}
    net.up()
    frr = Frr(router)
    start(net, engine=ENGINE)
    frr.meet(*r1.ports)
    address = source.ports[0].ip4

    for number, (state, lan) in enumerate(lans.items()):
        groups = [f"232.{number}.1.{i}" for i in range(1, 6)]
        wait(lambda: lan[router].ip4 in neighbors(r1), "r1 to know FRR")
        # It offers packing, so FRR alone stands in the way.
        downstream = Stranger(lan[host], 4)
        downstream.meet(r1)
        frr.meet(lan[host])
        for forwarder in (r1, router):
            downstream.join(lan[forwarder], address, groups)
        flows = {Sender(source, g): Receiver(host, g, address, lan[host]) for g in groups}
        stream = Stream(*flows, interval=0.2)
        wait_equal(lambda: [a["state"] for a in r1.agent.show("asserts")["asserts"]
                            if a["group"] in groups], [state] * len(groups), "r1's Asserts")
        wait_equal(lambda: sum(line.split()[4:5] == ["LOSER" if state == "winner" else "WINNER"]
                               for line in frr.ask("show ip pim assert").splitlines()),
                   len(groups), "FRR's Asserts")
        stream.stop()
        downstream.capture.frames()
        seen = len(downstream.capture.got)
        for sender, receiver in flows.items():
            sender.deliver([receiver], count=5)
        forwarders = {frame[6:12] for frame in downstream.capture.frames()[seen:]
                      if frame[12:14] == b"\x08\x00" and frame[23] == packet.UDP}
        equal(forwarders, {lan[r1 if state == "winner" else router].mac}, "who forwards")
        check(not any(message[1] for message in messages(downstream.capture, ASSERT)),
              "a packed Assert was on the link")

    sent = assert_counts(r1, 4, "messages_sent")
    check(sent["plain"] >= 5 and not sent["simple"] + sent["aggregated"], f"r1 sent {sent}")


@vm_only
def test_an_upstream_edge_asks_by_igmp():
    """inside -- r2 == r1 -- frr -- outside, with no PIM between r1 and FRR."""
    net = Network()
    r1, r2, router = net.node(1), net.node(2), net.router("frr")
    inside, outside = net.host("inside"), net.host("outside")
    net.chain(inside, r2, r1)
    link = net.link(r1, router, role="edge upstream")
    net.link(router, outside)
    net.up()
    frr, source = Frr(router), outside.ports[0].ip4
    net.start(ENGINE, lines=["membership last-member-interval 0.1"])
    frr.ask("configure terminal", f"ip pim rp {link[router].ip4} 239.0.0.0/8",
            f"interface {link[router]}", "ip igmp query-max-response-time 10",
            "ip igmp query-interval 3")

    def groups():
        """Of FRR's members on the link, with their versions."""
        found = json.loads(frr.ask("show ip igmp groups json")).get(str(link[router]), {})
        return {row["group"]: row["version"] for row in found.get("groups", [])}

    receivers = [Receiver(inside, "239.3.0.1"), Receiver(r2, "232.3.0.1", source)]
    for receiver in receivers:
        Sender(outside, receiver.group).recover([receiver], count=5)
    equal(groups(), {receiver.group: 3 for receiver in receivers}, "FRR's members")
    Sender(r1, "239.3.0.2", link[r1].ip4).recover([Receiver(outside, "239.3.0.2")], count=5)
    for receiver in receivers:
        receiver.close()
    wait_equal(groups, {}, "FRR's members")

    frr.ask("configure terminal", f"interface {link[router]}", "ip igmp version 2")
    receiver = Receiver(inside, "239.3.0.3")
    wait_equal(groups, {receiver.group: 2}, "FRR's members")
    Sender(outside, receiver.group).recover([receiver], count=5)


main(globals())
