# SPDX-License-Identifier: GPL-2.0
# The agent and its command line, whatever the engine.

TEST_PROGS += $(addprefix selftests/agent/,config.py control.py routes.py applications.py daemon.py)
TEST_PROGS += selftests/agent/survivors.py
TEST_PROGS_VM_6.1 += "selftests/agent/survivors.py kmod."
TEST_PROGS_VM += "selftests/agent/applications.py kmod.no_interface kmod.a_connected kmod.rp_filter" \
	"selftests/agent/routes.py carrier nexthop"
