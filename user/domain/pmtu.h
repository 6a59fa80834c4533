/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finds the MTU of the path to one node by probing (RFC 8899), so that it needs no ICMP. It does no
 * I/O: answers and time come in as arguments, and probes go out through struct pmtu_ops.
 */
#ifndef DOMAIN_PMTU_H
#define DOMAIN_PMTU_H

#include "lib/timer.h"

#define PMTU_BASE 1280		/* every IPv6 path carries this much */
#define PMTU_ID_FLAG (1u << 31) /* in the id of every probe */

struct pmtu;

struct pmtu_ops {
	/* Sends a packet of @size bytes, or a short one for 0, on the path that @hash selects. */
	void (*probe)(struct pmtu *pmtu, u32 id, u32 size, u32 hash);
	void (*changed)(struct pmtu *pmtu, u64 now);
	/* Milliseconds between two checks of a path that is in use. */
	u32 (*interval)(struct pmtu *pmtu);
};

struct pmtu {
	/* Given before pmtu_start(). */
	const struct pmtu_ops *ops;
	struct timers *timers;

	u32 mtu;    /* what is safe to send now; 0 while stopped */
	bool known; /* that rests on an answer, and is no longer only the base */
	u32 ceiling;

	/* A search. @low is known to pass and nothing above @high does; @size is 0 between
	 * searches. */
	u32 low, high, size;
	u32 hash;
	u32 narrow_hash; /* selects the narrowest of the equal-cost paths seen so far */
	u32 id;
	u32 tries, strikes;
	u32 proofs; /* other hashes on which a higher MTU must still pass before it is used */

	bool in_use;
	u32 sweep; /* checks that are still to follow each other closely */
	u32 rounds;
	struct timer timer;
};

/* @ceiling is the longest packet that this node's own links take. */
void pmtu_start(struct pmtu *pmtu, u32 ceiling, u64 now);
void pmtu_stop(struct pmtu *pmtu);
/* The route or the ceiling has changed. */
void pmtu_renew(struct pmtu *pmtu, u32 ceiling, u64 now);
/* A path that no traffic takes is checked less often. */
void pmtu_set_use(struct pmtu *pmtu, bool in_use, u64 now);

void pmtu_answered(struct pmtu *pmtu, u32 id, u64 now);
/* A router has refused a packet that had this @hash, and named its @mtu. */
void pmtu_too_big(struct pmtu *pmtu, u32 mtu, u32 hash, u64 now);

#endif /* DOMAIN_PMTU_H */
