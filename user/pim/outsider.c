// SPDX-License-Identifier: GPL-2.0
/*
 * Routers whose Hello was refused. They are no neighbors, but they hear every Assert on the link,
 * and RFC 9466 3.1 allows packing only if all routers there can read it.
 */
#include "pim/machines.h"

#define MAX_OUTSIDERS 64 /* per link; any more share one deadline, which no goodbye ends */

/* A router whose Hello was refused, and did not offer packing. */
struct pim_outsider {
	struct addr addr;
	u64 expires;
};

static void outsiders_expire(struct pim_link *link, bool had_some)
{
	struct pim *pim = link->pim;
	u64 next;

	if (link->outsiders_until <= pim->now)
		link->outsiders_until = 0;
	next = link->outsiders_until ?: TIMER_NEVER;
	for (u32 i = link->outsiders.n; i--;) {
		if (link->outsiders.at[i].expires > pim->now)
			next = min(next, link->outsiders.at[i].expires);
		else
			vec_remove(&link->outsiders, &link->outsiders.at[i]);
	}
	if (next == TIMER_NEVER)
		timer_stop(pim->timers, &link->outsider_expiry);
	else
		timer_set(pim->timers, &link->outsider_expiry, next);
	if (had_some != pim_has_outsiders(link))
		pim_link_reconsider(link);
}

static void expiry_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, outsider_expiry);

	link->pim->now = now;
	outsiders_expire(link, true);
}

void pim_outsider_set(struct pim_link *link, const struct addr *addr, u64 expires)
{
	bool had_some = pim_has_outsiders(link);
	struct pim_outsider *found = NULL;

	vec_for_each(outsider, &link->outsiders)
		if (addr_equal(&outsider->addr, addr))
			found = outsider;
	if (!found && link->outsiders.n < MAX_OUTSIDERS)
		found = vec_push(&link->outsiders);
	if (found)
		*found = (struct pim_outsider){ *addr, expires };
	else
		link->outsiders_until = max(link->outsiders_until, expires);
	link->outsider_expiry.fire = expiry_fire;
	outsiders_expire(link, had_some);
}

/*
 * Notes the sender of a refused Hello. If the Hello cannot be read to its end, the sender counts as
 * unable to read packed Asserts, for the default hold time.
 */
void pim_hello_refused(struct pim *pim, const struct pim_packet *packet,
		       const struct pim_message *m)
{
	struct pim_link *link = pim_link(pim, pim_slot(pim, packet->ifindex), &packet->to);
	u16 holdtime =
		m->complete && m->hello.has_holdtime ? m->hello.holdtime : PIM_DEFAULT_HOLDTIME;
	bool packs = m->complete && m->hello.packing;

	if (link && addr_is_multicast(&packet->to))
		pim_outsider_set(link, &packet->from, packs ? 0 : pim_hold_until(pim, holdtime));
}

void pim_outsiders_drop(struct pim_link *link)
{
	timer_stop(link->pim->timers, &link->outsider_expiry);
	vec_free(&link->outsiders);
	link->outsiders_until = 0;
}
