# SPDX-License-Identifier: GPL-2.0
# The operator's tools, the manual and the packages.

TEST_PROGS += $(addprefix selftests/tools/,decode.py dissector.py)
