// SPDX-License-Identifier: GPL-2.0
/* The way to sources and RPs, from the kernel's unicast routes. */
#include <linux/rtnetlink.h>

#include "pim/state.h"

#define PREFERENCE_OTHER 101

struct pim_root *pim_root_get(struct pim *pim, const struct addr *addr)
{
	struct pim_root *root;

	HASH_FIND(hh, pim->roots, addr, sizeof(*addr), root);
	if (!root) {
		root = xzalloc(sizeof(*root));
		root->addr = *addr;
		root->stale = true;
		HASH_ADD(hh, pim->roots, addr, sizeof(root->addr), root);
	}
	root->users++;
	return root;
}

void pim_root_put(struct pim *pim, struct pim_root *root)
{
	if (!root || --root->users)
		return;
	HASH_DEL(pim->roots, root);
	free(root);
}

static void root_refresh(struct pim *pim, struct pim_root *root)
{
	if (root->stale)
		root->reachable = pim->ops->route(pim, &root->addr, &root->route);
	root->stale = false;
}

bool pim_owns(struct pim *pim, const struct addr *addr)
{
	struct pim_root *root = pim_root_get(pim, addr);
	bool local;

	root_refresh(pim, root);
	local = root->reachable && root->route.local;
	pim_root_put(pim, root);
	return local;
}

/*
 * Besides the interface's subnets and `pim allow-source`, a route without a gateway puts a source
 * on a link. The default route does not, since it would match every address.
 */
bool pim_source_is_at(const struct pim_entry *e, u32 ifindex)
{
	const struct pim_allow_list *allowed = &e->pim->settings.sources;
	const struct route *route = &e->root->route;
	const struct addr *source = &e->key.source;

	if ((allowed->n && pim_allows(allowed, source)) ||
	    e->pim->ops->on_subnet(e->pim, ifindex, source))
		return true;
	root_refresh(e->pim, e->root);
	if (!e->root->reachable || route->local)
		return e->root->reachable && ifindex == e->pim->local_ifindex;
	for (u32 i = 0; i < route->n; i++)
		if (route->hops[i].ifindex == ifindex && addr_is_any(&route->hops[i].gateway))
			return route->len > (addr_is_v4(source) ? 96 : 0);
	return false;
}

/* The kernel keeps no administrative distance, so these are the customary ones. */
static u32 protocol_preference(u8 protocol)
{
	static const u8 distances[256] = {
		[RTPROT_BOOT] = 1,    [RTPROT_STATIC] = 1, [RTPROT_BGP] = 20,	[RTPROT_EIGRP] = 90,
		[RTPROT_BABEL] = 100, [RTPROT_OSPF] = 110, [RTPROT_ISIS] = 115, [RTPROT_RIP] = 120,
	};

	return distances[protocol] ?: PREFERENCE_OTHER;
}

/*
 * Finds the RPF interface and neighbor for a source or an RP. Of equal-cost hops, it takes the
 * first that leads to a PIM neighbor. If no hop leaves by a PIM link, the result is PIM_INSIDE.
 */
struct pim_rpf pim_root_rpf(struct pim *pim, struct pim_root *root)
{
	struct pim_rpf rpf = { .slot = PIM_INSIDE, .preference = PIM_INFINITE_PREFERENCE - 1 };
	const struct route *route;

	if (root)
		root_refresh(pim, root);
	if (!root || !root->reachable)
		return rpf;
	route = &root->route;
	for (u32 i = 0; i < route->n && !route->local && !rpf.neighbor; i++) {
		const struct route_hop *hop = &route->hops[i];
		struct pim_link *link = pim_link(pim, pim_slot(pim, hop->ifindex), &root->addr);
		bool on_link = addr_is_any(&hop->gateway);

		if (!link)
			continue;
		rpf.slot = link->port->slot;
		rpf.on_link = on_link;
		rpf.neighbor = pim_neighbor_at(link, on_link ? &root->addr : &hop->gateway);
	}
	if (route->local || (route->n && addr_is_any(&route->hops[0].gateway))) {
		rpf.preference = 0;
	} else {
		rpf.preference = protocol_preference(route->protocol);
		rpf.metric = route->metric;
	}
	return rpf;
}
