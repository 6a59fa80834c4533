#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""mrhd as a process: its start, its privileges, its signals, and what outlasts it."""

import os
import re
import signal
import socket

from common import pair, process_status, run_as_nobody, anonymous_file, static_flows
from lib import (Netns, Receiver, Sender, cases, check, env, equal, main, node_lines, scratch, sid,
                 wait, wait_equal)

CAP_NET_BIND_SERVICE, CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF = 10, 12, 13, 39


def lone_node():
    ns = Netns("lone")
    ns.ip(f"address add {sid(1)}/128 dev lo")
    return ns, "\n".join(node_lines([1, 2]) + ["engine tc"])


def test_a_start_that_fails_says_why_and_changes_nothing():
    ns, config = lone_node()
    fd = anonymous_file(config.encode())
    done = run_as_nobody(ns, env.MRHD, "-c", f"/proc/self/fd/{fd}", pass_fds=[fd])
    check(done.returncode == 1 and "run mrhd as root" in done.stderr, done.stderr)
    ns.ip(f"address add {sid(2)}/128 dev lo")
    done = ns.run(env.MRHD, "-c", scratch("mrh.conf", config), check=False)
    check(done.returncode == 1 and ":2: node 2: this host also has" in done.stderr, done.stderr)
    check("mrh0" not in ns.links(), "mrh0 should not be made")


def test_libsodium_is_initialized_before_its_first_use():
    """The dynamic linker binds, and here reports, each function as it is first called."""
    ns, config = lone_node()
    process = ns.spawn(env.MRHD, "-c", scratch("mrh.conf", config + "\nflow ff3e::1 to 2"),
                       env={"LD_DEBUG": "bindings"})
    process.wait_output("is forwarding")
    trace = process.output().split("transferring control")[1]
    used = re.findall(r"mrhd \[0\] to \S*libsodium.*`(\w+)'", trace)
    equal(used[:1], ["sodium_init"], "the first of libsodium's functions")


def test_the_service_manager_is_told():
    ns, config = lone_node()
    manager = ns.socket(socket.AF_UNIX)
    manager.bind("\0manager")
    manager.settimeout(env.DEADLINE)
    process = ns.spawn(env.MRHD, "-c", scratch("mrh.conf", config),
                       env={**os.environ, "NOTIFY_SOCKET": "@manager"})
    equal(manager.recv(100), b"READY=1", "first message")
    ns.run(env.MRH, "show", "status")
    equal(process.stop(), 0, "exit status")
    equal(manager.recv(100), b"STOPPING=1", "last message")


def test_only_the_needed_capabilities_are_kept():
    status = process_status(pair("auto")[0].agent)
    needed = sum(1 << cap for cap in (CAP_NET_BIND_SERVICE, CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF))
    equal([int(status[name], 16) for name in ("CapEff", "CapPrm", "CapBnd", "CapInh")],
          [needed] * 3 + [0], "capabilities")
    equal(status["NoNewPrivs"], "1", "NoNewPrivs")


@cases(file=("configuration", "key"))
def test_a_file_of_another_user_can_still_be_reloaded(file):
    agent = pair()[0].agent
    agent.stop()
    key = scratch("key", "sixteen bytes or more")
    os.chmod(key, 0o600)
    agent.write(agent.config + f"key {key}\n")
    os.chown(key if file == "key" else agent.path, 65534, 65534)
    os.chmod(agent.path, 0o600)
    agent.start().reload()
    equal(agent.counter("reloads"), 1, "reloads")


@cases(end=("SIGKILL", "SIGUSR2"))
def test_forwarding_and_edits_outlast_the_agent(end):
    r1, r2 = pair(lines=["flow ff3e::1 to 2", "flow ff3e::2 to 2"])
    agent = r1.agent
    for words in ("add ff3e::3 to 2", "del ff3e::2", "add ff3e::4 tree 2", "add ff3e::5 to 2",
                  "del ff3e::5"):
        agent.mrh(f"flow {words}")
    expected = ["flow ff3e::1 to 2", "flow ff3e::3 to 2", "flow ff3e::4 tree 2"]
    sender, receiver = Sender(r1, "ff3e::3"), Receiver(r2, "ff3e::3")
    for _ in range(2):
        equal(agent.process.stop(getattr(signal, end)), 0 if end == "SIGUSR2" else -9, "status")
        sender.deliver([receiver])
        equal(static_flows(agent.start()), expected, "flows")
    agent.stop()
    equal(static_flows(agent.start()), ["flow ff3e::1 to 2", "flow ff3e::2 to 2"], "after SIGTERM")


def test_what_left_the_file_meanwhile_is_removed():
    r1 = pair(lines=["flow ff3e::1 to 2", "flow 2001:db8:d::1 to 2"])[0]
    r1.agent.kill()
    r1.agent.write(r1.agent.config.splitlines()[:-2])
    r1.agent.start()
    wait(lambda: not r1.agent.show("status")["recovering"], "the end of the recovery")
    equal(r1.agent.show("flows")["flows"], [], "flows")
    equal(r1.ip_json("-6 route show table local 2001:db8:d::1"), [], "the directed flow's route")


def test_a_reload_restores_the_files_flows_and_keeps_the_others():
    agent = pair(lines=["flow ff3e::1 to 2", "node 3 2001:db8:3::3"])[0].agent
    for words in "del ff3e::1", "add ff3e::2 to 2", "add ff3e::3 to 2", "add ff3e::4 to 3":
        agent.mrh(f"flow {words}")
    lines = agent.config.splitlines()[:-1]
    agent.write(lines + ["flow ff3e::3 tree 2"])
    agent.signal(signal.SIGHUP)
    expected = ["flow ff3e::1 to 2", "flow ff3e::2 to 2", "flow ff3e::3 tree 2"]
    wait_equal(lambda: static_flows(agent), expected, "flows")
    agent.reload(lines)
    equal([flow["group"] for flow in agent.show("flows")["flows"]], ["ff3e::1", "ff3e::2"], "table")


main(globals())
