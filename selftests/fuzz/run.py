#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""Runs each fuzzer: briefly from a fixed seed, or for $FUZZ_SECONDS from a new one.

An input that fails is left in build/fuzz; give it to that target as its argument to repeat it.
"""

import glob
import os
import re
import shutil
import tempfile

import seeds
from lib import cases, check, defer, env, main, note, run

SECONDS = int(os.environ.get("FUZZ_SECONDS") or 0)
TARGETS = sorted(os.path.basename(path).removesuffix("_fuzz.c")
                 for path in glob.glob(os.path.join(env.ROOT, "selftests/fuzz/*_fuzz.c")))
# Of a short run: about a second's worth.
RUNS = {"gmp": 100000, "mrh": 100000, "pim": 100000, "control": 1500, "domain": 2500,
        "pim_router": 2000, "sockets": 1500}


def corpus_of(target):
    """Long runs build on each other; short ones must not."""
    if SECONDS:
        corpus = os.path.join(env.BUILD, "fuzz", "corpus", target)
        os.makedirs(corpus, exist_ok=True)
    else:
        corpus = tempfile.mkdtemp(prefix="mrh-fuzz-")
        defer(shutil.rmtree, corpus)
    for number, seed in enumerate(getattr(seeds, target)()):
        with open(os.path.join(corpus, f"seed-{number}"), "wb") as file:
            file.write(seed)
    return corpus


@cases(target=TARGETS)
def test_fuzz(target):
    program = os.path.join(env.BUILD, "fuzz", target)
    runs = RUNS.get(target, 5000)
    limits = [f"-max_total_time={SECONDS}"] if SECONDS else [f"-seed={env.SEED}", f"-runs={runs}"]
    done = run(program, corpus_of(target), *limits, "-max_len=4096", "-timeout=60", "-reload=0",
               "-print_final_stats=1", f"-artifact_prefix={program}-", check=False,
               timeout=SECONDS + 600)
    check(done.returncode == 0, "\n".join(done.stderr.splitlines()[-60:]))
    executions, edges = re.findall(r"#(\d+)\s+DONE\s+cov: (\d+)", done.stderr)[-1]
    note(f"{target}: {executions} executions, {edges} edges")


main(globals())
