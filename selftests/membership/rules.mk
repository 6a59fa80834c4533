# SPDX-License-Identifier: GPL-2.0

TEST_PROGS += $(addprefix selftests/membership/,config.py edge.py hosts.py local.py shared_lan.py)
