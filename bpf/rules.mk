# SPDX-License-Identifier: GPL-2.0
# The BPF object, and the skeleton through which the agent carries and loads it.

SKELETONS += $(B)/mrh.skel.h

$(B)/mrh.bpf.o: bpf/mrh.bpf.c $(wildcard bpf/*.h include/mrh/*.h include/uapi/linux/*.h)
	@mkdir -p $(@D)
	$(call say,BPF,$<) $(CLANG) $(BPF_CFLAGS) -c $< -o $@.full
	@$(BPFTOOL) gen object $@ $@.full && rm $@.full

$(B)/mrh.skel.h: $(B)/mrh.bpf.o
	$(call say,SKEL,$@) $(BPFTOOL) gen skeleton $< name mrh_bpf > $@ 2> $@.log || (cat $@.log; false)

$(foreach dir,obj obj/sanitized obj/fuzzed,$(B)/$(dir)/user/dataplane/bpf_instance.o): $(B)/mrh.skel.h
