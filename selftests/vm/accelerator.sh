#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# accelerator.sh KERNEL
#
# Prints kvm if KVM can boot the kernel in that folder, and else tcg, which is QEMU's emulation.
# Inside another virtual machine /dev/kvm often opens and then runs no guest, so only a boot can
# tell. The answer is kept beside the folder until the host reboots or QEMU changes.
set -euo pipefail

kernel=${1:?usage: accelerator.sh KERNEL}
memo=$(dirname "$kernel")/accelerator
patience=${MRH_VM_PROBE_SECONDS:-10}

# Without a root file system the kernel panics at the end of its start, and that ends QEMU.
kvm_boots()
{
	local console

	console=$(timeout --foreground -k 2 "$patience" qemu-system-x86_64 -accel kvm -nodefaults \
		-display none -nic none -no-reboot -m 256 -kernel "$kernel/vmlinuz" -serial stdio \
		-append 'console=ttyS0 quiet panic=-1 cryptomgr.notests' </dev/null 2>/dev/null) &&
		[[ $console == *'Unable to mount root fs'* ]]
}

# All that the answer depends on. The user is part of it, since not all may open /dev/kvm.
circumstances()
{
	echo "$(</proc/sys/kernel/random/boot_id) $UID $(stat -Lc %Y "$qemu")"
}

if ! qemu=$(command -v qemu-system-x86_64); then
	echo "accelerator.sh: QEMU is missing; run scripts/install-packages.sh vm" >&2
	exit 1
fi

# Guests that start together wait for one probe. The lock is on a file that every user can open.
exec 9<"$(dirname "$kernel")"
flock 9
if ! { read -r answer known <"$memo"; } 2>/dev/null || [ "$known" != "$(circumstances)" ]; then
	answer=kvm
	if ! kvm_boots; then
		answer=tcg
		echo "KVM does not boot a guest here; using emulation, which is slower" >&2
	fi
	rm -f "$memo"
	echo "$answer $(circumstances)" >"$memo"
fi
echo "$answer"
