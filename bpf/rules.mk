# SPDX-License-Identifier: GPL-2.0
# The BPF objects, and the skeletons through which the agent carries and loads them.

BPF_NAMES := mrh mrh_guest
BPF_SKELETONS := $(BPF_NAMES:%=$(B)/%.skel.h)
SKELETONS += $(BPF_SKELETONS)

$(BPF_NAMES:%=$(B)/%.bpf.o): $(B)/%.bpf.o: bpf/%.bpf.c \
		$(wildcard bpf/*.h include/mrh/*.h include/uapi/linux/*.h)
	@mkdir -p $(@D)
	$(call say,BPF,$<) $(CLANG) $(BPF_CFLAGS) -c $< -o $@.full
	@$(BPFTOOL) gen object $@ $@.full && rm $@.full

$(BPF_SKELETONS): $(B)/%.skel.h: $(B)/%.bpf.o
	$(call say,SKEL,$@) $(BPFTOOL) gen skeleton $< name $*_bpf > $@ 2> $@.log || (cat $@.log; false)

$(foreach dir,obj obj/sanitized obj/fuzzed,$(B)/$(dir)/user/dataplane/bpf_instance.o): $(BPF_SKELETONS)
