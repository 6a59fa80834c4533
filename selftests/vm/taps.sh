#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# unshare --net taps.sh SLOT... -- COMMAND...
#
# Makes the taps nicSLOT0 and nicSLOT1 for each slot, joins the two, and becomes the command. QEMU
# offers virtio's offloads only on a tap. The namespace has no other link, and ends with QEMU.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin

# The host must not speak on these links.
echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
# Nor may it judge packets, as a bridge does that shows them to netfilter.
for setting in /proc/sys/net/bridge/bridge-nf-call-*; do
	[ ! -e "$setting" ] || echo 0 >"$setting"
done
for slot; do
	shift
	[ "$slot" != -- ] || break
	ip -batch - <<-EOF
		link add br$slot up type bridge mcast_snooping 0 ageing_time 0
		tuntap add nic${slot}0 mode tap vnet_hdr
		tuntap add nic${slot}1 mode tap vnet_hdr
		link set nic${slot}0 mtu 65000 master br$slot up
		link set nic${slot}1 mtu 65000 master br$slot up
	EOF
done
exec "$@"
