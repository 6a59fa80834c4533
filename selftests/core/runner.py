#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The runner must not take a broken test for a good one."""

import os

from lib import cases, env, equal, main, run, scratch

# What a program does, and the cases that pass, fail and skip by it.
PROGRAMS = {
    "good": ("echo 1..2; echo ok 1 a; echo 'ok 2 b # SKIP why'", (1, 0, 1)),
    "skipped": ("echo '1..0 # SKIP why'; exit 4", (0, 0, 1)),
    "failed": ("echo 1..2; echo ok 1; echo not ok 2; exit 1", (1, 1, 0)),
    "failed_quietly": ("echo 1..1; echo not ok 1", (0, 1, 0)),
    "silent": ("true", (0, 1, 0)),
    "no_plan": ("echo ok 1", (1, 1, 0)),
    "cut_short": ("echo 1..2; echo ok 1", (1, 1, 0)),
    "crashed": ("echo 1..1; echo ok 1; kill -9 $$", (1, 1, 0)),
    "hung": ("exec sleep 1000", (0, 1, 0)),
    "nested": ("printf '%s\\n' 1..2 '  ok 1' '  ok 2' 'ok 1' '  not ok 1' 'not ok 2'",
               (2, 1, 0)),
}


@cases(program=PROGRAMS)
def test_counts(program):
    script, counts = PROGRAMS[program]
    done = run(os.path.join(env.ROOT, "selftests", "run.py"), "-t",
               0.2 if program == "hung" else env.DEADLINE, f"sh {scratch('test.sh', script)}",
               check=False)
    equal((done.stdout.splitlines()[-1], done.returncode),
          ("{} passed, {} failed, {} skipped".format(*counts), counts[1]), "last line and status")


main(globals(), root=False)
