#!/usr/bin/python3
# SPDX-License-Identifier: GPL-2.0
"""The lint check of the agent's layers finds each kind of knot, in small made-up trees."""

import os
import shutil
import tempfile

from lib import cases, check, defer, env, equal, main, run

CALLS = "void {0}(void); void {1}(void) {{ {0}(); }}"
TREES = {
    "sound": ({"lib/a.h": "", "lib/a.c": "void a(void) {}",
               "cli/b.c": '#include "lib/a.h"\n' + CALLS.format("a", "b")}, ""),
    "include_upward": ({"cli/b.h": "", "lib/a.c": '#include "cli/b.h"'},
                       "lib/a.c includes cli/b.h, which is of a higher layer"),
    "call_upward": ({"cli/b.c": "void b(void) {}", "lib/a.c": CALLS.format("b", "a")},
                    "lib/a.c uses b, which is of a higher layer"),
    "ring_of_calls": ({f"pim/{x}.c": CALLS.format(y, x) for x, y in ("ab", "bc", "ca")},
                      "pim/a.c uses b"),
    "ring_of_includes": ({"pim/a.h": '#include "pim/b.h"', "pim/b.h": '#include "pim/a.h"',
                          "pim/c.c": ""}, "a ring: "),
    "unknown_folder": ({"lib/a.h": "", "new/b.c": '#include "lib/a.h"'}, "add its folder"),
}


@cases(tree=TREES)
def test_tree(tree):
    files, complaint = TREES[tree]
    top = tempfile.mkdtemp(prefix="mrh-layers-")
    defer(shutil.rmtree, top)
    for name, text in files.items():
        os.makedirs(os.path.dirname(f"{top}/user/{name}"), exist_ok=True)
        with open(f"{top}/user/{name}", "w") as file:
            file.write(text + "\n")
    script = 'cd "$1"; for c in user/*/*.c; do cc -Iuser -c $c -o ${c%c}o; done; "$0" user/*/*.o'
    done = run("sh", "-ec", script, env.ROOT + "/scripts/check-layers.py", top, check=False)
    equal(done.returncode, int(bool(complaint)), f"the exit status, after '{done.stderr}'")
    check(complaint in done.stderr, done.stderr)


main(globals(), root=False)
