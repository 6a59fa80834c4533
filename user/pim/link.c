// SPDX-License-Identifier: GPL-2.0
/* Finds links and neighbors, and works out what a link's routers agree on (RFC 7761 4.3). */
#include "pim/state.h"

u8 pim_slot(const struct pim *pim, u32 ifindex)
{
	for (u32 slot = 0, seen = 0; seen < pim->n_ports; slot++) {
		if (pim->ports[slot] && pim->ports[slot]->ifindex == ifindex)
			return slot;
		seen += !!pim->ports[slot];
	}
	return PIM_HOSTS;
}

bool pim_link_owns(const struct pim_link *link, const struct addr *addr)
{
	vec_for_each(own, &link->secondaries)
		if (addr_equal(own, addr))
			return true;
	return addr_equal(&link->addr, addr);
}

struct pim_neighbor *pim_neighbor(const struct pim_link *link, const struct addr *addr)
{
	struct pim_neighbor *n = link->neighbors;

	while (n && !addr_equal(&n->addr, addr))
		n = n->next;
	return n;
}

struct addr *pim_secondary(struct pim_neighbor *n, const struct addr *addr)
{
	for (u32 i = 0; i < n->n_secondaries; i++)
		if (addr_equal(&n->secondaries[i], addr))
			return &n->secondaries[i];
	return NULL;
}

struct pim_neighbor *pim_neighbor_at(const struct pim_link *link, const struct addr *addr)
{
	struct pim_neighbor *found = pim_neighbor(link, addr);

	for (struct pim_neighbor *n = link->neighbors; n && !found; n = n->next)
		if (pim_secondary(n, addr))
			found = n;
	return found;
}

/*
 * Whether a neighbor takes part in the election. One that was restored after a restart does so only
 * during the probation, unless it has sent a Hello since.
 */
static bool may_be_dr(const struct pim_neighbor *n, bool with_new)
{
	return (with_new || !n->is_new) && (!n->recalled || timer_is_set(&n->link->probation));
}

/*
 * RFC 7761 4.3.2: the highest priority wins if every router announces one, and then the highest
 * address. Without @with_new, neighbors that have not had this router's Hello are left out.
 */
const struct addr *pim_elect_dr(const struct pim_link *link, bool with_new)
{
	const struct addr *dr = &link->addr;
	u32 priority = link->port->priority;
	const struct pim_neighbor *n;
	bool ranked = true;

	for (n = link->neighbors; n; n = n->next)
		if (may_be_dr(n, with_new))
			ranked &= n->hello.has_priority;
	for (n = link->neighbors; n; n = n->next) {
		int order = ranked ? cmp_int(n->hello.priority, priority) : 0;

		if (may_be_dr(n, with_new) && (order ?: addr_cmp(&n->addr, dr)) > 0) {
			dr = &n->addr;
			priority = n->hello.priority;
		}
	}
	return dr;
}

/*
 * Works out the link's DR, Prune delays and Assert packing again, after its neighbors have changed.
 * An option is used only if every neighbor announces it (RFC 7761 4.3.3, RFC 9466 3.1).
 */
void pim_link_reconsider(struct pim_link *link)
{
	u32 propagation = PIM_PROPAGATION_MS, override = PIM_OVERRIDE_MS;
	bool delays = true;

	link->packing = link->pim->settings.packing && link->neighbors && !pim_has_outsiders(link);
	for (struct pim_neighbor *n = link->neighbors; n; n = n->next) {
		link->packing &= n->hello.packing;
		delays &= n->hello.has_prune_delay;
		propagation = max(propagation, n->hello.propagation_delay);
		override = max(override, n->hello.override);
	}
	link->propagation_delay = delays ? propagation : PIM_PROPAGATION_MS;
	link->override = delays ? override : PIM_OVERRIDE_MS;
	link->dr = *pim_elect_dr(link, true);
	link->is_dr = addr_equal(&link->dr, &link->addr) && !timer_is_set(&link->listening);
	pim_sweep(link->pim);
}
