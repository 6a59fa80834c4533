#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# Installs those Debian packages of the given groups that are missing, and starts no daemon.
set -euo pipefail

declare -A groups=(
	[build]="make gcc libc6-dev clang llvm bpftool libbpf-dev libmnl-dev libevent-dev
		libjansson-dev libpcap-dev libsodium-dev libcap-dev uthash-dev libxdp-dev"
	[demo]="python3 iproute2"
	[deb]="build-essential debhelper dh-dkms"
	[lint]="clang-format clang-tidy shellcheck flake8 sparse libcmocka-dev mandoc lua-check"
	[test]="python3 iproute2 ethtool nftables libcmocka-dev libclang-rt-dev ffmpeg iperf tshark
		frr babeld git debhelper dh-dkms fakeroot systemd bash-completion graphviz dkms
		xdp-tools"
	[vm]="qemu-system-x86 busybox-static cpio kmod xz-utils wireguard-tools libelf1 gcc-12"
	[bench]="python3 iproute2 ethtool"
)
# Debian starts and enables these on installation; the tests run their own, in namespaces.
daemons=(frr babeld)
policy=/usr/sbin/policy-rc.d

usage() {
	echo "usage: $0 [--missing] GROUP...; the groups are: ${!groups[*]}" >&2
	exit 2
}

missing_of() {
	comm -23 <(printf '%s\n' "$@" | sort -u) \
		<(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p' | sort -u)
}

hold_daemons() {
	[[ ! -e $policy ]] || return 0
	trap 'rm -f "$policy"' EXIT
	printf '#!/bin/sh\nexit 101\n' >"$policy"
	chmod +x "$policy"
}

disable_new_daemons() {
	local daemon

	command -v systemctl >/dev/null || return 0
	for daemon in "${daemons[@]}"; do
		[[ " $* " == *" $daemon "* ]] || continue
		systemctl --quiet disable "$daemon" 2>/dev/null || true
		[[ ! -d /run/systemd/system ]] || systemctl stop "$daemon"
	done
}

apt_get() {
	DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 "$@"
}

list_only=
[[ ${1-} != --missing ]] || { list_only=yes; shift; }
(($#)) || usage
wanted=()
for group; do
	[[ -v groups[$group] ]] || usage
	read -r -d '' -a wanted <<<"${wanted[*]} ${groups[$group]}" || true
done

if ! command -v apt-get >/dev/null; then
	echo "no apt-get here; going on as if these were installed: ${wanted[*]}" >&2
	exit 0
fi
mapfile -t missing < <(missing_of "${wanted[@]}")
((${#missing[@]})) || exit 0
if [[ $list_only ]]; then
	echo "${missing[*]}"
	exit 0
fi

echo "installing ${missing[*]}"
hold_daemons
apt_get update
apt_get install -y --no-install-recommends "${missing[@]}" >/dev/null
disable_new_daemons "${missing[@]}"
