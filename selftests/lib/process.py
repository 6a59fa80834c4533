# SPDX-License-Identifier: GPL-2.0
"""Commands, background processes and scratch files."""

import itertools
import os
import subprocess
from signal import SIGKILL, SIGTERM

from . import env
from .ktap import Failure, defer, note, on_failure, wait

# A command that ends is right however long it took, so a busy host gets more time than for a wait.
PATIENCE = env.DEADLINE + 120

_serial = itertools.count(1)


def unique(name):
    """The process id in it lets the runner remove what a killed test left."""
    return f"mrh-{os.getpid()}-{next(_serial)}-{name}"


def scratch(name, content=None):
    """The path of a file that is removed at the end of the case."""
    path = os.path.join(os.environ.get("TMPDIR", "/tmp"), unique(name))
    with open(path, "xb") as file:
        file.write(content.encode() if isinstance(content, str) else content or b"")
    defer(os.unlink, path)
    return path


def scratch_folder():
    """The path of an empty folder that is removed, with all in it, at the end of the case."""
    path = os.path.join(os.environ.get("TMPDIR", "/tmp"), unique("folder"))
    os.mkdir(path)
    defer(run, "rm", "-rf", path)
    return path


def _words(argv):
    """A lone argument is split at spaces."""
    return argv[0].split() if len(argv) == 1 else [str(word) for word in argv]


def run(*argv, check=True, input="", timeout=PATIENCE, **options):
    """Runs a command to its end; the result has returncode, stdout and stderr."""
    argv = _words(argv)
    done = subprocess.run(argv, input=input, capture_output=True, text=True, errors="replace",
                          timeout=timeout, **options)
    if check and done.returncode:
        raise Failure(f"{' '.join(argv)}: exit status {done.returncode}\n"
                      f"{done.stdout[-2000:]}{done.stderr[-2000:]}{input[:1000]}")
    return done


class Process:
    """A command in the background. It is killed at the end; a failure shows its output."""

    def __init__(self, *argv, name=None, **options):
        argv = _words(argv)
        self.name = name or os.path.basename(argv[0])
        self._output = open(os.memfd_create("output"), "ab")
        defer(self._output.close)
        options = {"stdin": subprocess.DEVNULL, "stdout": self._output, **options}
        self.popen = subprocess.Popen(argv, stderr=self._output, **options)
        self.pid = self.popen.pid
        defer(self.kill)
        on_failure(self._report)

    def output(self):
        fd = self._output.fileno()
        return os.pread(fd, os.fstat(fd).st_size, 0).decode(errors="replace")

    def _report(self):
        lines = [line for line, _ in itertools.groupby(self.output().splitlines())][-30:]
        if lines or self.popen.poll():
            note("\n".join([f"--- {self.name}, exit status {self.popen.poll()}", *lines]))

    def alive(self):
        return self.popen.poll() is None

    def wait_output(self, text):
        wait(lambda: text in self.output(), f"{self.name} to print '{text}'")

    def signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=PATIENCE):
        """Returns the exit status."""
        return self.popen.wait(timeout)

    def stop(self, number=SIGTERM):
        self.signal(number)
        return self.wait()

    def kill(self):
        self.stop(SIGKILL)
