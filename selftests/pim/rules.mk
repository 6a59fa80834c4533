# SPDX-License-Identifier: GPL-2.0

TEST_PROGS += $(addprefix selftests/pim/,trees.py asserts.py borders.py registers.py restarts.py)
TEST_PROGS_VM_6.1 += "selftests/pim/frr.py traffic_crosses asserts_are"
TEST_PROGS_VM_6.12 += selftests/pim/frr.py
TEST_PROGS_VM_6.1 += "selftests/pim/registers.py kmod.every_size kmod.no_first_datagram_is_lost.4.near"
TEST_PROGS_VM += "selftests/pim/trees.py kmod.the_first"
