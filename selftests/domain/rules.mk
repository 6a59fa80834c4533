# SPDX-License-Identifier: GPL-2.0

TEST_PROGS += $(addprefix selftests/domain/,wants.py paths.py guards.py probes.py routing.py)
TEST_PROGS_VM += "selftests/domain/wants.py kmod.a_transit_node"
