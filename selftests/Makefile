# SPDX-License-Identifier: GPL-2.0
# kselftest's entry points. TEST_PROGS is made up by each folder's rules.mk.

.PHONY: all run_tests

all:
	$(MAKE) -C .. test-deps

run_tests:
	$(MAKE) -C .. test-host
