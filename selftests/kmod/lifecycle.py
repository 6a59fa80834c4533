#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Unloading the module, and deleting what it uses, under traffic. The runner judges the log."""

from lib import (Agent, Netns, Network, Receiver, Sender, Stream, check, defer, env, equal, main,
                 node_lines, packet, sid, wait)
from module import (CORE, EDGE, FROM_CORE, FROM_EDGES, LOCAL, Attr, Cmd, Family, addr, hop, load,
                    node, tables, u16, u32, unload)

GROUPS = "ff15::1234", "239.1.1.1"
CYCLES = 50


class Line:
    """h1 - r1 - r2 - r3 - h3, with both families streaming from end to end, and no agents."""

    def __init__(self):
        self.net = net = Network()
        self.nodes = [net.node(1), net.node(2), net.node(3)]
        self.links = net.chain(net.host("h1"), *self.nodes, net.host("h3"))
        net.up()
        self.senders = [Sender(net.boxes[-2], group) for group in GROUPS]
        self.receivers = [Receiver(net.boxes[-1], group) for group in GROUPS]
        self.stream = Stream(*self.senders, interval=0.01)

    def configure(self, box):
        """Also starts the membership hooks, which stay on while the returned socket is open."""
        family = Family(box)
        ports = [u32(box.ifindex(port), CORE if port.link.role == "core" else EDGE, 0)
                 for port in box.ports]
        if "mrh0" in box.links():
            ports.append(u32(box.ifindex("mrh0"), LOCAL, 0))
        family.do(Cmd.SET_TABLES, **tables(id=u16(box.id), sid=addr(box.sid), ports=b"".join(ports),
                                           hops=hop(box.id + 1),
                                           nodes=node(1, 0) + node(2, 0) + node(3, 0)))
        for group in GROUPS:
            family.do(Cmd.SET_FLOW, group=addr(group), flags=u32(FROM_CORE | FROM_EDGES),
                      outputs=b"".join(port[:4] for port in ports),
                      headers=packet.mrh(0, "::", packet.bitstring([2, 3])))
        family.dump(Cmd.GET_MEMBERS)
        return family

    def start(self):
        self.nodes[1].ip("link add mrh0 up type mrh")
        families = [self.configure(box) for box in self.nodes]
        self.flows()
        return families

    def flows(self):
        for sender, receiver in zip(self.senders, self.receivers):
            sender.reach(receiver)


def test_load_cycles():
    defer(load)
    line = Line()
    for _ in range(CYCLES):
        families = line.start()
        unload()
        check("mrh0" not in line.nodes[1].links(), "mrh0 outlived the module")
        for family in families:
            family.sock.close()
        load()
    line.start()
    for receiver in line.receivers:
        equal(len(receiver.poll()), len(set(receiver.got)), f"datagrams to {receiver}, each once")


def test_devices_go():
    line, elsewhere = Line(), Netns("elsewhere")
    line.start()
    r1, r2, r3 = line.nodes
    r2.ip(f"link set mrh0 netns {elsewhere.netns}")
    line.flows()
    for box, link in (r2, line.links[1]), (r2, line.links[2]), (r3, line.links[3]):
        box.ip(f"link del {link[box]}")
        line.stream.advance(5)
        line.net.recreate(link)
        line.receivers = [Receiver(line.net.boxes[-1], group) for group in GROUPS]
        for each in line.nodes:
            line.configure(each)
        line.flows()
    r1.ip(f"link set {line.links[1][r1]} netns {elsewhere.netns}")
    line.stream.advance(5)
    equal(len(Family(r1).do(Cmd.GET_TABLES)[0][Attr.ports]), 12, "the bytes of r1's one port")


def test_namespaces_go():
    line = Line()
    for family in line.start():
        family.sock.close()
    r1, r2, r3 = line.nodes
    for box, neighbor in (r3, r2), (r2, r1):
        box.delete()
        wait(lambda: f"to-{box}" not in neighbor.links(), f"{box} to go")
        line.stream.advance(5)


def test_agents_outlive_the_module():
    defer(load)
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    net.chain(net.host("h1"), r1, r2, net.host("h2"))
    net.up().start("kmod")
    sender, receiver = Sender(net.boxes[2], GROUPS[0]), Receiver(net.boxes[3], GROUPS[0])
    monitor = r1.spawn(env.MRH, "monitor")
    Stream(sender)
    for _ in range(2):
        sender.deliver([receiver])
        unload()
        wait(lambda: not r1.agent.ready(), "the status to say that r1 does not forward")
        equal(monitor.wait(), 1, "the monitor's exit status")
        load()
    r2.agent.wait_ready()
    sender.deliver([receiver, Receiver(r2, GROUPS[0])])
    check("not loaded" in monitor.output(), "the monitor does not say why it ended")


def refusal(ns, engine):
    agent = Agent(ns, node_lines([1]) + [f"engine {engine}", "core c"])
    done = ns.run(env.MRHD, "-c", agent.path, check=False)
    equal(done.returncode, 1, f"exit status with engine {engine}")
    return done.stderr


def test_engine_that_cannot_be_had():
    defer(load)
    ns = Netns("a")
    ns.ip(f"address add {sid(1)} dev lo", "link add c up type veth peer name mrh0")
    check("not the module's" in refusal(ns, "kmod"), "another engine's mrh0 goes unmentioned")
    ns.ip("link del mrh0", "link add mrh0 type mrh")
    check("kmod" in refusal(ns, "tc"), "the module's mrh0 goes unmentioned")
    unload()
    check("mrh.ko is not loaded" in refusal(ns, "kmod"), "the missing module goes unmentioned")


main(globals())
