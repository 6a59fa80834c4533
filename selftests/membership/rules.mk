# SPDX-License-Identifier: GPL-2.0

TEST_PROGS += $(addprefix selftests/membership/,config.py edge.py hosts.py local.py shared_lan.py)
TEST_PROGS += $(addprefix selftests/membership/,one_lan.py upstream.py)
TEST_PROGS_VM += selftests/membership/local.py "selftests/membership/hosts.py kmod." \
	"selftests/membership/shared_lan.py kmod."
TEST_PROGS_VM_6.1 += "selftests/membership/upstream.py kmod.a_restart" \
	"selftests/membership/one_lan.py kmod."
