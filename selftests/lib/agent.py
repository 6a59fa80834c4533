# SPDX-License-Identifier: GPL-2.0
"""A running mrhd, driven through mrh as an operator would."""

import json
import signal
import socket

from . import env
from .ktap import Scope, check, defer, equal, note, on_failure, wait
from .process import scratch


def _text(config):
    return config if isinstance(config, str) else "\n".join(config) + "\n"


class Agent:
    """At the end it is sent SIGTERM, and must exit 0 and leave nothing behind."""

    def __init__(self, ns, config):
        """`config` is text or a list of lines. Call start() next."""
        self.ns = ns
        self.path = scratch("mrh.conf")
        self.process = None
        self.cli = env.MRH
        self.write(config)
        self._traces = self.traces()
        self._scope = Scope()
        on_failure(self._report)
        defer(self._scope.close)
        defer(self.stop)

    def write(self, config):
        self.config = _text(config)
        with open(self.path, "w") as file:
            file.write(self.config)

    def start(self, ready=True, program=env.MRHD):
        self.process = self._scope.run(lambda: self.ns.spawn(program, "-c", self.path))
        if ready:
            self.wait_ready()
        return self

    def _check_alive(self):
        check(self.process.alive(),
              f"{self.process.name} ended with status {self.process.popen.returncode}")

    def ready(self):
        self._check_alive()
        if not env.IN_VM:
            return self.mrh("show status", check=False).returncode == 0
        try:
            return self._request("show status").get("forwarding")
        except ConnectionError:
            return False

    def wait_ready(self):
        wait(self.ready, f"{self.ns} to forward")

    def mrh(self, words, **options):
        """Runs mrh; the result has returncode, stdout and stderr. Takes check=False."""
        return self.ns.run(self.cli, *(words.split() if isinstance(words, str) else words),
                           **options)

    def _request(self, words):
        with self.ns, socket.socket(socket.AF_UNIX) as sock, sock.makefile("rb") as reply:
            sock.settimeout(env.DEADLINE)
            sock.connect("\0mrh")
            sock.sendall(json.dumps(words.split()).encode() + b"\n")
            return json.loads(reply.readline() or "{}")

    def ask(self, words):
        """The agent's reply in JSON. Starting mrh is slow in a VM, so there it uses the socket."""
        if not env.IN_VM:
            return json.loads(self.mrh(f"-j {words}").stdout)
        reply = self._request(words)
        check("error" not in reply, f"{words} in {self.ns}: {reply}")
        return reply

    def show(self, what):
        return json.loads(self.mrh(f"-j show {what}").stdout)

    def counters(self, since=None):
        """All counters by name; or, given an earlier result, by how much some have moved."""
        now = {name: value for name, value in self.ask("show counters").items()
               if isinstance(value, int)}
        if since is None:
            return now
        return {name: value - since.get(name, 0) for name, value in now.items()
                if value != since.get(name, 0)}

    def counter(self, name):
        return self.counters()[name]

    def wait_counter(self, name, at_least=1):
        wait(lambda: self.counter(name) >= at_least, f"{name} to reach {at_least} in {self.ns}")

    def reload(self, config=None, **options):
        if config is not None:
            self.write(config)
        return self.mrh("reload", **options)

    def log(self):
        return self.process.output()

    def signal(self, number):
        self.process.signal(number)

    def kill(self):
        """kill -9, which leaves the data plane as it is. start() runs a new agent."""
        self._check_alive()
        self.process.kill()
        self.process = None

    def traces(self, but=()):
        """What an agent might leave in its namespace."""
        hooks = {f"{kind} program on {name}" for name, kind, _ in self.ns.hooks() - set(but)}
        return hooks | {name for name in self.ns.links() if name.startswith("mrh0")}

    def stop(self, keeping=()):
        """`keeping` lists hooks that others have added since the start."""
        if not self.process:
            return
        process, self.process = self.process, None
        check(process.alive(), f"{process.name} ended early:\n{process.output()}")
        process.signal(signal.SIGCONT)
        equal(process.stop(), 0, f"exit status of {process.name}")
        if self.ns.fd >= 0:
            equal(self.traces(keeping) - self._traces, set(), f"left behind in {self.ns}")

    def _report(self):
        for report in self._scope.reports:
            report()
        if self.process and self.process.alive():
            self.process.signal(signal.SIGCONT)
            note(f"--- counters in {self.ns}: {self.counters(since={})}")
