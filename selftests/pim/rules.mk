# SPDX-License-Identifier: GPL-2.0

TEST_PROGS += $(addprefix selftests/pim/,trees.py asserts.py borders.py registers.py restarts.py)
TEST_PROGS_VM += selftests/pim/frr.py
TEST_PROGS_VM += "selftests/pim/trees.py kmod.the_first"
