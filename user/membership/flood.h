/* SPDX-License-Identifier: GPL-2.0 */
/* Finds the hosts that cause more work than their share, in a fixed amount of memory. */
#ifndef MEMBERSHIP_FLOOD_H
#define MEMBERSHIP_FLOOD_H

#include "lib/addr.h"

/* Work is counted in records and sources. */
#define FLOOD_BURST 1000000
#define FLOOD_PER_MS 100
#define FLOOD_SLOTS 64

struct flood {
	struct flood_slot {
		struct addr host;
		u64 paid_at; /* when its work will have been paid off, in 1 / FLOOD_PER_MS ms */
	} slots[FLOOD_SLOTS];
};

/* Charges @work to @host, and returns whether its own work has put it over its budget. */
bool flood_charge(struct flood *flood, const struct addr *host, u32 work, u64 now);

#endif /* MEMBERSHIP_FLOOD_H */
