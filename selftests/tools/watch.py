#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""mrh show tree, mrh top and the metrics.

    h --- r1 --- r2 --- r3
           |      |
          r5     r4          node 9 has no route
"""

import fcntl
import json
import os
import re
import socket
import struct
import termios

from lib import (Agent, Netns, Network, Receiver, Sender, Stream, check, defer, env, equal, fixture,
                 main, run, scratch, wait, wait_equal)

GROUP, GROUP4, STEERED = "ff3e::1234", "232.1.1.1", "ff3e::99"
PORT = 9750
SAMPLE = re.compile(r'(mrh_[a-z0-9_]+)(\{(?:,?[a-z]+="(?:[^"\\\n]|\\["\\])*")+\})? (\d+)')


@fixture
def net():
    net = Network()
    r1, r2, r3, r4, r5 = map(net.node, range(1, 6))
    net.chain(r5, r1, r2, r3)
    net.link(r2, r4)
    net.link(r1, net.host("h"))
    net.up().start(lines=["node 9 2001:db8:dead::9"], static=True, extra={1: [
        f"flow {GROUP} to 2-5,9", f"join {GROUP} on to-h", f"flow {GROUP4} from 10.9.9.9 to 3",
        f"flow {GROUP4} to 5", f"flow {STEERED} tree 2(3,4),5", "metrics on flows"]})
    return net


def drawing(net, words):
    return net.nodes[1].agent.mrh("show tree " + words).stdout.split("\n\n")[0].splitlines()


def test_bitstring_tree(net):
    equal(sorted(line[1:] for line in drawing(net, GROUP)), sorted(line[1:] for line in [
        "(*, ff3e::1234) from node 1, bitstring",
        "|-- to-h *",
        "|-- node 2 by to-r2 *",
        "|   `.. nodes 3,4 *",
        "|-- node 5 by to-r5 *",
        "`.. node 9: no route"]))


def test_steering_tree(net):
    equal(drawing(net, STEERED), [
        "(*, ff3e::99) from node 1, steering",
        "|-- node 2 by to-r2",
        "|   |-- node 3 *",
        "|   `-- node 4 *",
        "`-- node 5 by to-r5 *"])


def test_trees_by_source(net):
    def firsts(words):
        return {tree["source"]: sorted((b["node"], b["receives"], b["beyond"])
                                       for b in tree["branches"])
                for tree in net.nodes[1].agent.show("tree " + words)["trees"]}

    shared, own = [(5, True, [])], [(2, False, [3]), (5, True, [])]
    equal(firsts(GROUP4), {"*": shared, "10.9.9.9": own})
    equal(firsts(GROUP4 + " from 10.9.9.9"), {"10.9.9.9": own})
    equal(firsts(GROUP4 + " from 10.1.1.1"), {"10.1.1.1": shared})


def test_dot(net):
    text = net.nodes[1].agent.mrh(f"show tree {STEERED} --dot").stdout
    graph = json.loads(run("dot", "-Tjson0", input=text).stdout)
    labels = [vertex["label"].split(" from ")[-1] for vertex in graph["objects"]]
    equal({(labels[edge["tail"]], labels[edge["head"]], edge["label"]) for edge in graph["edges"]},
          {("node 1, steering", "node 2", "to-r2"), ("node 1, steering", "node 5", "to-r5"),
           ("node 2", "node 3", ""), ("node 2", "node 4", "")})


def test_bad_words(net):
    for words, status, message in [
            ("show tree", 2, "usage:"), ("show tree nonsense", 1, "no group address"),
            ("show tree ff3e::dead", 1, "has no receiver"),
            (f"show tree {GROUP} from 10.0.0.1", 1, "group's family"),
            ("top -i 0", 2, "usage:"), ("top -i nan", 2, "usage:"), ("top -n", 2, "usage:"),
            ("top -n 0", 2, "usage:"), ("show traffic x", 1, "usage:")]:
        done = net.nodes[1].agent.mrh(words, check=False)
        equal((done.returncode, message in done.stderr, done.stdout), (status, True, ""), words)


def test_top(net):
    """Rates times seconds add up to what was sent."""
    r1 = net.nodes[1]
    sender = Sender(r1, GROUP)
    sender.reach(Receiver(net.nodes[3], GROUP))
    top = r1.spawn(env.MRH, "-j", "top", "-i", "0.1")
    top.wait_output("\n")
    sender.send(50, size=100)

    def total(table, key, value, rate="packets_per_s"):
        frames = map(json.loads, top.output().split("\n")[:-1])
        return round(sum(row[rate] * frame["seconds"] for frame in frames for row in frame[table]
                         if row[key] == value))

    wait_equal(lambda: total("flows", "group", GROUP), 50, "packets of the flow")
    wait_equal(lambda: total("flows", "group", GROUP, "bits_per_s"), 50 * 148 * 8, "its bits")
    # The nodes' own messages add to these.
    wait(lambda: total("neighbors", "sid", net.nodes[2].sid) >= 50, "copies to node 2")
    wait(lambda: total("drops", "reason", "drop_no_route") >= 50, "drops for node 9")
    equal(total("flows", "group", STEERED), 0, "packets of an idle flow")


def test_top_on_a_terminal(net):
    r1 = net.nodes[1]
    Stream(Sender(r1, GROUP))
    terminal, its_end = os.openpty()
    defer(os.close, terminal)
    defer(os.close, its_end)
    fcntl.ioctl(its_end, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))

    def screen():
        equal(r1.spawn(env.MRH, "top", "-i", "0.1", "-n", "1", stdout=its_end).wait(), 0, "status")
        return os.read(terminal, 65536).decode()

    top = r"\x1b\[H\x1b\[2JSOURCE +GROUP.*\n\* +ff3e::1234 +\d+ +\d+\.\d"
    wait(lambda: re.search(top, screen()), "the busiest flow at the top of the screen")


def connect(ns, address="127.0.0.1", port=PORT):
    sock = ns.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_STREAM)
    sock.settimeout(env.DEADLINE)
    sock.connect((address, port))
    return sock


def http(sock, request=b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n"):
    try:
        sock.sendall(request)
        return sock.makefile("rb").read().decode()
    except ConnectionError:
        return ""


def scrape(ns, *where):
    """Maps each series to its value, having checked the format."""
    head, _, body = http(connect(ns, *where)).partition("\r\n\r\n")
    check(head.startswith("HTTP/1.1 200 ") and f"Length: {len(body.encode())}\r" in head, head)
    series, family = {}, None
    for line in body.splitlines():
        if line.startswith("#"):
            family = line.split()[2]
            continue
        match = SAMPLE.fullmatch(line)
        check(match and match[1] == family and line.rpartition(" ")[0] not in series, line)
        series[line.rpartition(" ")[0]] = int(match[3])
    return series


def listening(ns):
    return [line.split()[3] for line in ns.run("ss -Hltn").stdout.splitlines()]


def test_metrics(net):
    r1 = net.nodes[1]
    Sender(r1, STEERED).send(7)
    flow = f'mrh_flow_packets_total{{source="*",group="{STEERED}"}}'
    wait_equal(lambda: scrape(r1).get(flow), 7, flow)
    before, series, after = r1.agent.counters(), scrape(r1), r1.agent.counters()
    for name in before:
        reason = name.removeprefix("drop_")
        key = f'mrh_drops_total{{reason="{reason}"}}' if reason != name else f"mrh_{name}_total"
        check(before[name] <= series[key] <= after[name], key)
    equal((series["mrh_nodes"], series["mrh_nodes_unreachable"]), (6, 1))
    check(series[f'mrh_neighbor_copies_total{{sid="{net.nodes[5].sid}",interface="to-r5"}}'] >= 7,
          "copies to node 5")
    equal((listening(r1), listening(net.nodes[2])), ([f"127.0.0.1:{PORT}"], []), "listeners")


def test_metrics_clients_that_misbehave(net):
    r1 = net.nodes[1]
    descriptors = f"/proc/{r1.agent.process.pid}/fd"
    before = len(os.listdir(descriptors))
    for _ in range(14):
        connect(r1).sendall(b"GET /met")
    check(http(connect(r1), b"POST /metrics HTTP/1.1\r\n\r\n").startswith("HTTP/1.1 404"), "POST")
    equal(http(connect(r1), b"x" * 20000), "", "the answer to an endless request")
    check(scrape(r1), "a scrape among stalled clients")
    wait(lambda: len(os.listdir(descriptors)) <= before + 8, "stalled clients to be dropped")


def test_metrics_follow_a_reload():
    ns = Netns("solo")
    ns.ip("address add 2001:db8::1/128 dev lo")
    base = ["node 1 2001:db8::1", 'edge a"b\\c']
    agent = Agent(ns, base).start()
    equal(listening(ns), [], "listeners by default")
    agent.reload(base + ["metrics ::1 port 9000"])
    series = scrape(ns, "::1", 9000)
    equal(series.get(r'mrh_interface_up{interface="a\"b\\c",role="edge",engine=""}'), 0, "quoting")
    check("metrics ::1 port 9000\n" in agent.mrh("show config").stdout, "show config")

    taken = ns.socket(socket.AF_INET, socket.SOCK_STREAM)
    taken.bind(("127.0.0.1", PORT))
    taken.listen()
    refused = agent.reload(base + ["metrics on"], check=False)
    check(refused.returncode and "Address already in use" in refused.stderr, refused.stderr)
    check(scrape(ns, "::1", 9000), "the old listener")
    taken.close()
    agent.reload(base + ["metrics off"])
    equal(listening(ns), [], "listeners")


def test_bad_metrics_lines():
    for line in ("metrics", "metrics localhost", "metrics ff02::1", "metrics on port 80",
                 "metrics on port", "metrics on flows flows"):
        done = run(env.MRHD, "--check", "-c", scratch("conf", f"node 1 2001:db8::1\n{line}\n"),
                   check=False)
        check(done.returncode and "conf:2: " in done.stderr, f"{line}: {done.stderr}")


def test_top_pages_through_many_flows():
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    net.link(r1, r2)
    net.up().start(extra={1: [f"flow ff3e::1:{n:x} to 2" for n in range(5000)]})
    groups = {"ff3e::1:0", f"ff3e::1:{4999:x}"}
    Stream(*(Sender(r1, group) for group in groups))
    wait(lambda: groups <= {row["group"] for row in
                            json.loads(r1.agent.mrh("-j top -i 0.1 -n 1").stdout)["flows"]},
         "the first and the last flow")


main(globals())
