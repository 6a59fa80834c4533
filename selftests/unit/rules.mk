# SPDX-License-Identifier: GPL-2.0
# Unit tests: each NAME_test.c is a cmocka program, linked with this folder's other files and
# with the agent's code, all under ASan and UBSan.

SANITIZE := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all
UNIT_SRC := $(sort $(wildcard selftests/unit/*_test.c))
UNIT_TESTS := $(patsubst selftests/unit/%.c,$(B)/unit/%,$(UNIT_SRC))
UNIT_LIB_SRC := $(AGENT_SRC) $(filter-out $(UNIT_SRC),$(wildcard selftests/unit/*.c))
sanitized = $(patsubst %.c,$(B)/obj/sanitized/%.o,$1)

$(B)/obj/sanitized/%.o: %.c
	@mkdir -p $(@D)
	$(call say,CC,$<) $(CC) $(MRH_CFLAGS) $(SANITIZE) -MMD -MP -c $< -o $@

$(B)/unit/libmrh.a: $(call sanitized,$(UNIT_LIB_SRC))
	@mkdir -p $(@D)
	$(call say,AR,$@) rm -f $@ && $(AR) rcs $@ $^

$(UNIT_TESTS): $(B)/unit/%: $(B)/obj/sanitized/selftests/unit/%.o $(B)/unit/libmrh.a
	$(call say,LD,$@) $(CC) $(SANITIZE) $^ $(LIBS) -lcmocka -o $@
