# SPDX-License-Identifier: GPL-2.0
"""What the agent's tests share."""

import contextlib
import os

from lib import Network, defer

NOBODY = 65534


def pair(engine="tc", lines=()):
    """Two running nodes on one link."""
    net = Network()
    r1, r2 = net.node(1), net.node(2)
    net.link(r1, r2)
    net.up().start(engine, lines)
    return r1, r2


def anonymous_file(content):
    """A descriptor that any user can open as /proc/self/fd/N, wherever the tree lies."""
    fd = os.memfd_create("file")
    defer(os.close, fd)
    os.write(fd, content)
    return fd


def run_as_nobody(ns, program, *words, pass_fds=()):
    with open(program, "rb") as file:
        fd = anonymous_file(file.read())
    return ns.run(f"/proc/self/fd/{fd}", *words, check=False, user=NOBODY, group=NOBODY,
                  extra_groups=[], pass_fds=[fd, *pass_fds], cwd="/")


@contextlib.contextmanager
def as_nobody():
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)


def process_status(agent):
    with open(f"/proc/{agent.process.pid}/status") as file:
        return {name: value.strip() for name, _, value in (line.partition(":") for line in file)}


def static_flows(agent):
    return sorted(line for line in agent.show("config")["config"] if line.startswith("flow "))
