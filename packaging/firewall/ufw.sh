#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
# Adds what an mrh node must let in to ufw's rules; `ufw.sh delete` takes it out again.
# ufw's own before6.rules let in MLD, neighbor discovery and Packet Too Big.
set -eu

case "${1-}" in
"" | delete) ;;
*)
	echo "usage: $0 [delete]" >&2
	exit 2
	;;
esac

ufw "$@" allow in on mrh0 to 224.0.0.0/4 comment "mrh: streams"
ufw "$@" allow in on mrh0 to ff00::/8 comment "mrh: streams, and messages between nodes"
ufw "$@" allow in proto udp to ff02::6d72:6800 port 1022 comment "mrh: hellos"
ufw "$@" allow in proto igmp to 224.0.0.0/4 comment "mrh: IGMP"
# ufw cannot name PIM as a protocol, so these two name its groups.
ufw "$@" allow in to 224.0.0.13 comment "mrh: PIM"
ufw "$@" allow in to ff02::d comment "mrh: PIM"
