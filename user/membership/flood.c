// SPDX-License-Identifier: GPL-2.0
#include "membership/flood.h"

/*
 * Each host has a leaky bucket. A host without one takes over the emptiest, so that the hosts that
 * cause the most work are never forgotten.
 */
bool flood_charge(struct flood *flood, const struct addr *host, u32 work, u64 now)
{
	struct flood_slot *slot, *emptiest = flood->slots;

	now *= FLOOD_PER_MS;
	for (slot = flood->slots; slot < flood->slots + FLOOD_SLOTS; slot++) {
		if (addr_equal(&slot->host, host))
			break;
		if (slot->paid_at < emptiest->paid_at)
			emptiest = slot;
	}
	if (slot == flood->slots + FLOOD_SLOTS) {
		slot = emptiest;
		*slot = (struct flood_slot){ .host = *host };
	}
	slot->paid_at = max(slot->paid_at, now) + work;
	return slot->paid_at - now > FLOOD_BURST;
}
