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
# Raise this when the script unpacks more. A folder with a lower number, or none, is fetched again.
layout=3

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

# Sets release and image to the newest kernel of which apt has both headers and an image. The
# metapackages are no guide: while an update awaits its signature, they name headers that are gone.
find_release()
{
	local known releases

	known=$(apt-cache pkgnames linux- | grep -E "^linux-(image|headers)-${series//./[.]}[.]" |
		xargs -r apt-cache show --no-all-versions 2>/dev/null | sed -n 's/^Package: //p') || true
	releases=$(sed -nE 's/^linux-headers-([0-9.-]+(\+[a-z0-9]+)?-amd64)$/\1/p' <<<"$known" |
		sort -rV)
	for release in $releases; do
		for image in "linux-image-$release" "linux-image-$release-unsigned"; do
			! grep -qxF "$image" <<<"$known" || return 0
		done
	done
	die "apt knows no kernel $series with its headers; on Debian 12, run apt-get update"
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
		'*/kernel/drivers/net/ipvlan' \
		'*/kernel/drivers/net/vmxnet3' '*/kernel/drivers/net/ethernet/intel/e1000e' \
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
		"$image" "$headers" "$(dependency "$headers" '-common$')" \
		"$(dependency "$headers" '^linux-kbuild-')" >&2
	unpack_image
	unpack_headers
	echo "$release" >root/release
	echo "$layout" >root/layout
	[ ! -e "$dir" ] || mv "$dir" outdated
	mv root "$dir"
	rm -rf "$dir.tmp"
}

mkdir -p "$cache"
dir=$(realpath "$cache")/linux-$series
exec 9>"$cache/lock"
flock 9
if [ ! -f "$dir/layout" ] || (($(<"$dir/layout") < layout)); then
	# Old package lists name a kernel that the mirrors no longer have.
	[ "$(id -u)" != 0 ] || apt-get -qq update >&2 || true
	find_release
	fetch
fi
echo "$dir"
