# SPDX-License-Identifier: GPL-2.0
#
# make         build/mrhd, build/mrh and build/mrh.bpf.o
# make demo    a domain in network namespaces, with a stream through it
# make test    the selftests
# make bench   the benchmark
# make lint    format and static checks; `make format` mends the first
#
# Each folder's rules.mk adds that folder's targets.

VERSION := 0.1.0
B := build

CLANG ?= clang
BPFTOOL ?= $(or $(shell command -v bpftool),/usr/sbin/bpftool)
CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Werror -Wno-unused-parameter -Wno-missing-field-initializers \
	-Wmissing-prototypes -Wshadow
MRH_CFLAGS := -std=gnu11 -D_GNU_SOURCE -DMRH_VERSION='"$(VERSION)"' -fno-strict-aliasing \
	-Iinclude -Iuser -I. -isystem $(B) $(WARNINGS)
BPF_CFLAGS := -target bpf -mcpu=v3 -std=gnu11 -O2 -g -fno-strict-aliasing -Iinclude \
	-idirafter /usr/include/$(shell $(CC) -print-multiarch 2>/dev/null) \
	-fdebug-prefix-map=$(CURDIR)=. $(filter-out -Wmissing-prototypes,$(WARNINGS))
LIBS := -Wl,--as-needed -lxdp -lbpf -lmnl -levent -ljansson -lpcap -lsodium -lcap -pthread

# Root, for installing packages and making namespaces.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
# For Python programs, which would leave root's files in the user's tree.
SUDO_ENV := $(SUDO) env PYTHONDONTWRITEBYTECODE=1

ifeq ($(V),)
say = @printf '  %-7s %s\n' $1 $2;
endif

CLI_SRC := $(sort $(wildcard user/cli/*.c))
AGENT_SRC := $(filter-out $(CLI_SRC) user/agent/main.c,$(sort $(wildcard user/*/*.c)))
object = $(patsubst %.c,$(B)/obj/%.o,$1)

.PHONY: all clean
.DELETE_ON_ERROR:
all: $(B)/mrhd $(B)/mrh $(B)/mrh.bpf.o

$(B)/obj/%.o: %.c
	@mkdir -p $(@D)
	$(call say,CC,$<) $(CC) $(MRH_CFLAGS) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c $< -o $@

$(B)/libmrh.a: $(call object,$(AGENT_SRC))
	$(call say,AR,$@) rm -f $@ && $(AR) rcs $@ $^

$(B)/mrhd: $(call object,user/agent/main.c $(AGENT_SRC))
	$(call say,LD,$@) $(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

$(B)/mrh: $(call object,$(CLI_SRC)) $(B)/libmrh.a
	$(call say,LD,$@) $(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

clean::
	rm -rf $(B)

include $(sort $(wildcard */rules.mk selftests/*/rules.mk))
-include $(shell find $(B)/obj -name '*.d' 2>/dev/null)
