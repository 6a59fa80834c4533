# SPDX-License-Identifier: GPL-2.0

TEST_PROGS += $(addprefix selftests/domain/,wants.py paths.py guards.py probes.py routing.py sizes.py \
	one_nic.py)
TEST_PROGS_VM += "selftests/domain/wants.py kmod.a_transit_node"
TEST_PROGS_VM_6.12 += "selftests/domain/sizes.py kmod.narrow_link_between*filtered kmod.static*to kmod.jumbo kmod.route" \
	"selftests/domain/one_nic.py kmod.every_sender kmod.application kmod.only_a_node"
TEST_PROGS_SLOW += "selftests/vm/run.sh -m selftests/domain/sizes.py kmod."
