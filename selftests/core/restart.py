#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Nothing is lost or doubled while agents die, start again and reload.

    src -- r1 -- r2 -- r3 -- dst
                 |
                 r4
"""

import json
import os
import signal

from lib import (Capture, Network, Receiver, Sender, Stream, cases, check, env, equal, fixture,
                 main, run, scratch, wait, wait_equal)

GROUPS = ["ff1e::1", "239.1.1.1"]
STALE = "ff1e::dead"
STATIC = {1: [f"flow {group} to 3,4" for group in GROUPS],
          3: [f"join {group} on to-dst" for group in GROUPS]}


class Domain:
    def __init__(self, engine, lines=(), extra=None):
        self.net = net = Network()
        self.r1, self.r2, self.r3, self.r4 = (net.node(node) for node in range(1, 5))
        self.src, self.dst = net.host("src"), net.host("dst")
        net.chain(self.src, self.r1, self.r2, self.r3, self.dst)
        net.link(self.r2, self.r4)
        net.up().start(engine, lines, extra, static=bool(extra))

    def stream(self):
        """From a LAN and from a socket, to a LAN and to a socket, in both families."""
        self.audience = {}
        for group in GROUPS:
            receivers = [Receiver(ns, group) for ns in (self.dst, self.r4)]
            for ns in self.src, self.r1:
                sender = Sender(ns, group)
                sender.reach(*receivers)
                self.audience[sender] = receivers
        self.running = Stream(*self.audience)
        self.advance()

    def advance(self):
        self.running.advance(10)

    def check_stream(self):
        self.advance()
        for sender, sent in self.running.stop().items():
            for receiver in self.audience[sender]:
                receiver.expect(sent)


def reaches_lan(node, host):
    """Returns a probe: does what a socket on `node` sends to STALE still go out to `host`?"""
    sender, capture = Sender(node, STALE), Capture(host, host.ports[0])
    marker = Sender(node, "ff02::1", iface=node.to(host))

    def probe():
        capture.clear()
        data, end = sender.send()[0], marker.send()[0]
        capture.expect(lambda ip: ip.endswith(end), "the marker")
        return bool(capture.packets(lambda ip: ip.endswith(data)))

    return probe


@cases(tables=("static", "learned"))
def test_kill_and_restart(engine, tables):
    """A new agent's file lacks a line of the old one's, whose effect ends after relearning."""
    domain = Domain(engine, *((["learn off"], STATIC) if tables == "static" else ()))
    # As behind a firewall, lose what is addressed past r2. Emulated hellos may come too late.
    domain.r2.sysctl("net.ipv6.conf.all.forwarding", int(env.IN_VM))
    probes = []
    for node, host in (domain.r1, domain.src), (domain.r3, domain.dst):
        config = node.agent.config
        node.agent.reload(config + f"join {STALE} on {node.to(host)}\n")
        node.agent.write(config)
        probes.append(reaches_lan(node, host))
        wait(probes[-1], "the static join to work")

    domain.stream()
    for node in domain.net.nodes.values():
        hooks = sorted(hook[:2] for hook in node.hooks())
        node.agent.kill()
        domain.advance()
        node.agent.start()
        domain.advance()
        equal(sorted(hook[:2] for hook in node.hooks()), hooks, f"hooks in {node}")
    for probe in probes:
        wait(lambda: not probe(), "the stale entry to go")
    domain.check_stream()


@cases(engine=("xdp", "tc"))
def test_another_layout_is_replaced(engine):
    """The first agent is this one, but for the version in its maps' names."""
    def layouts():
        maps = {m["id"]: m.get("name", "") for m in json.loads(run("bpftool -j map").stdout)}
        programs = [json.loads(run(f"bpftool -j prog show id {program}").stdout)
                    for _, _, program in node.hooks()]
        return {maps[number][:5] for p in programs for number in p.get("map_ids", [])}

    domain = Domain(engine)
    node = domain.r3
    node.agent.stop()
    with open(env.MRHD, "rb") as file:
        older = scratch("mrhd", file.read().replace(b"mrh1_", b"mrh0_"))
    os.chmod(older, 0o700)
    node.agent.start(program=older)
    sender, receiver = Sender(domain.src, GROUPS[0]), Receiver(domain.dst, GROUPS[0])
    sender.recover([receiver])
    hooks = sorted(hook[:2] for hook in node.hooks())
    equal(layouts(), {"mrh0_"}, "the maps before")

    node.agent.kill()
    node.agent.start()
    sender.recover([receiver])
    equal(layouts(), {"mrh1_"}, "the maps afterwards")
    equal(sorted(hook[:2] for hook in node.hooks()), hooks, "hooks")


@fixture
def static(engine):
    return Domain(engine, ["learn off"], STATIC)


def test_flow_counters_last_as_long_as_their_flow(static):
    """With more flows than one block of counters holds."""
    def counts():
        return {flow["group"]: flow["packets"] - at_first.get(flow["group"], 0)
                for flow in agent.show("flows")["flows"]
                if flow["packets"] != at_first.get(flow["group"], 0)}

    def send(amounts):
        for group, amount in amounts.items():
            Sender(static.src, group).send(amount)

    agent, at_first = static.r1.agent, {}
    at_first = counts()
    few = agent.config
    many = few + "".join(f"flow ff1e::7:{n:x} to 4\n" for n in range(5000))
    sent = {"ff1e::7:0": 1, "ff1e::7:1000": 2, "ff1e::7:1387": 3}
    agent.reload(many)
    send(sent)
    wait_equal(counts, sent, "packets")
    agent.kill()
    agent.start()
    wait(lambda: not agent.show("status")["recovering"], "the recovery to end")
    agent.reload(many + "flow ff1e::8:0 to 4\n")
    send({"ff1e::8:0": 4})
    wait_equal(counts, {**sent, "ff1e::8:0": 4}, "packets after a restart")
    agent.reload(few)
    agent.reload(many)
    equal(counts(), {}, "packets of flows that were made anew")
    agent.reload(few)


def test_reload_applies_the_difference(static):
    static.stream()
    added = Receiver(static.r4, "ff1e::2")
    sender = Sender(static.src, "ff1e::2")
    for node in static.net.nodes.values():
        hooks, local = node.hooks(), node.ifindex("mrh0")
        node.agent.write(node.agent.config + "node 9 2001:db8:ffff::9\nflow ff1e::2 to 4\n")
        node.agent.signal(signal.SIGHUP)
        wait(lambda: "ff1e::2" in node.agent.mrh("show config").stdout, "SIGHUP to take effect")
        equal((node.hooks(), node.ifindex("mrh0")), (hooks, local), "programs and mrh0")
        static.advance()
    sender.deliver([added])

    agent = static.r1.agent
    agent.reload(agent.config.replace("flow ff1e::2 to 4\n", ""))
    before = agent.counters()
    sent = sender.send(5)
    agent.wait_counter("drop_no_flow", before["drop_no_flow"] + 5)
    static.check_stream()
    check(not set(sent) & set(added.poll()), "the removed flow still forwards")


def test_bad_file_changes_nothing(static):
    static.stream()
    agent = static.r1.agent
    good, shown = agent.config, agent.mrh("show config").stdout
    bad = good.replace("to 3,4", "to 3") + "flow ff02::5 to 3\n"
    where = f"{agent.path}:{len(bad.splitlines())}:"
    agent.write(bad)
    agent.signal(signal.SIGHUP)
    agent.process.wait_output(where)
    refusal = agent.reload(check=False)
    check(refusal.returncode and where in refusal.stderr, f"mrh reload said: {refusal}")
    equal(agent.mrh("show config").stdout, shown, "the running configuration")
    static.check_stream()
    agent.write(good)


def test_tables_change_whole(static):
    """Under traffic, r1 switches between one copy by r2 and a copy to each egress."""
    static.stream()
    agent = static.r1.agent
    shared = agent.config
    separate = "".join(line for line in shared.splitlines(True) if not line.startswith("via"))
    check(separate != shared, "no via line to remove")
    for config in [separate, shared] * 3:
        agent.reload(config)
        static.advance()
    static.check_stream()


def test_sigterm_after_adoption_removes_all(static):
    """Also what an agent before it set up."""
    def state():
        routes = [(route["dst"], route.get("dev")) for family in "46"
                  for route in node.ip_json(f"-{family} route show table all")]
        return {"links": {name: link.flags for name, link in node.links().items()},
                "hooks": node.hooks(), "routes": routes, "qdiscs": node.run("tc qdisc").stdout,
                "allmulti": [link.get("allmulti") for link in node.ip_json("-d link")]}

    node = static.r3
    node.agent.stop()
    clean = state()
    equal(node.agent.traces(), set(), "what is left")
    check("clsact" not in clean["qdiscs"] and not any(clean["allmulti"]), f"left: {clean}")
    node.agent.start().kill()
    node.agent.start().stop()
    equal(state(), clean, "the namespace")

    receiver = Receiver(static.dst, GROUPS[0])
    sender = Sender(static.src, GROUPS[0])
    sender.deliver([Receiver(static.r4, GROUPS[0])], silent=[receiver])
    node.agent.start()
    sender.deliver([receiver])


main(globals())
