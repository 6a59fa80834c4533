#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# Process 1 of the guest: runs the job that run.sh left in /run/vm, and ends the machine.
export PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LANG=C.UTF-8
declare kernel release folder writable
declare -a command
# shellcheck source=/dev/null
. /run/vm/job

prepare()
{
	local driver

	mkdir -p /dev/pts /dev/shm /lib/modules /run/lock
	mount -t devpts devpts /dev/pts
	mount -t tmpfs shm /dev/shm
	ln -s fd/0 /dev/stdin
	ln -s fd/1 /dev/stdout
	ln -s fd/2 /dev/stderr
	rm -rf "/lib/modules/$release"
	ln -s "$kernel/lib/modules/$release" /lib/modules/
	ip link set lo up
	[ -z "$writable" ] ||
		mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 writable "$writable"
	for driver in virtio_net vmxnet3 e1000e; do
		[[ $MRH_VM_NICS != *"${driver%_net}"* ]] || modprobe "$driver"
	done
	[ -z "$MRH_KO" ] || insmod "$MRH_KO"
	cd "$folder" || return
}

ln -s /proc/self/fd /dev/fd
until ports=(/dev/vport*p[12]) && [ ${#ports[@]} = 2 ]; do
	sleep 0.1
done
# A port can be opened only once, which would break /dev/stdout; a pipe has no such limit.
exec 3> >(exec cat >"${ports[0]}")
relays=($!)
exec 4> >(exec cat >"${ports[1]}" 3>&-)
relays+=($!)

echo yes >/run/vm/started
prepare >&3 2>&4 && setsid -w "${command[@]}" </dev/null >&3 2>&4 3>&- 4>&-
status=$?
exec 3>&- 4>&-

# Only now does the module find out whether it leaked an object.
[ ! -d /sys/module/mrh ] || rmmod mrh || status=1

# A process that the command left behind may keep the pipes open.
for _ in {1..30}; do
	kill -0 "${relays[@]}" 2>/dev/null || break
	sleep 0.1
done
echo "$status" >/run/vm/status
# A reset ends QEMU at once. Powering off would let this script run on, with its files gone.
echo b >/proc/sysrq-trigger
