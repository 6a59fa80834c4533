#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash
#
# /init of the initramfs: the host's files become the root, under a layer that takes all writes.
set -e
/bin/busybox --install -s /bin
mkdir -p /host /layer /root
for module in /modules/*; do
	insmod "$module"
done

options=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "$options,ro,cache=loose" host /host
mount -t tmpfs layer /layer
mkdir /layer/upper /layer/work
mount -t overlay -o lowerdir=/host,upperdir=/layer/upper,workdir=/layer/work root /root
mount -t proc proc /root/proc
mount -t sysfs sysfs /root/sys
mount -t devtmpfs dev /root/dev
mount -t tmpfs run /root/run
mkdir /root/run/vm
mount -t 9p -o "$options" job /root/run/vm
exec switch_root /root /bin/bash /run/vm/guest.sh
