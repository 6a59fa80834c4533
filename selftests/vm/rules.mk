# SPDX-License-Identifier: GPL-2.0
# Debian's kernels in QEMU. `make vm-kmod-6.1` builds build/vm/6.1/kmod/mrh.ko.

VM_KERNELS ?= 6.1 6.12
# Spelled out, since the tests may run under sudo with another home.
export MRH_VM_CACHE ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/mrh

# Kbuild writes beside the sources, so each kernel gets a tree of links to them.
vm-kmod-%:
	@mkdir -p $(B)/vm/$*/kmod $(B)/vm/$*/probe
	@ln -sfr selftests/vm/Kbuild include $(B)/vm/$*/
	@ln -sfr $(KMOD_SRC) $(B)/vm/$*/kmod/
	@ln -sfr selftests/kmod/probe/* $(B)/vm/$*/probe/
	$(call say,KMOD,$*) kernel=$$(selftests/vm/kernel.sh $*) && flock $(B)/vm/$* \
		$(MAKE) -s -C "$$kernel/build" M=$(abspath $(B)/vm/$*) $(KMOD_FLAGS) modules

LINT_TARGETS += lint-kmod
.PHONY: lint-kmod

# Only findings in this project's files count: sparse has some in the kernel's headers too.
lint-kmod:
	$(call say,SPARSE,kmod) out=$$($(MAKE) -s vm-kmod-6.12 KMOD_FLAGS=C=2 2>&1) && \
		! echo "$$out" | grep -E 'vm/6.12/.*(warning|error)|not available' || { echo "$$out"; exit 1; }

# Of the system tests, all for the module, and for BPF those that depend on the kernel's version.
TEST_PROGS_VM += selftests/core/streams.py "selftests/core/interfaces.py kmod. auto_picks peer_that" \
	"selftests/core/restart.py kmod. xdp.kill_and_restart.static tc.sigterm"

TEST_DEPS += $(addprefix vm-kmod-,$(VM_KERNELS))
TEST_BESIDE += $(foreach k,$(VM_KERNELS),"env MRH_VM_CACHE='$(MRH_VM_CACHE)' \
	selftests/vm/run.sh -k $k -m -t 1200 selftests/run.py $(subst ",',$(TEST_PROGS_VM))")
