#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Checks that dependencies in user/ point one way, as docs/architecture.md describes.

usage: check-layers.py [OBJECT...]

No folder may include from one that comes after it in FOLDERS. No files may need each other in a
ring, whether by their includes or, given their objects, by the symbols that they use. Callbacks
and registries are how a lower layer reaches a higher one.
"""

import graphlib
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Iterator

FOLDERS = ["lib", "kernel", "dataplane", "config", "routes", "agent", "diagnosis", "membership",
           "domain", "pim", "host", "cli"]

# What each file needs of each other file, with one reason.
Graph = dict[str, dict[str, str]]


def unit(path: str) -> str:
    """The name of a source or a header within user/. An object has that of its source."""
    return re.sub(r"\.o$", ".c", "/".join(Path(path).parts[-2:]))


def includes(root: Path) -> Iterator[tuple[str, str, str]]:
    for path in sorted(root.glob("*/*.[ch]")):
        for header in re.findall(r'^#include "(\w+/\w+\.h)"', path.read_text(), re.M):
            if (root / header).exists():
                yield unit(str(path)), unit(header), f"includes {header}"


def symbols(objects: list[str]) -> Iterator[tuple[str, str, str]]:
    table = subprocess.run(["nm", "-APg", *objects], capture_output=True, text=True, check=True)
    rows = [line.split()[:3] for line in table.stdout.splitlines()]
    owners = {name: unit(path[:-1]) for path, name, kind in rows if kind not in "Uwv"}
    for path, name, kind in rows:
        if kind == "U" and name in owners:
            yield unit(path[:-1]), owners[name], f"uses {name}"


def misplaced(graph: Graph) -> Iterator[str]:
    for user, needs in graph.items():
        folder = user.split("/")[0]
        if folder not in FOLDERS:
            yield f"{user}: add its folder to FOLDERS in {sys.argv[0]}"
            continue
        for used, reason in needs.items():
            if used.split("/")[0] in FOLDERS[FOLDERS.index(folder) + 1:]:
                yield f"{user} {reason}, which is of a higher layer"


def rings(graph: Graph) -> Iterator[str]:
    """Each ring that is found loses an edge, so that the search goes on to the others."""
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            ring = error.args[1][::-1]
        steps = [f"{user} {graph[user][used]}" for user, used in zip(ring, ring[1:])]
        yield "a ring: " + "; ".join(steps)
        del graph[ring[0]][ring[1]]


def main(root: Path, objects: list[str]) -> int:
    graph: Graph = defaultdict(dict)
    for user, used, reason in [*includes(root), *(symbols(objects) if objects else [])]:
        if user != used:
            graph[user][used] = reason
    problems = [*misplaced(graph), *rings(graph)]
    for problem in problems:
        print(problem, file=sys.stderr)
    return bool(problems)


if __name__ == "__main__":
    sys.exit(main(Path("user"), sys.argv[1:]))
