# SPDX-License-Identifier: GPL-2.0
"""What the environment tells the tests. docs/testing.md lists the variables."""

import os
import re

ROOT = os.path.dirname(os.path.dirname(os.path.dirname(os.path.realpath(__file__))))
VECTORS = os.path.join(ROOT, "selftests", "vectors")
SHARED = os.environ.get("MRH_SHARED") or os.path.join(os.path.dirname(ROOT), "shared")
BUILD = os.path.abspath(os.environ.get("MRH_BUILD") or os.path.join(ROOT, "build"))
# Installed, there is no build folder, and the programs are on the path.
_PROGRAMS = BUILD if os.path.isdir(BUILD) else ""
MRHD = os.environ.get("MRHD") or os.path.join(_PROGRAMS, "mrhd")
MRH = os.environ.get("MRH") or os.path.join(_PROGRAMS, "mrh")
BPF_OBJECT = os.path.join(BUILD, "mrh.bpf.o")

_PRESENT = "xdp tc kmod" if os.path.exists("/sys/module/mrh") else "xdp tc"
ENGINES = (os.environ.get("MRH_ENGINES") or _PRESENT).replace(",", " ").split()
KERNEL = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
IN_VM = bool(os.environ.get("MRH_VM"))
SEED = int(os.environ.get("MRH_SEED") or 1)

# Only a failing test waits this long.
DEADLINE = float(os.environ.get("MRH_DEADLINE") or (150 if IN_VM else 30))

# Whether an agent attaches through libxdp must not depend on what an earlier test has mounted.
os.environ.setdefault("LIBXDP_BPFFS", "/nonexistent")

# ip, tc and bpftool, which Debian leaves off a user's path.
os.environ["PATH"] = os.environ.get("PATH", "/usr/bin:/bin") + ":/usr/sbin:/sbin"
