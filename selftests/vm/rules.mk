# SPDX-License-Identifier: GPL-2.0
# Debian's kernels in QEMU. `make vm-kmod-6.1` builds build/vm/6.1/kmod/mrh.ko.

VM_KERNELS ?= 6.1 6.12

# Kbuild writes beside the sources, so each kernel gets a tree of links to them.
vm-kmod-%:
	@mkdir -p $(B)/vm/$*/kmod
	@ln -sfr Kbuild include $(B)/vm/$*/
	@ln -sfr $(KMOD_SRC) $(B)/vm/$*/kmod/
	$(call say,KMOD,$*) kernel=$$(selftests/vm/kernel.sh $*) && flock $(B)/vm/$* \
		$(MAKE) -s -C "$$kernel/build" M=$(abspath $(B)/vm/$*) $(KMOD_FLAGS) modules
