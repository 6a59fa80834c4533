// SPDX-License-Identifier: GPL-2.0
/*
 * The XDP program for libxdp's dispatcher on Linux 6.12 and later, which let a program change a
 * frame's length only if the function that it replaces does. The dispatcher's do not. So this one
 * leaves taking headers off to the devmap program, and putting them on to tc.
 */
#include "sharing.h"

#define XDP_RESIZES false
#define bpf_xdp_adjust_head(ctx, delta) ((void)(delta), -1)
#define bpf_xdp_adjust_tail(ctx, delta) ((void)(delta), -1)

#include "xdp_receive.h"

SEC("xdp.frags")
int mrh_xdp_guest(struct xdp_md *ctx)
{
	return xdp_receive(ctx, true);
}

char LICENSE[] SEC("license") = "GPL";
