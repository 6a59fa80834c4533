// SPDX-License-Identifier: GPL-2.0
/* What the router as a whole keeps: its random numbers, its dirty marks and its refusals. */
#include "pim/state.h"

#define ROOM_POLL_MS 1000
u32 pim_random(struct pim *pim, u32 low, u32 high)
{
	return low + (u32)jrand48(pim->seed) % (high - low + 1ULL);
}

void pim_sweep(struct pim *pim)
{
	timer_set(pim->timers, &pim->sweep, max(pim->now, pim->next_sweep));
}

void pim_await_room(struct pim *pim)
{
	if (!timer_is_set(&pim->room))
		timer_set(pim->timers, &pim->room, pim->now + ROOM_POLL_MS);
}

bool pim_is_full(const struct pim *pim)
{
	return pim->state_refused || timer_is_set(&pim->room);
}

void pim_memos_changed(struct pim *pim)
{
	if (pim->ops->memos_changed)
		pim->ops->memos_changed(pim);
}

/*
 * Notes a refused message for `mrh doctor`. The list keeps the latest one of each type and sender,
 * and when it is full, the oldest is replaced.
 */
void pim_refuse(struct pim *pim, struct pim_refusal refusal)
{
	struct pim_refusal *place = pim->refusals;

	for (struct pim_refusal *old = place; old < pim->refusals + PIM_MAX_REFUSALS; old++) {
		if (old->type == refusal.type && addr_equal(&old->from, &refusal.from)) {
			place = old;
			break;
		}
		if (old->when < place->when)
			place = old;
	}
	*place = refusal;
	place->when = pim->now;
}
