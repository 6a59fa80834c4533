# SPDX-License-Identifier: GPL-2.0
# `make test`. Each folder's rules.mk adds to these:
#
#   TEST_PROGS       programs that print KTAP, run on the host
#   TEST_PROGS_VM    the same, run in each VM
#   TEST_PROGS_SLOW  the same, run on the host by `make test-slow` alone; one may start a VM
#   TEST_BESIDE      long commands that print KTAP, each in quotes, run beside the host's programs
#   TEST_DEPS        targets to build first

TEST_JOBS ?= 2

.PHONY: demo test test-host test-slow test-deps

demo:
	@$(SUDO) scripts/install-packages.sh build demo
	@$(MAKE) --no-print-directory -j$$(nproc) all
	@$(SUDO_ENV) selftests/demo.py

test-deps: all
	@$(MAKE) --no-print-directory $(UNIT_TESTS) $(TEST_DEPS)
	@/usr/bin/python3 -m compileall -qq selftests || true # only saves the VMs time

# sudo would drop these.
TEST_VARIABLES := MRH_ENGINES MRH_SEED MRH_DEADLINE MRH_VM_ACCEL MRH_VM_CACHE
run-tests = $(SUDO_ENV) $(foreach v,$(filter $(TEST_VARIABLES),$(.VARIABLES)),$v='$($v)') \
	selftests/run.py -j$(TEST_JOBS)

test:
	@$(SUDO) scripts/install-packages.sh build test vm
	@$(MAKE) --no-print-directory -j$$(nproc) test-deps
	@$(run-tests) $(TEST_PROGS) $(UNIT_TESTS) --beside $(TEST_BESIDE)

test-host:
	@$(SUDO) scripts/install-packages.sh build test
	@$(MAKE) --no-print-directory -j$$(nproc) all $(UNIT_TESTS) $(TEST_DEPS)
	@$(run-tests) $(TEST_PROGS) $(UNIT_TESTS)

test-slow:
	@$(SUDO) scripts/install-packages.sh build test vm
	@$(MAKE) --no-print-directory -j$$(nproc) test-deps
	@$(run-tests) -t 3600 $(TEST_PROGS_SLOW)
