# SPDX-License-Identifier: GPL-2.0
# Format and static checks. FILES=... narrows either to some files.

FILES = $(shell find . -path ./$(B) -prune -o -path ./.git -prune -o -type f ! -name '*.mod.c' -printf '%P\n')
C_FILES = $(filter %.c %.h,$(FILES))
TIDY_FILES = $(filter user/% selftests/%,$(filter-out %.bpf.c selftests/kmod/%,$(filter %.c,$(FILES))))

.PHONY: lint lint-sources lint-layers format

format:
	clang-format -i $(C_FILES)

lint:
	@$(SUDO) scripts/install-packages.sh build lint vm
	@$(MAKE) --no-print-directory -j$$(nproc) lint-sources $(LINT_TARGETS)
	@$(MAKE) --no-print-directory -j$$(nproc) lint-layers

lint-layers: $(call object,$(wildcard user/*/*.c))
	$(call say,LAYERS,user) scripts/check-layers.py $^

# Other folders add to SKELETONS after this file is read, so it cannot be a prerequisite.
lint-sources:
	@$(MAKE) --no-print-directory -s $(SKELETONS)
	$(call say,FORMAT,sources) clang-format --dry-run -Werror /dev/null $(C_FILES)
	$(call say,TIDY,user) echo $(TIDY_FILES) | xargs -r -P$$(nproc) -n4 \
		sh -c 'clang-tidy --quiet "$$@" -- $(subst ",\",$(subst ',,$(MRH_CFLAGS))) 2>&1' - | \
		(! grep -v 'warnings\? generated')
	$(call say,TIDY,bpf) echo $(filter %.bpf.c,$(FILES)) | xargs -r -n1 \
		sh -c 'clang-tidy --quiet "$$@" -- $(BPF_CFLAGS) 2>&1' - | \
		(! grep -v 'warnings\? generated')
	$(call say,SHELL,scripts) echo $(filter %.sh %.bash .ci/run,$(FILES)) | xargs -r shellcheck -x
	$(call say,FLAKE8,scripts) echo $(filter %.py,$(FILES)) | xargs -r flake8
