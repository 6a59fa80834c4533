# SPDX-License-Identifier: GPL-2.0
TEST_PROGS += selftests/kmod/rp.py
TEST_PROGS_VM += $(addprefix selftests/kmod/,rp.py netlink.py members.py domains.py lifecycle.py)
