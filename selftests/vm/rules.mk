# SPDX-License-Identifier: GPL-2.0
# Debian's kernels in QEMU. `make vm-kmod-6.1` builds build/vm/6.1/kmod/mrh.ko.

VM_KERNELS ?= 6.1 6.12
VM_NICS := virtio=6,virtio-offload=2,vmxnet3=2,e1000e=2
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
		! echo "$$out" | grep -E 'vm/6.12/.*(warning|error)|not available' || \
		{ echo "$$out" >&2; exit 1; }

# Streams run everywhere. To save time, the other system tests run for BPF on the kernel furthest
# from the host's, and for the module on the other.
TEST_PROGS_VM += selftests/core/streams.py
TEST_PROGS_VM_6.1 += "selftests/core/interfaces.py auto_picks peer_that" \
	"selftests/core/restart.py xdp.kill_and_restart.static tc.sigterm"
TEST_PROGS_VM_6.12 += "selftests/core/interfaces.py kmod." "selftests/core/restart.py kmod."

TEST_PROGS += "selftests/vm/boot.py quick_"
TEST_PROGS_SLOW += "selftests/vm/boot.py slow_"
TEST_PROGS_VM_6.12 += selftests/vm/nics.py

# It is XDP that runs inside the driver, and the two kernels' drivers leave it different room.
TEST_PROGS_VM_6.12 += "selftests/core/drivers.py xdp."
TEST_PROGS_VM_6.1 += "selftests/core/drivers.py xdp.sizes xdp.stream"
on-nics = "selftests/vm/run.sh -k $1 -m -t 3000 -n $2=6 -e MRH_NIC=$2 selftests/core/drivers.py $3"
TEST_PROGS_SLOW += $(call on-nics,6.1,virtio,) $(call on-nics,6.12,virtio-offload,) \
	$(call on-nics,6.12,vmxnet3,) $(call on-nics,6.12,e1000e,tc. kmod.)

VM_TESTS := $(addprefix $(B)/vm/test-,$(VM_KERNELS))
TEST_DEPS += $(VM_TESTS)
TEST_BESIDE += $(VM_TESTS)
# Those have one CPU. With two, packets are inside the module while it is being taken apart.
TEST_BESIDE += "env MRH_VM_CACHE='$(MRH_VM_CACHE)' selftests/vm/run.sh -m -c 2 -t 3600 \
	selftests/kmod/lifecycle.py"

# The time limit only ends a guest that hangs, so it leaves room for a slow and busy host.
define vm-test-script
#!/bin/sh
export MRH_VM_CACHE="$(MRH_VM_CACHE)"
exec selftests/vm/run.sh -k $* -m -n $(VM_NICS) -t 3600 \
	selftests/run.py $(TEST_PROGS_VM) $(TEST_PROGS_VM_$*)
endef

# All that runs on one kernel, as a program of its own.
$(VM_TESTS): $(B)/vm/test-%: vm-kmod-%
	@$(file >$@,$(vm-test-script))chmod +x $@
