// SPDX-License-Identifier: GPL-2.0
/* Sends Hellos (RFC 7761 4.3.1), and with them what a new neighbor needs to know. */
#include "pim/send.h"

/*
 * The longest delay of a Hello to a new neighbor. The RFC allows up to 5 s, but a short wait lets a
 * router that has just started learn its link quickly.
 */
#define TRIGGERED_HELLO_MS 100
static void put_option(struct pim_buffer *b, u16 type, u32 len, u32 value)
{
	pim_put(b, type << 16 | len, 4);
	pim_put(b, value, len);
}

void pim_hello_send(struct pim_link *link, u16 holdtime)
{
	u32 each = pim_unicast_len(link->family), n;
	struct pim_buffer *b = &link->pim->out;

	pim_begin(b, PIM_HELLO, 0);
	put_option(b, PIM_OPTION_HOLDTIME, 2, holdtime);
	put_option(b, PIM_OPTION_PRUNE_DELAY, 4, PIM_PROPAGATION_MS << 16 | PIM_OVERRIDE_MS);
	put_option(b, PIM_OPTION_DR_PRIORITY, 4, link->port->priority);
	put_option(b, PIM_OPTION_GENERATION, 4, link->generation);
	if (link->pim->settings.packing)
		put_option(b, PIM_OPTION_PACKING, 0, 0);
	n = min(link->secondaries.n, (pim_link_room(link) - b->len - 4) / each);
	if (n)
		pim_put(b, PIM_OPTION_ADDRESSES << 16 | n * each, 4);
	for (u32 i = 0; i < n; i++)
		pim_put_unicast(b, &link->secondaries.at[i]);
	pim_link_send(link, PIM_TCLASS);
}

/* that falls": RFC 5059 3.5: the DR among the routers that were already there greets a new one. */
static void greet(struct pim_link *link)
{
	for (struct pim_zone *zone = link->pim->zones; zone; zone = zone->next)
		vec_for_each(fragment, &zone->fragments)
			if (pim_zone_reaches(zone, link))
				pim_bootstrap_send(link, fragment->data, fragment->len,
						   PIM_FLAG_NO_FORWARD);
}

static void hello_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, hello);

	link->pim->now = now;
	pim_hello_now(link);
}

void pim_hello_now(struct pim_link *link)
{
	struct pim *pim = link->pim;
	/* RFC 5059 3.5: that falls to the DR of those who were there before. */
	bool greets = link->hello_owed && pim_elect_dr(link, false) == &link->addr;

	for (struct pim_neighbor *n = link->neighbors; n; n = n->next)
		n->is_new = false;
	link->hello_owed = false;
	pim_hello_send(link, (pim->settings.hello_interval * 7 + 1) / 2);
	link->hello.fire = hello_fire;
	timer_set(pim->timers, &link->hello, pim->now + pim->settings.hello_interval * 1000);
	if (greets)
		greet(link);
}

/*
 * Call this before sending any other message on the link. A new neighbor ignores a Join/Prune or an
 * Assert from a router whose Hello it has not had (RFC 7761 4.3.1).
 */
void pim_hello_if_owed(struct pim_link *link)
{
	if (link->hello_owed)
		pim_hello_now(link);
}

void pim_hello_soon(struct pim_link *link)
{
	u64 when =
		link->pim->now + pim_random(link->pim, TRIGGERED_HELLO_MS / 2, TRIGGERED_HELLO_MS);

	if (when < link->hello.when)
		timer_set(link->pim->timers, &link->hello, when);
}
