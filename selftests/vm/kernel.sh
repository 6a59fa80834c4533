#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
#
# kernel.sh SERIES
#
# Prints the folder that holds Debian's kernel of that series (6.1, 6.12), after fetching and
# unpacking it if need be. Nothing is installed. The folder has vmlinuz, lib/modules, and build,
# which serves as KDIR. It lies in $MRH_VM_CACHE, by default ~/.cache/mrh; remove it to update.
set -euo pipefail
shopt -s inherit_errexit

series=${1:?usage: kernel.sh SERIES}
cache=${MRH_VM_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/mrh}

die()
{
	echo "kernel.sh: $*" >&2
	exit 1
}

# The first dependency of package $1 that matches $2.
dependency()
{
	apt-cache depends "$1" 2>/dev/null | awk -v want="$2" \
		'$1 ~ /Depends:/ && $2 ~ want && !found { print $2; found = 1 }' || true
}

find_release()
{
	local meta image

	for meta in "linux-image-$series-amd64" linux-image-amd64; do
		image=$(dependency "$meta" "^linux-image-${series//./[.]}[.]")
		if [ -n "$image" ]; then
			echo "${image#linux-image-}"
			return
		fi
	done
	die "apt knows no kernel $series; on Debian 12, run apt-get update"
}

# Most of the image is drivers for hardware, which would only slow depmod down.
unpack_image()
{
	local modules=root/lib/modules/$release

	dpkg-deb --fsys-tarfile linux-image-*.deb | tar -x -C root --wildcards \
		'*/vmlinuz-*' '*/modules.builtin*' '*/modules.order' \
		'*/kernel/arch' '*/kernel/crypto' '*/kernel/lib' '*/kernel/net' \
		'*/kernel/fs/9p' '*/kernel/fs/overlayfs' '*/kernel/fs/*cache*' '*/kernel/fs/netfs' \
		'*/kernel/drivers/virtio' '*/kernel/drivers/char' \
		'*/kernel/drivers/net/wireguard' '*/kernel/drivers/net/bonding' \
		--no-wildcards-match-slash --no-anchored 'kernel/drivers/net/*.ko*'
	[ -d "$modules" ] || ln -s usr/lib root/lib
	find "$modules/" -name '*.ko.xz' -print0 | xargs -0r xz -d
	PATH=$PATH:/usr/sbin:/sbin depmod -b root "$release"
	mv root/boot/vmlinuz-* root/vmlinuz
}

unpack_headers()
{
	local deb build=usr/src/linux-headers-$release

	for deb in linux-headers-*.deb linux-kbuild-*.deb; do
		dpkg-deb --fsys-tarfile "$deb" | tar -x -C root --keep-directory-symlink
	done
	sed -i "s| /usr/src/| $dir/usr/src/|" "root/$build/Makefile"
	# With vmlinux there, every module build would need pahole.
	rm -f "root/$build/vmlinux"
	ln -s "$build" root/build
}

fetch()
{
	local headers=linux-headers-$release

	echo "Fetching Linux $release into $dir" >&2
	rm -rf "$dir.tmp"
	mkdir -p "$dir.tmp/root"
	cd "$dir.tmp"
	apt-get -qq -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)" download \
		"linux-image-$release" "$headers" "$(dependency "$headers" '-common$')" \
		"$(dependency "$headers" '^linux-kbuild-')" >&2
	unpack_image
	unpack_headers
	echo "$release" >root/release
	mv root "$dir"
	rm -rf "$dir.tmp"
}

mkdir -p "$cache"
dir=$(realpath "$cache")/linux-$series
exec 9>"$cache/lock"
flock 9
if [ ! -d "$dir" ]; then
	# Old package lists name a kernel that the mirrors no longer have.
	[ "$(id -u)" != 0 ] || apt-get -qq update >&2 || true
	release=$(find_release)
	fetch
fi
echo "$dir"
