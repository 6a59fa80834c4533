#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The configuration reader, through mrhd and mrh."""

import os
import re

from common import anonymous_file, pair, run_as_nobody
from lib import Netns, cases, check, env, equal, fixture, main, node_lines, scratch

NODES = "\n".join(node_lines(range(1, 10))) + "\n"
CLEAN = NODES + """engine tc
core to-r2 absent0
edge eth0
via 2 to 3-5,8
flow ff3e::abcd to 2,3,7-9
flow 232.1.1.1 from 192.0.2.7 to 2
flow ff3e::99 tree 2(3,4(5))
join ff3e::abcd on eth0
"""

SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf16be": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "tabs": CLEAN.replace(" ", "\t").encode(),
    "nbsp": CLEAN.replace(" ", "\xa0").encode(),
    "latin1": CLEAN.replace("\n", "\xa0# caf\xe9 \x85\n").encode("latin-1"),
    "capitals": re.sub(r"to-r2|absent0|eth0|(\S+)",
                       lambda word: word[1].upper() if word[1] else word[0], CLEAN).encode(),
    "lists": CLEAN.replace(",", ", ").encode(),
    "prefix": re.sub(r"(node .*)", r"\1/128", CLEAN).encode(),
    "unended": CLEAN.strip().encode(),
}


@fixture
def empty():
    return Netns("empty")


@fixture
def running():
    agent = pair()[0].agent
    agent.reload(CLEAN)
    return agent, agent.mrh("show config").stdout


def refusal(ns, path):
    done = ns.run(env.MRHD, "--check", "-c", path, check=False)
    equal((done.returncode, done.stdout), (1, ""), "exit status and output")
    return done.stderr


@cases(form=tuple(SAVED))
def test_saved_form_reads_as_the_clean_one(running, form):
    agent, expected = running
    agent.reload(NODES + "engine tc\n")
    with open(agent.path, "wb") as file:
        file.write(SAVED[form])
    agent.reload()
    equal(agent.mrh("show config").stdout, expected, "configuration")


def test_show_config_loads_back(running):
    agent, shown = running
    check(set(CLEAN.splitlines()) - set(shown.splitlines()) == {"core to-r2 absent0"}, shown)
    agent.reload(shown)
    equal(agent.mrh("show config").stdout, shown, "configuration")


def test_reload_refuses_what_it_cannot_apply(running):
    agent, shown = running
    for text, error in ((CLEAN + "flow ff3e::1 to 10\n", ":18: node 10 is unknown"),
                        (CLEAN.replace("engine tc", "engine xdp"), "restart mrhd"),
                        (CLEAN.replace("::1\n", "::100\n"), "this host has no node's SID"),
                        ("", "there is no node")):
        done = agent.reload(text, check=False)
        check(done.returncode == 1 and error in done.stderr, done.stderr)
        equal(agent.mrh("show config").stdout, shown, "configuration")
    equal(agent.counter("reloads_refused"), 4, "reloads_refused")


def test_check_needs_no_privileges_or_interfaces(empty):
    fd = anonymous_file(CLEAN.encode())
    done = run_as_nobody(empty, env.MRHD, "--check", "-c", f"/proc/self/fd/{fd}", pass_fds=[fd])
    equal((done.returncode, done.stderr), (0, ""), "exit status and errors")
    equal(set(empty.links()) & {"mrh0"}, set(), "interfaces made")


def test_the_manual_example_loads(empty):
    with open(os.path.join(env.ROOT, "docs", "configuration.md")) as page:
        example = page.read().split("```\n")[1]
    check("node 1 " in example, example)
    empty.run(env.MRHD, "--check", "-c", scratch("manual.conf", example))


def test_error_names_file_line_and_cure(empty):
    path = scratch("mrh.conf", (NODES + "\n# one\nflow ff02::5 to 2\n").encode("utf-16"))
    equal(refusal(empty, path), f"{path}:12: flow ff02::5: link-local groups are never forwarded; "
          "use a wider scope, such as ff05::5\n", "message")


def test_what_is_no_configuration(empty):
    for path, error in (("/nonexistent", "No such file"), ("/", "Is a directory"),
                        ("/dev/zero", "at most 32 MiB"), (env.MRH, ":1: this is not text")):
        check(error in refusal(empty, path), f"{path} should give '{error}'")


def test_limits(empty):
    nodes = "".join(f"node {i} 2001:db8::{i:x}\n" for i in range(1, 65536))
    flows = "".join(f"flow ff3e::{i >> 16:x}:{i & 0xffff:x} to 2\n" for i in range(131072))
    for most, more, error in (
            (nodes, "node 1 2001:db8::1:0", ":65536: node 1: a domain has at most 65535 nodes"),
            (NODES + flows, "flow ff05::1 to 2", "at most 131072 static flows"),
            (NODES + "".join(f"core e{i}\n" for i in range(4095)), "edge f", "at most 4095 inter"),
            (nodes + "flow ff3e::1 to 1-65535\n" * 64, "flow ff3e::1 to 1-65", "at most 4194304"),
            (NODES + "core" + " e" * 299, " e", ":10: a line has at most 300 words"),
            (NODES + "#" * (512 << 10), "#", ":10: a line has at most 512 KiB")):
        empty.run(env.MRHD, "--check", "-c", scratch("most.conf", most))
        message = refusal(empty, scratch("more.conf", most + more))
        check(error in message, f"'{error}' in {message}")


main(globals())
