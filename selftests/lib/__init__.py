# SPDX-License-Identifier: GPL-2.0
"""The selftests' library. docs/testing.md shows how to write a test with it."""

from . import env, packet
from .agent import Agent
from .ktap import (Failure, Scope, Skip, cases, check, defer, equal, fixture, host_only, main, note,
                   on_failure, shared, vm_only, wait, wait_equal)
from .netns import Netns
from .network import Network, node_lines, sid
from .process import Process, run, scratch, scratch_folder
from .traffic import Capture, Receiver, Sender, Stream, drain, pcap

__all__ = [
    "Agent", "Capture", "Failure", "Netns", "Network", "Process", "Receiver", "Scope", "Sender",
    "Skip", "Stream", "cases", "check", "defer", "drain", "env", "equal", "fixture", "host_only",
    "main", "node_lines", "note", "on_failure", "packet", "pcap", "run", "scratch",
    "scratch_folder", "shared", "sid", "vm_only", "wait", "wait_equal",
]
