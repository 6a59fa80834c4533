# SPDX-License-Identifier: GPL-2.0
# The operator's tools, the manual and the packages.

TEST_PROGS += $(addprefix selftests/tools/,package.py layers.py decode.py dissector.py doctor.py manual.py \
	watch.py firewall.py neighbors.py)
TEST_PROGS_VM_6.12 += "selftests/tools/firewall.py kmod.the_shipped kmod.the_doctor_names_mrh" \
	"selftests/tools/neighbors.py kmod."
TEST_PROGS_VM += selftests/tools/service.py
