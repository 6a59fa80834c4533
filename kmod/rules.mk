# SPDX-License-Identifier: GPL-2.0
# `make kmod KDIR=...` builds kmod/mrh.ko, by default for the running kernel.

KDIR ?= /lib/modules/$(shell uname -r)/build
KMOD_SRC := kmod/Kbuild $(filter-out %.mod.c,$(wildcard kmod/*.[ch]))

.PHONY: kmod

kmod:
	@test -e $(KDIR)/Makefile || \
		{ echo "$(KDIR): no kernel headers; install them, or set KDIR" >&2; exit 1; }
	$(MAKE) -C $(KDIR) M=$(CURDIR) modules

clean::
	rm -f kmod/*.o kmod/*.ko kmod/*.mod kmod/*.mod.c kmod/.*.cmd kmod/modules.order
	rm -f Module.symvers modules.order .*.cmd .module-common.o
