#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The control socket and the command line."""

import json
import re
import select
import socket

from common import as_nobody, pair, process_status, run_as_nobody, static_flows
from lib import Agent, Netns, check, env, equal, fixture, main, sid, wait, wait_equal

NAME = "\0mrh"
FLOW = "flow ff3e::1 to 2"
MANY_FLOWS = [f"flow ff3e::1:{i:x} to 2" for i in range(8000)]


@fixture
def r1():
    return pair(lines=[FLOW])[0]


def connect(ns, request=b"", root=True):
    sock = ns.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    if root:
        sock.connect(NAME)
    else:
        with as_nobody():
            sock.connect(NAME)
    sock.settimeout(env.DEADLINE)
    try:
        sock.sendall(request)
    except ConnectionError:
        pass
    return sock


def answer(sock):
    return json.loads(sock.makefile("rb").readline())


def hung_up(socks):
    poll = select.poll()
    for sock in socks:
        poll.register(sock, select.POLLRDHUP)
    return len(poll.poll(0))


def test_status(r1):
    status = r1.agent.show("status")
    equal([status[key] for key in ("node", "sid", "forwarding", "nodes", "unreachable", "pid")],
          [1, sid(1), True, 2, [], r1.agent.process.pid], "status")
    equal([(i["name"], i["role"], i["state"], i["engine"], i["mtu"]) for i in status["interfaces"]],
          [("to-r2", "core", "up", "tc", 1500), ("mrh0", "local", "up", "tc", 1404)], "interfaces")
    equal(r1.run(env.MRH).stdout, r1.agent.mrh("show status").stdout, "bare mrh")
    equal(json.loads(r1.agent.mrh("show -j status").stdout), status, "-j between words")


def test_tables(r1):
    equal(r1.agent.mrh("show flows").stdout,
          "GROUP    SOURCE  NODES  OWNERS  STATE   PACKETS  BYTES\n"
          "ff3e::1  *       2      static  active        0      0\n", "flows")
    equal(r1.agent.show("flows 232.0.0.0/8"), {"flows": []}, "flows in a prefix")
    far = r1.ports[0].link.ports[1]
    row = r1.agent.mrh("show bift").stdout.splitlines()[-1].split()
    equal(row[:5] + row[6:], ["2", sid(2), "to-r2", far.link_local, far.mac.hex(":"), "2"], "bift")
    check("\ndrop_ttl_1: 0\n" in r1.agent.mrh("show counters").stdout, "a line per counter")


def test_help_needs_no_agent_and_names_real_commands(r1):
    text = Netns("bare").run(env.MRH, "--help").stdout
    listed = set(re.findall(r"^  ((?:show|flow) \w+)", text, re.M))
    known = {row["command"] for row in json.loads(r1.agent.mrh("-j help").stdout)["commands"]}
    check({"show status", "flow add"} <= listed <= known, f"{listed} should be among {known}")
    check(r1.agent.mrh("--version").stdout.startswith("mrh 0."), "a version")


def test_bad_words(r1):
    for words, status, error in (("show nothing", 2, "unknown command"),
                                 ("--nothing", 2, "unknown option"),
                                 ("show status now", 2, "takes no further words"),
                                 ("flow add ff02::1 to 2", 1, "link-local groups"),
                                 ("flow add ff3e::1 to 3", 1, "node 3 is unknown"),
                                 ("flow del ff3e::2", 1, "no such static flow"),
                                 ("flow add \x1b[2J\udcff to 2", 1, '"?[2J?" is no address')):
        done = r1.agent.mrh(words, check=False)
        equal((done.returncode, done.stdout), (status, ""), words)
        check(error in done.stderr, done.stderr)
    equal(static_flows(r1.agent), [FLOW], "flows")


def test_bad_requests(r1):
    for request in (b"", b"show status", b"{}", b"[]", b"[1]", b'["show",["status"]]', b"\xff\0",
                    b'["a\\u0000"]', b"[" * 100000, json.dumps(["a"] * 301).encode()):
        equal(list(answer(connect(r1, request + b"\n"))), ["error"], f"reply to {request[:20]}")
    for root, size in (True, 512 << 10), (False, 4096):
        check("at most" in answer(connect(r1, b" " * (size + 1), root))["error"], "a limit")
    sock = connect(r1, b'["show",')
    sock.sendall(b'"status"]')
    sock.shutdown(socket.SHUT_WR)
    equal(answer(sock)["node"], 1, "reply to a request in pieces")


def test_only_root_changes_things(r1):
    equal(run_as_nobody(r1, env.MRH, "show", "status").returncode, 0, "exit status")
    for words in "flow add ff3e::2 to 2", "flow del ff3e::1", "reload":
        done = run_as_nobody(r1, env.MRH, *words.split())
        check(done.returncode == 1 and "only root" in done.stderr, done.stderr)
    equal(static_flows(r1.agent), [FLOW], "flows")
    equal([r1.agent.counter(name) for name in ("control_refused", "reloads")], [3, 0], "counters")


def test_idle_clients_displace_only_their_own_kind(r1):
    root = connect(r1, b'["show",')
    idle = [connect(r1, root=False) for _ in range(200)]
    wait(lambda: hung_up(idle) >= 200 - 32, "all but 32 to be dropped")
    root.sendall(b'"status"]\n')
    equal(answer(root)["node"], 1, "root's reply")
    idle = [connect(r1) for _ in range(200)]
    wait(lambda: hung_up(idle) >= 200 - 128, "all but 128 to be dropped")
    equal(run_as_nobody(r1, env.MRH, "show", "status").returncode, 0, "exit status")


def test_a_second_agent_is_refused(r1):
    done = r1.run(env.MRHD, "-c", r1.agent.path, check=False)
    check(done.returncode == 1 and "already runs" in done.stderr, done.stderr)
    check(r1.agent.ready(), "the first should still forward")


def test_replies_that_nobody_reads_take_bounded_memory():
    """Each is over a megabyte, and the other users' share is four."""
    node = pair(lines=MANY_FLOWS)[0]
    equal(len(node.agent.show("flows")["flows"]), len(MANY_FLOWS), "flows")
    before = int(process_status(node.agent)["VmRSS"].split()[0])
    stalled = [connect(node, b'["show","flows"]\n', root=False) for _ in range(10)]
    check(node.agent.ready(), "root should get its answer")
    wait_equal(lambda: len(select.select(stalled, [], [], 0)[0]), 10, "replies begun")
    check(hung_up(stalled) >= 4, "the oldest should have been dropped")
    grown = int(process_status(node.agent)["VmRSS"].split()[0]) - before
    check(grown < 8000, f"the agent grew by {grown} kB")


def test_another_user_holds_the_name():
    ns = Netns("squatted")
    ns.ip(f"address add {sid(1)}/128 dev lo")
    squatters = [ns.socket(socket.AF_UNIX, socket.SOCK_STREAM) for _ in range(2)]
    with as_nobody():
        for sock, name in zip(squatters, (NAME, NAME + ".0")):
            sock.bind(name)
            sock.listen(4096)
    done = ns.run(env.MRH, check=False)
    check(done.returncode == 1 and "no agent runs" in done.stderr, done.stderr)
    agent = Agent(ns, [f"node 1 {sid(1)}", "engine tc"]).start()
    equal(agent.show("status")["pid"], agent.process.pid, "who answers")
    check("already runs" in ns.run(env.MRHD, "-c", agent.path, check=False).stderr, "one agent")
    for sock in squatters:
        with sock.accept()[0] as client:
            equal(client.recv(100), b"", "what the other user was told")


main(globals())
