#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
set -euo pipefail

usage()
{
	cat >&2 <<-EOF
		usage: run.sh [OPTION...] COMMAND [ARGUMENT...]

		Runs a command as root on a Debian kernel in QEMU, in this folder and with no way
		to a network. The guest sees the host's files, and its writes are lost. The exit status
		is the command's, or 125 if the guest failed or its kernel logged a fault.

		  -k SERIES   the kernel: 6.1, or by default 6.12
		  -m          build mrh.ko and load it; \$MRH_KO is its path
		  -i          count instructions: a nanosecond each, one CPU, no slab debugging
		  -n NICS     pairs of NICs, each joined back to back: virtio=6,vmxnet3=1,e1000e=1;
		              virtio-offload=1 is a virtio pair that has offloads, and needs root
		  -c CPUS     by default 1
		  -r MB       memory, by default 1024
		  -t SECONDS  give up after this long, by default 900
		  -w FOLDER   let the guest's writes to this folder reach the host
		  -l FILE     keep the kernel's log
		  -e VAR=VAL  set a variable for the command; MRH_VM is set to the series
		  -a WORDS    add to the kernel's command line
		  -q ARG      add an argument for QEMU
	EOF
	exit 2
}

here=$(dirname "$(realpath "$0")")
top=$(realpath "$here/../..")
series=6.12 load='' icount='' cpus=1 memory=1024 limit=900 writable='' log='' append=''
variables=() qemu=() nics=() taps=()
# A kernel prints its first line within seconds, even under emulation.
silence=${MRH_VM_SILENT_SECONDS:-45}

# What the kernel says when it has found a fault in itself, or in us.
faults='WARNING: |BUG[: ]|Oops|Kernel panic|general protection|Call Trace:|UBSAN|refcount_t:'
faults+='|unregister_netdevice: waiting|Objects remaining|still has objects|ref_tracker:'
faults+='|blocked for more than|detected stall|Dead loop|hw csum failure|Out of memory'

refuse()
{
	echo "run.sh: $1" >&2
	exit 2
}

fail()
{
	echo "run.sh: Linux $release: $1" >&2
	exit 125
}

# Each pair has a PCI slot, with an end as function 0 and as function 1, and a hub or two taps
# as its cable.
add_pair()
{
	local kind=$1 slot end id device cable
	local -A devices=([virtio]=virtio-net-pci [vmxnet3]=vmxnet3 [e1000e]=e1000e
		[virtio-offload]=virtio-net-pci)

	device=${devices[$kind]-}
	[ -n "$device" ] || refuse "-n: '$kind' is none of ${!devices[*]}"
	((${#nics[@]} < 24)) || refuse "-n: there is room for 24 pairs"
	printf -v slot %02x $((8 + ${#nics[@]}))
	for end in 0 1; do
		id=nic$slot$end
		cable=hubport,hubid=${#nics[@]}
		[ "$kind" != virtio-offload ] || cable=tap,ifname=$id,script=no,downscript=no
		qemu+=(-netdev "$cable,id=$id"
			-device "$device,netdev=$id,addr=$slot.$end,multifunction=on,romfile=")
	done
	[ "$kind" != virtio-offload ] || taps+=("$slot")
	nics+=("$kind=0000:00:$slot")
}

add_nics()
{
	local item n

	for item in ${1//,/ }; do
		[[ $item =~ ^([a-z0-9-]+)=([1-9][0-9]?)$ ]] || refuse "-n: '$item' is not KIND=PAIRS"
		for ((n = BASH_REMATCH[2]; n > 0; n--)); do
			add_pair "${item%=*}"
		done
	done
}

write_job()
{
	local folder=$PWD MRH_KO='' command=("$@")

	if [ -n "$load" ]; then
		MRH_KO=$top/build/vm/$series/kmod/mrh.ko
		MAKEFLAGS='' make -s -C "$top" "vm-kmod-$series" >&2
	fi
	cp "$here/guest.sh" "$job"
	{
		declare -p kernel release folder writable command
		printf 'export %q\n' "MRH_VM=$series" "MRH_KO=$MRH_KO" "MRH_VM_NICS=${nics[*]}" \
			"${variables[@]}"
	} >"$job/job"
}

write_initramfs()
{
	local root=$job/initramfs module n=10

	mkdir -p "$root/bin" "$root/modules"
	cp "$(command -v busybox)" "$root/bin"
	cp "$here/init.sh" "$root/init"
	PATH=$PATH:/usr/sbin:/sbin modprobe -C /dev/null -d "$kernel" -S "$release" -a \
		--show-depends virtio_pci virtio_console 9pnet_virtio 9p overlay |
		awk '$1 == "insmod" && !seen[$2]++ { print $2 }' | while read -r module; do
		cp "$module" "$root/modules/$((n++)).ko"
	done
	(cd "$root" && find . | busybox cpio -o -H newc 2>/dev/null) >"$job/initramfs.cpio"
}

share()
{
	qemu+=(-virtfs "local,mount_tag=$1,path=${2//,/,,},security_model=none,multidevs=remap${3-}")
}

choose_machine()
{
	local accelerator

	if [ -n "$icount" ]; then
		qemu+=(-accel tcg -smp 1 -icount 'shift=0,sleep=off')
		return
	fi
	append="slub_debug=FZP $append"
	qemu+=(-smp "$cpus")
	accelerator=${MRH_VM_ACCEL:-$("$here/accelerator.sh" "$kernel")}
	if [ "$accelerator" = tcg ] && ((cpus > 1)); then
		# With a thread for each, QEMU 7.2 may run a breakpoint that the kernel has patched away.
		qemu+=(-accel 'tcg,thread=single')
	else
		qemu+=(-accel "$accelerator")
	fi
}

# expect FILE SECONDS COMPLAINT: returns once the guest has written to the file, or QEMU has ended.
expect()
{
	local deadline=$((SECONDS + $2))

	while [ ! -s "$1" ] && kill -0 "$guest" 2>/dev/null; do
		if ((SECONDS > deadline)); then
			tail -n 30 "$log" >&2
			# If KVM was the cause, the next run finds that out.
			rm -f "$(dirname "$kernel")/accelerator"
			fail "$3 in $2 s; MRH_VM_ACCEL=tcg rules KVM out"
		fi
		sleep 0.5
	done
}

boot()
{
	local launch=(timeout --foreground -k 5 "$limit")

	((${#taps[@]} == 0)) || launch+=(unshare --net "$here/taps.sh" "${taps[@]}" --)
	choose_machine
	share host / ,readonly=on
	share job "$job"
	[ -z "$writable" ] || share writable "$writable"
	# An emulated CPU that the host holds up is no lockup, and its timers are not broken.
	append="no_timer_check nowatchdog tsc=reliable rcupdate.rcu_cpu_stall_timeout=120 $append"
	append="console=ttyS0 loglevel=6 panic=-1 oops=panic mitigations=off $append"
	append="cryptomgr.notests fb_tunnels=none rcupdate.rcu_expedited=1 $append"
	: >"$log"
	"${launch[@]}" qemu-system-x86_64 -nodefaults -display none -nic none \
		-no-reboot -m "$memory" -kernel "$kernel/vmlinuz" -initrd "$job/initramfs.cpio" \
		-append "$append" -serial "file:$log" -device virtio-serial \
		-chardev file,id=out,path=/dev/fd/3 -device virtserialport,chardev=out \
		-chardev file,id=err,path=/dev/fd/4 -device virtserialport,chardev=err \
		"${qemu[@]}" </dev/null 3> >(cat) 4> >(cat >&2) \
		2> >(grep -v 'hub [0-9]* is not connected to host network' >&2) &
	guest=$!
	expect "$log" "$silence" "the guest printed nothing"
	expect "$job/started" $((6 * silence)) "the guest did not finish booting"
	wait "$guest" || echo "run.sh: QEMU failed, or took more than $limit s" >&2
	guest=''
	wait
}

judge()
{
	if grep -aE -m1 -B3 -A60 "$faults" "$log" >&2; then
		fail "the kernel logged a fault"
	elif [ ! -s "$job/status" ]; then
		tail -n 30 "$log" >&2
		fail "the command did not finish"
	fi
	exit "$(<"$job/status")"
}

while getopts k:min:c:r:t:w:l:e:a:q: option; do
	case $option in
	k) series=$OPTARG ;;
	m) load=1 ;;
	i) icount=1 ;;
	n) add_nics "$OPTARG" ;;
	c) cpus=$OPTARG ;;
	r) memory=$OPTARG ;;
	t) limit=$OPTARG ;;
	w) writable=$(realpath -e "$OPTARG") ;;
	l) log=$OPTARG ;;
	e) variables+=("$OPTARG") ;;
	a) append+=" $OPTARG" ;;
	q) qemu+=("$OPTARG") ;;
	*) usage ;;
	esac
done
shift $((OPTIND - 1))
[ $# -gt 0 ] || usage

kernel=$("$here/kernel.sh" "$series")
release=$(<"$kernel/release")
job=$(mktemp -d) guest=''
trap '[ -z "$guest" ] || kill "$guest"; rm -rf "$job"' EXIT
log=${log:-$job/log}

write_job "$@"
write_initramfs
boot
judge
