#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Runs test programs that print TAP or KTAP, nests their output, and counts every case."""

import argparse
import glob
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed

KSFT_SKIP = 4
PLAN = re.compile(r"( *)1\.\.(\d+)\b")
RESULT = re.compile(r"( *)(not )?ok \d+\b(?: -)? ?([^#]*)(# *SKIP)?", re.IGNORECASE)

running: set[int] = set()
interrupted = threading.Event()


def leaves(output: str) -> list[tuple[str, str]]:
    """(verdict, name) of each case. A result that sums up indented ones counts only if it adds a
    failure."""
    found: list[tuple[str, str]] = []
    depths: list[int] = []
    for match in filter(None, map(RESULT.match, output.splitlines())):
        depth, name = len(match[1]), match[3].strip()
        verdict = "skipped" if match[4] else "failed" if match[2] else "passed"
        first = len(found)
        while first and depths[first - 1] > depth:
            first -= 1
        inner = found[first:]
        found[first:] = [(v, f"{name}: {n}") for v, n in inner]
        if not inner or (verdict == "failed" and all(v != "failed" for v, _ in inner)):
            found.append((verdict, name))
        depths[first:] = [depth] * (len(found) - first)
    return found


def fault(output: str, status: int | None) -> str:
    """What is wrong with a program's run as a whole."""
    lines = output.splitlines()
    plans = [int(m[2]) for m in map(PLAN.match, lines) if m and not m[1]]
    results = [m for m in map(RESULT.match, lines) if m and not m[1]]
    if status is None:
        return "timed out"
    if status not in (0, KSFT_SKIP):
        return f"exit status {status}"
    if not plans:
        return "no plan"
    if sum(plans) != len(results):
        return f"planned {sum(plans)} cases, ran {len(results)}"
    return "a case failed" if any(v == "failed" for v, _ in leaves(output)) else ""


def signal_group(pid: int, number: int) -> None:
    try:
        os.killpg(pid, number)
    except ProcessLookupError:
        pass


def finish(child: subprocess.Popen[bytes], timeout: float) -> int | None:
    """Waits for a test, and then removes whatever it could not."""
    try:
        return child.wait(timeout)
    except subprocess.TimeoutExpired:
        child.terminate()
        try:
            child.wait(20)
        except subprocess.TimeoutExpired:
            pass
        return None
    finally:
        signal_group(child.pid, signal.SIGKILL)
        child.wait()
        for path in glob.glob(f"/run/netns/mrh-{child.pid}-*"):
            subprocess.run(["ip", "netns", "delete", os.path.basename(path)], check=False)


def execute(command: str, timeout: float) -> tuple[str, int | None, float]:
    start = time.monotonic()
    if interrupted.is_set():
        return "", -signal.SIGINT, 0
    with tempfile.TemporaryFile() as log:
        try:
            child = subprocess.Popen(shlex.split(command), stdin=subprocess.DEVNULL, stdout=log,
                                     stderr=log, start_new_session=True)
        except OSError as error:
            return f"# {error}", 127, 0
        running.add(child.pid)
        status = finish(child, timeout)
        running.discard(child.pid)
        log.seek(0)
        return log.read().decode(errors="replace"), status, time.monotonic() - start


def report(number: int, command: str, output: str, status: int | None, seconds: float) -> str:
    problem = fault(output, status)
    skip = "SKIP " if status == KSFT_SKIP and not problem else ""
    lines = [f"  {line}" for line in output.splitlines()]
    lines.append(f"{'not ok' if problem else 'ok'} {number} {command} # {skip}"
                 f"{problem + ', ' if problem else ''}{seconds:.0f} s")
    return "\n".join(lines) + "\n"


def interrupt(number: int, frame: object) -> None:
    interrupted.set()
    for pid in list(running):
        signal_group(pid, signal.SIGTERM)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-j", "--jobs", type=int, default=1, help="programs at a time")
    parser.add_argument("-t", "--timeout", type=float, default=1200, help="seconds for each")
    parser.add_argument("--beside", nargs="*", default=[], metavar="COMMAND",
                        help="long commands that run beside the programs from the start")
    parser.add_argument("--beside-timeout", type=float, default=3700)
    parser.add_argument("programs", nargs="*", help="each may have arguments, within quotes")
    args = parser.parse_args()

    os.environ["CMOCKA_MESSAGE_OUTPUT"] = "TAP"
    signal.signal(signal.SIGINT, interrupt)
    signal.signal(signal.SIGTERM, interrupt)
    print(f"KTAP version 1\n1..{len(args.programs) + len(args.beside)}", flush=True)
    cases: list[tuple[str, str]] = []
    with ThreadPoolExecutor(args.jobs) as pool, ThreadPoolExecutor(len(args.beside) or 1) as side:
        jobs = {side.submit(execute, c, args.beside_timeout): c for c in args.beside}
        jobs |= {pool.submit(execute, c, args.timeout): c for c in args.programs}
        for number, job in enumerate(as_completed(jobs), 1):
            text = report(number, jobs[job], *job.result())
            print(text, end="", flush=True)
            cases += leaves(text)

    for verdict, name in cases:
        if verdict != "passed":
            print(f"# {verdict}: {name}")
    count = Counter(verdict for verdict, _ in cases)
    print(f"{count['passed']} passed, {count['failed']} failed, {count['skipped']} skipped")
    return 1 if count["failed"] or not cases else 0


if __name__ == "__main__":
    sys.exit(main())
