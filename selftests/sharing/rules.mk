# SPDX-License-Identifier: GPL-2.0
# Sharing an interface with other programs, with VLANs and macvlans, and with the host's own traffic.

TEST_DEPS += $(addprefix $(B)/selftests/,other.bpf.o fake_driver.so)

$(B)/selftests/other.bpf.o: selftests/sharing/other.bpf.c
	@mkdir -p $(@D)
	$(call say,BPF,$<) $(CLANG) $(BPF_CFLAGS) -c $< -o $@

$(B)/selftests/fake_driver.so: selftests/sharing/fake_driver.c
	@mkdir -p $(@D)
	$(call say,CC,$<) $(CC) $(MRH_CFLAGS) $(CFLAGS) -shared -fPIC $< -o $@

TEST_PROGS += $(addprefix selftests/sharing/,programs.py vlans.py stacked.py drivers.py)
TEST_PROGS += "selftests/sharing/many.py .600"
TEST_PROGS_SLOW += "env MRH_DEADLINE=900 selftests/sharing/many.py .4094"

# The kernels differ: 6.1 has no tcx and hides a veth's VLAN tags, and 6.12 limits the dispatcher.
TEST_PROGS_VM_6.1 += "selftests/sharing/programs.py accepts_all.first.after u32" \
	"selftests/sharing/vlans.py xdp.behind_a_bridge" \
	"selftests/sharing/drivers.py mtu_grows.virtio"
TEST_PROGS_VM_6.12 += "selftests/sharing/programs.py dispatcher" \
	"selftests/sharing/vlans.py vlan_device.vmxnet3 xdp.behind_a_bridge.core" \
	"selftests/sharing/drivers.py offloads_come_back.vmxnet3" \
	"selftests/sharing/stacked.py kmod.macvlans"

SHARING_VM := selftests/vm/run.sh -m -t 3000 -n virtio=1,virtio-offload=1,vmxnet3=1
TEST_PROGS_SLOW += "$(SHARING_VM) -k 6.1 selftests/sharing/programs.py" \
	"$(SHARING_VM) -k 6.1 selftests/sharing/stacked.py" \
	"$(SHARING_VM) -k 6.12 selftests/sharing/vlans.py" \
	"$(SHARING_VM) -k 6.12 selftests/sharing/drivers.py mtu_grows offloads"
