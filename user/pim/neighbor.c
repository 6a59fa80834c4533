// SPDX-License-Identifier: GPL-2.0
/* Keeps a link's list of neighbors, from the Hellos that they send (RFC 7761 4.3). */
#include <utlist.h>

#include "pim/machines.h"

/*
 * How long a neighbor that was restored after a restart may be the DR without being heard. Routers
 * answer a new Generation ID within 5 s, so one that stays silent has probably left.
 */
#define PROBATION_MS 6000
static void probation_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, probation);

	link->pim->now = now;
	pim_link_reconsider(link);
}

static void neighbor_free(struct pim_neighbor *n, const char *why)
{
	struct pim_link *link = n->link;

	log_debug("%s: PIM neighbor %s %s", link->port->name, addr_str(&n->addr), why);
	timer_stop(link->pim->timers, &n->expiry);
	LL_DELETE(link->neighbors, n);
	link->n_neighbors--;
	free(n);
}

static void neighbor_fire(struct timer *timer, u64 now)
{
	struct pim_neighbor *n = container_of(timer, struct pim_neighbor, expiry);
	struct pim_link *link = n->link;

	link->pim->now = now;
	neighbor_free(n, "timed out");
	pim_link_reconsider(link);
}

static struct pim_neighbor *neighbor_new(struct pim_link *link, const struct addr *addr)
{
	struct pim_neighbor *n = xzalloc(sizeof(*n));

	log_debug("%s: PIM neighbor %s is up", link->port->name, addr_str(addr));
	n->link = link;
	n->addr = *addr;
	n->expiry.fire = neighbor_fire;
	LL_APPEND(link->neighbors, n);
	link->n_neighbors++;
	return n;
}

/*
 * Gives a new or restarted neighbor its own epoch, by which entries notice the change. It is never
 * 0.
 */
static void neighbor_begin(struct pim_neighbor *n)
{
	struct pim *pim = n->link->pim;

	n->epoch = ++pim->epochs ?: ++pim->epochs;
	n->since = pim->now;
}

struct pim_neighbor *pim_neighbor_recall(struct pim_link *link, const struct addr *addr,
					 u64 expires)
{
	struct pim_neighbor *n;

	if (link->n_neighbors == PIM_MAX_NEIGHBORS)
		return NULL;
	n = neighbor_new(link, addr);
	neighbor_begin(n);
	n->recalled = true;
	timer_set(link->pim->timers, &n->expiry, expires);
	link->probation.fire = probation_fire;
	timer_set(link->pim->timers, &link->probation, link->pim->now + PROBATION_MS);
	return n;
}

/*
 * Stores the secondary addresses from a neighbor's Hello, and returns whether they changed. If two
 * neighbors list one address, it belongs to the one that listed it last (RFC 7761 4.3.4).
 */
static bool secondaries_take(struct pim_neighbor *n, const struct pim_message *m)
{
	struct addr list[PIM_MAX_SECONDARIES];
	u32 count = 0;

	/* An IPv4 route may have an IPv6 next hop, but not the other way round. */
	vec_for_each(addr, &m->addresses)
		if ((n->link->family == AF_INET || !addr_is_v4(addr)) && count < ARRAY_SIZE(list))
			list[count++] = *addr;
	if (count == n->n_secondaries && !memcmp(list, n->secondaries, count * sizeof(*list)))
		return false;
	for (struct pim_neighbor *other = n->link->neighbors; other; other = other->next) {
		for (u32 i = 0; i < count; i++) {
			struct addr *taken = pim_secondary(other, &list[i]);

			if (taken)
				*taken = other->secondaries[--other->n_secondaries];
		}
	}
	memcpy(n->secondaries, list, count * sizeof(*list));
	n->n_secondaries = count;
	return true;
}

static bool options_differ(const struct pim_hello *a, const struct pim_hello *b)
{
	return a->has_priority != b->has_priority || a->priority != b->priority ||
	       a->packing != b->packing || a->has_prune_delay != b->has_prune_delay ||
	       a->propagation_delay != b->propagation_delay || a->override != b->override;
}

static void neighbor_refresh(struct pim_neighbor *n, const struct pim_message *m, u16 holdtime)
{
	bool restarted = !n->epoch || n->recalled || n->hello.generation != m->hello.generation;
	bool changed = secondaries_take(n, m) || restarted || options_differ(&n->hello, &m->hello);
	struct pim *pim = n->link->pim;

	n->hello = m->hello;
	if (holdtime == PIM_HOLD_FOREVER)
		timer_stop(pim->timers, &n->expiry);
	else
		timer_set(pim->timers, &n->expiry, pim->now + holdtime * 1000ULL);
	if (restarted) {
		neighbor_begin(n);
		n->recalled = false;
		n->is_new = true;
		n->link->hello_owed = true;
		pim_hello_soon(n->link);
	}
	if (changed)
		pim_link_reconsider(n->link);
}

enum pim_counter pim_hello_receive(struct pim_link *link, const struct addr *from,
				   const struct pim_message *m)
{
	u16 holdtime = m->hello.has_holdtime ? m->hello.holdtime : PIM_DEFAULT_HOLDTIME;
	struct pim_neighbor *n = pim_neighbor(link, from);

	if (holdtime && !n && link->n_neighbors == PIM_MAX_NEIGHBORS)
		return PIMC_DROP_NEIGHBOR_LIMIT;
	if (holdtime) {
		neighbor_refresh(n ?: neighbor_new(link, from), m, holdtime);
	} else if (n) {
		neighbor_free(n, "said goodbye");
		pim_link_reconsider(link);
	}
	pim_outsider_set(link, from, 0);
	return PIMC_RX;
}

void pim_neighbors_filter(struct pim_link *link)
{
	for (struct pim_neighbor *n = link->neighbors, *next; n; n = next) {
		next = n->next;
		if (pim_allows(&link->pim->settings.neighbors, &n->addr))
			continue;
		if (!n->hello.packing)
			pim_outsider_set(link, &n->addr, pim_neighbor_expires(n));
		neighbor_free(n, "is no longer allowed");
	}
}

void pim_neighbors_drop(struct pim_link *link)
{
	while (link->neighbors)
		neighbor_free(link->neighbors, "lost its link");
	timer_stop(link->pim->timers, &link->probation);
}
