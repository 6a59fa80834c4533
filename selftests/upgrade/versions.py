# SPDX-License-Identifier: GPL-2.0
"""The first release and today's build, and how to run either on a node."""

import importlib.util
import os
import signal

from lib import Agent, check, env, equal

RELEASE = os.path.join(env.ROOT, "build", "release")
OLD, NEW = "old", "new"


def released(path):
    """A file of the release's tree."""
    path = os.path.join(RELEASE, path)
    check(os.path.exists(path), f"{path} is absent; `make release release-kmod` builds it from "
          "commit 5cfc38f, which git's history must have")
    return path


def released_module(path):
    """One of the release's own helpers, which no later change can touch."""
    spec = importlib.util.spec_from_file_location("released", released(path))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def mrhd(version):
    return released("build/mrhd") if version == OLD else env.MRHD


def mrh(version):
    return released("build/mrh") if version == OLD else env.MRH


def launch(agent, version, ready=True):
    agent.cli = mrh(version)
    return agent.start(ready, mrhd(version))


def start(net, engine, versions, lines=(), extra=None):
    """As Network.start(), with a version for each node in turn."""
    net.engine = engine
    for node, version in zip(net.nodes.values(), versions, strict=True):
        config = net.config(node, *lines, *(extra or {}).get(node.id, ()))
        node.agent = launch(Agent(node, config), version, ready=False)
    for node in net.nodes.values():
        node.agent.wait_ready()


def leave_running(agent):
    """Ends the agent as `systemctl restart` does."""
    process, agent.process = agent.process, None
    equal(process.stop(signal.SIGUSR2), 0, f"exit status of {process.name}")
