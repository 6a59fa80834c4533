# SPDX-License-Identifier: GPL-2.0
# The data plane and the agent together, on every engine.

TEST_DEPS += $(B)/selftests/foreign.bpf.o

$(B)/selftests/foreign.bpf.o: selftests/core/foreign.bpf.c
	@mkdir -p $(@D)
	$(call say,BPF,$<) $(CLANG) $(BPF_CFLAGS) -c $< -o $@
TEST_PROGS += selftests/core/runner.py
TEST_PROGS += $(addprefix selftests/core/,packets.py streams.py interfaces.py restart.py faults.py)

# Loading the BPF programs is slow under emulation, so whole domains there run mostly on the module.
TEST_PROGS_VM += $(foreach engine,xdp tc kmod,"selftests/core/packets.py $(engine).")
