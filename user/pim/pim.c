// SPDX-License-Identifier: GPL-2.0
/* Starts and stops the router, and takes note of changes to its settings, routes and domain. */
#include "pim/input.h"
#include "pim/pim.h"

#define MAX_ROOTS_SEARCHED 256

void pim_start(struct pim *pim, const struct pim_settings *settings, u64 now)
{
	pim_settle_init(pim);
	pim->border_rank = PIM_NO_CLAIM;
	pim_hook_add(pim);
	pim_configure(pim, settings, now);
}

void pim_configure(struct pim *pim, const struct pim_settings *settings, u64 now)
{
	pim->now = now;
	pim->settings = *settings;
	if (!settings->bootstrap)
		pim_bootstrap_free(pim);
	pim_for_each_link(link, pim)
		pim_link_configure(link);
	pim_sweep(pim);
}

void pim_stop(struct pim *pim, bool goodbye, u64 now)
{
	pim->now = now;
	pim_entries_free(pim, goodbye);
	for (u32 slot = 0; slot < PIM_MAX_PORTS; slot++)
		if (pim->ports[slot])
			pim_port_free(pim, pim->ports[slot], goodbye);
	pim_bootstrap_free(pim);
	pim_claims_free(pim);
	pim_first_free(pim);
	vec_free(&pim->dormant);
	flows_del_hook(pim->flows, &pim->hook);
	timer_stop(pim->timers, &pim->settle);
	timer_stop(pim->timers, &pim->sweep);
	timer_stop(pim->timers, &pim->room);
}

/*
 * A change that may affect a source or an RP asks for a sweep, which looks up all their routes
 * again. A burst of changes therefore costs only one sweep.
 */
void pim_routes_changed(struct pim *pim, const struct prefix *prefix, u64 now)
{
	bool matters = !prefix || HASH_COUNT(pim->roots) > MAX_ROOTS_SEARCHED;

	for (const struct pim_root *root = pim->roots; root && !matters; root = root->hh.next)
		matters = prefix_contains(prefix, &root->addr);
	if (!matters)
		return;
	pim->now = now;
	pim->routes_changed = true;
	pim_sweep(pim);
}

void pim_claim_heard(struct pim *pim, u16 node, const struct mrh_flow_key *key, u32 rank, u64 now)
{
	struct pim_entry *e = pim_find(pim, &key->source, &key->group);

	pim->now = now;
	pim_claim_store(pim, key, (struct pim_claim){ node, rank, now });
	if (addr_is_any(&key->group)) {
		pim_sweep(pim);
		flows_touch_all(pim->flows);
	}
	if (!e)
		return;
	pim_mark(e);
	pim_mark_sources(e);
	flows_touch(pim->flows, &key->source, &key->group);
}

void pim_domain_known(struct pim *pim, u64 now)
{
	pim->now = now;
	pim->newcomer = false;
	pim_sweep(pim);
}

void pim_claims_repeat(struct pim *pim)
{
	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next)
		if (e->claimed != PIM_NO_CLAIM)
			pim->ops->claim(pim, &e->key, e->claimed);
}

void pim_set_proxy(struct pim *pim, bool is_proxy, u64 now)
{
	if (pim->is_proxy == is_proxy)
		return;
	pim->now = now;
	pim->is_proxy = is_proxy;
	pim_role_changed(pim);
}
