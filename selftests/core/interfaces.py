#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Choosing engines, sharing hooks with others, and following links, routes and neighbors.

    r1 -- r2 -- r3 -- dst
           \\___/
"""

import ctypes
import itertools
import os
import re
import signal

from lib import (Agent, Network, Receiver, Sender, cases, check, env, equal, fixture, main, rtnl,
                 wait, wait_equal)

GROUP = "ff1e::1"
FOREIGN = os.path.join(env.BUILD, "selftests", "foreign.bpf.o")
BPF = ("xdp", "tc")


class Line:
    def __init__(self):
        self.net = net = Network()
        self.r1, self.r2, self.r3 = (net.node(node) for node in (1, 2, 3))
        self.dst = net.host("dst")
        self.upstream, self.main, self.lan = net.chain(self.r1, self.r2, self.r3, self.dst)
        self.spare = net.link(self.r2, self.r3)
        net.up()

    def start(self, engine, middle=None):
        self.net.start({1: engine, 2: middle or engine, 3: engine}, ["learn off"], {
            1: ["via 2 to 3", f"flow {GROUP} to 3"], 3: [f"join {GROUP} on to-dst"]})
        return self

    def deliver(self):
        receiver = Receiver(self.dst, GROUP)
        Sender(self.r1, GROUP).recover([receiver])
        receiver.close()

    def wait_copies(self, counter):
        """Until r2 makes a whole burst's copies under this counter."""
        def only():
            before = self.r2.agent.counters()
            self.deliver()
            return [name for name in self.r2.agent.counters(before) if name.endswith("_copies")]

        wait_equal(only, [counter], "who makes the copies in r2")

    def use(self, link):
        """Waits until a burst gets through, and all of it by this link from r2 to r3."""
        def received():
            state = self.r3.ip_json(f"-s link show dev {link[self.r3]}")[0]
            return state["stats64"]["rx"]["packets"]

        def carries():
            before = received()
            self.deliver()
            return received() - before >= 20

        wait(carries, f"traffic by {link[self.r2]}")


@fixture
def line(engine):
    return Line().start(engine)


def interfaces(node):
    return {port["name"]: port for port in node.agent.show("status")["interfaces"]}


def kinds(node, name):
    return {kind for iface, kind, _ in node.hooks() if iface == name}


def test_named_engine(line, engine):
    line.wait_copies(f"{engine}_copies")
    equal(interfaces(line.r2)["to-r1"]["engine"], engine, "the engine in the status")
    equal(kinds(line.r2, "to-r1"), {"xdp": {"xdp", "tc"}, "tc": {"tc"}, "kmod": set()}[engine],
          "the hooks in use")


def test_flapping(line):
    for link, end in (line.main, line.r2), (line.main, line.r3), (line.upstream, line.r2), (
            line.lan, line.r3):
        port = link[end]
        end.ip(*[f"link set dev {port} down", f"link set dev {port} up"] * 3)
        line.net.route()
        line.deliver()


def test_vanishing_and_returning(line, engine):
    for link, end in (line.main, line.r2), (line.upstream, line.r2), (line.lan, line.r3):
        index = end.ifindex(link[end])
        end.ip(f"link delete dev {link[end]}")
        line.net.recreate(link)
        check(end.ifindex(link[end]) != index, "the index should be new")
        line.deliver()
    line.wait_copies(f"{engine}_copies")


def test_renamed_away_and_back(line):
    """The configuration names interfaces, so under another name a link is outside the domain."""
    def rename(old, new):
        line.r2.ip(f"link set dev {old} down", f"link set dev {old} name {new} up")

    rename("to-r3-2", "other")
    wait_equal(lambda: kinds(line.r2, "other"), set(), "hooks on the renamed link")
    rename("other", "to-r3-2")
    line.r2.ip(f"route replace {line.r3.sid} via {line.spare[line.r3].link_local} dev to-r3-2")
    line.use(line.spare)
    line.net.route()


def test_mrh0_is_made_again(line):
    line.r1.ip("link delete dev mrh0")
    wait(lambda: "dev mrh0" in line.r1.run(f"ip route get {GROUP}", check=False).stdout,
         "a route to a new mrh0")
    line.deliver()


def clear_tcx(node, name):
    libbpf = ctypes.CDLL("libbpf.so.1")
    with node:
        index = node.ifindex(name)
        for program in rtnl.tcx_programs(index, [rtnl.BPF_TCX_INGRESS]):
            fd = libbpf.bpf_prog_get_fd_by_id(program)
            equal(libbpf.bpf_prog_detach2(fd, index, rtnl.BPF_TCX_INGRESS), 0, "detaching")
            os.close(fd)


@cases(engine=BPF)
def test_what_others_remove_is_put_back(line, engine):
    hooks = line.r2.hooks()
    for name in "to-r1", "mrh0-peer":
        line.r2.run(f"tc qdisc delete dev {name} clsact", check=False)
        clear_tcx(line.r2, name)
        wait_equal(line.r2.hooks, hooks, f"hooks after those of {name} were removed")
    wait(lambda: "mrhd" in line.r2.run("tc filter show dev mrh0-peer ingress").stdout,
         "the filter by which the next agent finds the maps")
    line.r1.offload("mrh0", "tx", True)
    line.r1.gro("mrh0", False)
    wait(lambda: {"tx-checksumming: off", "generic-receive-offload: on"} <=
         set(line.r1.run("ethtool -k mrh0").stdout.splitlines()), "the offloads of mrh0")
    line.wait_copies(f"{engine}_copies")


def test_new_mac_addresses(line):
    port = line.main[line.r3]
    for mac in "02:bb:00:00:00:01", port.mac.hex(":"):
        line.r3.ip(f"link set dev {port} address {mac}")
        line.r2.ip("neighbor flush dev to-r3")
        line.use(line.main)


def test_route_changes(line):
    line.r2.ip(f"route replace {line.r3.sid} via {line.spare[line.r3].link_local} dev to-r3-2")
    line.use(line.spare)
    line.r2.ip(f"route delete {line.r3.sid}")
    sender, before = Sender(line.r1, GROUP), line.r2.agent.counters()
    wait(lambda: sender.send() and "drop_no_route" in line.r2.agent.counters(before),
         "drop_no_route")
    line.r2.ip(f"route add 2001:db8:ffff::/48 via {line.main[line.r3].link_local} dev to-r3")
    line.use(line.main)
    line.r2.ip("route delete 2001:db8:ffff::/48")
    line.net.route()


def test_netlink_overrun(line):
    """The change that matters comes when the stopped agent's socket is full."""
    def overrun():
        with line.r2, open("/proc/thread-self/net/netlink") as table:
            rows = [row.split() for row in table][1:]
        return any(row[1] == "0" and int(row[8]) for row in rows)

    line.r2.agent.signal(signal.SIGSTOP)
    for turn in itertools.count():
        if overrun():
            break
        check(turn < 40, "no overrun after 40,000 link events")
        line.r2.ip(*[f"link set dev to-r3 txqueuelen {1000 + i % 2}" for i in range(1, 1001)])
    line.r2.ip("link delete dev to-r1")
    line.main.routed = False
    line.net.recreate(line.upstream)
    line.r2.agent.signal(signal.SIGCONT)
    line.use(line.spare)


def test_interface_appears(engine):
    line = Line()
    line.r2.ip("link delete dev to-r1")
    line.r3.ip("link delete dev to-dst")
    line.start(engine)
    line.net.recreate(line.upstream, line.lan)
    line.wait_copies(f"{engine}_copies")


def bridge_port(node, name, port):
    """Puts a port under a bridge, which has no XDP, and moves the port's addresses there."""
    node.ip(f"link add {name} address {port.mac.hex(':')} type bridge",
            f"address flush dev {port}", f"link set dev {port} master {name}",
            f"address add {port.link_local}/64 dev {name} nodad",
            f"address add {port.ip4}/16 dev {name}", f"link set dev {name} up")
    port.name = name


@cases(engine=("xdp",))
def test_auto_picks_per_interface():
    line = Line()
    bridge_port(line.r2, "br0", line.spare[line.r2])
    line.start("auto")
    ports = interfaces(line.r2)
    equal({name: ports[name]["engine"] for name in ("to-r1", "to-r3", "br0")},
          {"to-r1": "xdp", "to-r3": "xdp", "br0": "tc"}, "engines")
    check("XDP" in ports["br0"]["note"] and "br0: " in line.r2.agent.log(), "no word on br0")
    line.wait_copies("xdp_copies")
    line.main.routed = False
    line.net.route()
    line.wait_copies("tc_copies")


@cases(engine=("xdp",))
def test_peer_that_takes_no_xdp_frames():
    """r3 has no XDP program, and at first no GRO either: tc must send, and lose nothing."""
    line = Line().start("tc", middle="auto")
    line.wait_copies("tc_copies")
    line.r3.take_xdp_frames("to-r2")
    line.wait_copies("xdp_copies")
    line.r3.ip("link set dev to-r2 xdp off")
    line.r3.gro("to-r2", False)
    line.wait_copies("tc_copies")


def refusal(node, lines):
    """The log of an agent that must give up and leave nothing."""
    agent = Agent(node, lines)
    before = agent.traces()
    process, agent.process = agent.start(ready=False).process, None
    equal(process.wait(), 1, "exit status")
    equal(agent.traces(), before, "what is attached")
    return process.output()


@cases(engine=("xdp",))
def test_named_engine_that_cannot_be_had():
    line = Line()
    bridge_port(line.r2, "br0", line.spare[line.r2])
    line.net.engine = "xdp"
    log = refusal(line.r2, line.net.config(line.r2))
    check("br0" in log and "XDP" in log, f"the error should name br0: {log}")
    if not os.path.exists("/sys/module/mrh"):
        line.net.engine = "kmod"
        log = refusal(line.r2, line.net.config(line.r2))
        check("kmod" in log, f"the error should name the engine: {log}")


@cases(engine=("xdp",))
def test_a_restart_that_fails_leaves_forwarding_alone():
    line = Line()
    bridge_port(line.r2, "br0", line.upstream[line.r2])
    line.net.route()
    line.start("auto").deliver()
    agent = line.r2.agent
    agent.kill()
    line.net.engine = "xdp"
    check("br0" in refusal(line.r2, line.net.config(line.r2)), "the error should name br0")
    line.deliver()
    agent.start()


@cases(engine=BPF)
def test_attached_by_hand(engine):
    line = Line()
    for name in "to-r1", "to-r3":
        if engine == "xdp":
            line.r2.ip(f"link set dev {name} xdp obj {env.BPF_OBJECT}")
        line.r2.run(f"tc qdisc add dev {name} clsact")
        line.r2.run(f"tc filter add dev {name} ingress bpf da obj {env.BPF_OBJECT}")
    by_hand = sorted(hook[:2] for hook in line.r2.hooks())
    # Until an agent programs them, they pass everything.
    Sender(line.r1, line.r3.sid).deliver([Receiver(line.r3, line.r3.sid, join=False)])

    line.start(engine)
    line.wait_copies(f"{engine}_copies")
    equal(sorted(hook[:2] for hook in line.r2.hooks() if hook[0] in ("to-r1", "to-r3")), by_hand,
          "hooks, which should not be doubled")


@cases(engine=BPF)
def test_attached_by_hand_then_left_out(engine):
    """The next agent does not use the link, so the program there must lose its tables."""
    line = Line()
    r2 = line.r2
    r2.run("tc qdisc add dev to-r1 clsact")
    if engine == "xdp":
        r2.ip(f"link set dev to-r1 xdp obj {env.BPF_OBJECT}")
    else:
        r2.run(f"tc filter add dev to-r1 ingress bpf da obj {env.BPF_OBJECT}")
    line.start(engine).deliver()
    r2.agent.kill()
    with open(r2.agent.path) as file:
        text = file.read()
    with open(r2.agent.path, "w") as file:
        file.write(re.sub(r"(?m)^core to-r1$| to-r1\b", "", text))
    r2.agent.start()

    def refused_by_the_kernel():
        Sender(line.r1, GROUP).send()
        return re.search(r"Ip6InHdrErrors\s+[1-9]", r2.run("cat /proc/net/snmp6").stdout)

    wait(refused_by_the_kernel, "r2's kernel to get the packets")


def test_returning_with_the_same_index():
    """The agent hears of both moves at once. The kernel has emptied the devmaps meanwhile."""
    line = Line().start("xdp")
    line.wait_copies("xdp_copies")
    r2, away = line.r2, line.net.host("away")
    name, index = line.main[r2], r2.ifindex(line.main[r2])
    os.kill(r2.agent.process.pid, signal.SIGSTOP)
    try:
        r2.ip(f"link delete dev {name}")
        r2.ip(f"link add {name} index {index} up type veth peer name x netns {away.netns}")
        away.ip(f"link set dev x xdp obj {env.BPF_OBJECT}", "link set dev x up")
        r2.ip(f"neighbor add fe80::1 lladdr 02:00:00:00:00:01 dev {name}",
              f"route replace {line.r3.sid} via fe80::1 dev {name}")
    finally:
        os.kill(r2.agent.process.pid, signal.SIGCONT)

    def sent_by_xdp():
        before = r2.agent.counters()
        Sender(line.r1, GROUP).send(5)
        return [name for name in r2.agent.counters(before) if name.endswith("_copies")]

    wait_equal(sent_by_xdp, ["xdp_copies"], "who makes the copies in r2")


@cases(engine=BPF)
def test_other_programs_stay(engine):
    line = Line()
    r2 = line.r2
    r2.ip(f"link set dev to-r1 xdp obj {FOREIGN} section xdp")
    r2.run("tc qdisc add dev to-r1 clsact")
    for place in "ingress pref 1 handle 1", "ingress", "egress":
        r2.run(f"tc filter add dev to-r1 {place} bpf da obj {FOREIGN} section tc")
    foreign = r2.hooks()
    if engine == "xdp":
        line.net.engine = "xdp"
        check("to-r1" in refusal(r2, line.net.config(r2)), "the error should name the interface")

    line.start(engine, middle="auto" if engine == "xdp" else "tc")
    line.wait_copies("tc_copies")
    # One more, in a qdisc that the agent made if the kernel has no tcx.
    ours = r2.hooks()
    r2.run("tc qdisc replace dev to-r3 clsact")
    r2.run(f"tc filter add dev to-r3 egress bpf da obj {FOREIGN} section tc")
    foreign |= r2.hooks() - ours
    equal(len(foreign), 5, "foreign programs")
    r2.agent.kill()
    r2.agent.start()
    line.deliver()
    r2.agent.stop(keeping=foreign)
    equal(r2.hooks(), foreign, "the programs left")


main(globals())
