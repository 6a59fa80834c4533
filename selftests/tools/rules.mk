# SPDX-License-Identifier: GPL-2.0
# The operator's tools, the manual and the packages.

TEST_PROGS += $(addprefix selftests/tools/,package.py decode.py dissector.py doctor.py manual.py \
	watch.py)
TEST_PROGS_VM += selftests/tools/service.py
