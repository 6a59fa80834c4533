# SPDX-License-Identifier: GPL-2.0
# The benchmark. BENCH='...' passes arguments to bench.py; see its --help.

BENCH_LOAD := $(B)/bench/load
TEST_PROGS += selftests/bench/smoke.py
TEST_DEPS += $(BENCH_LOAD)
SKELETONS += $(B)/load.skel.h

$(B)/bench/load.bpf.o: selftests/bench/load.bpf.c selftests/bench/load.h
	@mkdir -p $(@D)
	$(call say,BPF,$<) $(CLANG) $(BPF_CFLAGS) -c $< -o $@

$(B)/load.skel.h: $(B)/bench/load.bpf.o
	$(call say,SKEL,$@) $(BPFTOOL) gen skeleton $< > $@

$(call object,selftests/bench/load.c): $(B)/load.skel.h

$(BENCH_LOAD): $(call object,selftests/bench/load.c selftests/bench/sampler.c)
	$(call say,LD,$@) $(CC) $(CFLAGS) $(LDFLAGS) $^ $(LIBS) -o $@

.PHONY: bench bench-deps bench-docs

bench-deps: all $(BENCH_LOAD)

bench:
	@$(SUDO) scripts/install-packages.sh build bench vm
	@$(MAKE) --no-print-directory -j$$(nproc) bench-deps
	@$(SUDO_ENV) selftests/bench/bench.py --for-manual -o $(B)/bench.json $(BENCH)

bench-docs:
	@selftests/bench/publish.py $(B)/bench.json
