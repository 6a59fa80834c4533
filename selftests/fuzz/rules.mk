# SPDX-License-Identifier: GPL-2.0
# libFuzzer targets, one for each NAME_fuzz.c, under ASan and UBSan.
#
# make fuzz [FUZZ_SECONDS=600] [FUZZ_TARGETS='pim gmp']   each for that long, from a new seed
#
# `make test` runs each a fixed number of times from a fixed seed.

FUZZ_SECONDS ?= 60
FUZZ_CFLAGS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
FUZZ_SRC := $(sort $(wildcard selftests/fuzz/*_fuzz.c))
FUZZERS := $(patsubst selftests/fuzz/%_fuzz.c,$(B)/fuzz/%,$(FUZZ_SRC))
FUZZ_LIB_SRC := $(AGENT_SRC) $(wildcard user/cli/decode_*.c) \
	selftests/fuzz/whole_agent.c selftests/unit/domain_sim.c selftests/unit/pim_sim.c
fuzzed = $(patsubst %.c,$(B)/obj/fuzzed/%.o,$1)

$(B)/obj/fuzzed/%.o: %.c | $(SKELETONS)
	@mkdir -p $(@D)
	$(call say,CC,$<) $(CLANG) $(MRH_CFLAGS) $(FUZZ_CFLAGS) -fsanitize=fuzzer-no-link -MMD -MP -c $< -o $@

# From objects, not an archive, which would leave out what only registers itself.
$(FUZZERS): $(B)/fuzz/%: $(call fuzzed,selftests/fuzz/%_fuzz.c $(FUZZ_LIB_SRC))
	@mkdir -p $(@D)
	$(call say,LD,$@) $(CLANG) $(FUZZ_CFLAGS) -fsanitize=fuzzer $^ $(LIBS) -o $@

.PHONY: fuzzers fuzz
fuzzers: $(FUZZERS)

fuzz: fuzzers
	$(SUDO_ENV) FUZZ_SECONDS=$(FUZZ_SECONDS) selftests/fuzz/run.py $(FUZZ_TARGETS)

TEST_PROGS += selftests/fuzz/run.py
TEST_DEPS += fuzzers
