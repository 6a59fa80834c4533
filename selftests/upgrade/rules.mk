# SPDX-License-Identifier: GPL-2.0
# Today's programs against those of the first release, which is built from git's history.

RELEASE := $(B)/release

.PHONY: release release-kmod

# Without the release only these tests fail, and each says why.
release:
	@+selftests/upgrade/build-release.sh $(RELEASE) all || true

release-kmod: release vm-kmod-6.1
	@+selftests/upgrade/build-release.sh $(RELEASE) vm-kmod-6.1 || true

TEST_DEPS += release release-kmod
TEST_PROGS += $(addprefix selftests/upgrade/,files.py commands.py running.py)
TEST_PROGS_VM_6.1 += "selftests/upgrade/running.py kmod."
TEST_PROGS_SLOW += "selftests/vm/run.sh -k 6.1 -m -t 3000 selftests/upgrade/running.py xdp. tc."
