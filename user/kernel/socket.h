/* SPDX-License-Identifier: GPL-2.0 */
/* Helpers for the packet and raw sockets on which the agent listens. */
#ifndef KERNEL_SOCKET_H
#define KERNEL_SOCKET_H

#include <event2/event.h>
#include <linux/filter.h>

#include "lib/util.h"

#define CBPF_MAX_LEN 128

/* A classic BPF program while it is being written. Start with all zeros. */
struct cbpf {
	struct sock_filter at[CBPF_MAX_LEN];
	u16 n;
};

void cbpf_emit(struct cbpf *p, u16 code, u32 k);
void cbpf_jump(struct cbpf *p, u16 test, u32 k, u8 yes, u8 no);
/* Drops the packet unless testing the accumulator against @k comes out as @wanted. */
void cbpf_require(struct cbpf *p, u16 test, u32 k, bool wanted);
/* Drops the packet unless the field at @offset equals @k, or with @wanted false, differs from it.
 */
void cbpf_match(struct cbpf *p, u16 size, u32 offset, u32 k, bool wanted);
/* Ends the program with keeping @len bytes of a packet, and attaches it. Returns 0 or -1. */
int cbpf_attach(struct cbpf *p, int fd, u32 len);

/* Frees an event, if there is one, and closes its socket. */
void socket_event_free(struct event **event);
/*
 * Closing a packet socket waits for an RCU grace period, some 10 ms, which adds up to minutes for
 * thousands of edges. Between these two calls socket_event_free() only collects the sockets. The
 * second call closes them in several threads, which share their waits, and returns when all are
 * done.
 */
void sockets_defer_closing(void);
void sockets_finish_closing(void);

#endif /* KERNEL_SOCKET_H */
