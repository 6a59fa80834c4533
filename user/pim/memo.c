// SPDX-License-Identifier: GPL-2.0
/*
 * Memos keep what other routers have said, for as long as they said that it holds, while a link is
 * down or the agent restarts. RFC 7761 has routers repeat themselves when they see a new Generation
 * ID. But FRR does so only at its next period, and no DR repeats a Register early.
 *
 * Asserts are not kept. A loser that had missed the winner's cancel would starve the link for
 * minutes, whereas a new election costs only a few duplicates.
 */
#include "pim/input.h"
#include "pim/pim.h"

/* No memo lasts longer than the longest hold time on the wire, even one that meant forever. */
#define MAX_HOLD_MS (PIM_HOLD_FOREVER * 1000ULL)
/* How long a Join that is only assumed holds: the default period, and some time to spare. */
#define ASSUMED_HOLD_MS 70000

static void memo_add(struct pim_memos *memos, const struct pim_link *link, struct pim_memo memo,
		     u64 now)
{
	if (memo.expires <= now || memos->n == PIM_MAX_MEMOS)
		return;
	memo.expires = min(memo.expires, now + MAX_HOLD_MS);
	if (link)
		strscpy(memo.port, link->port->name, sizeof(memo.port));
	*vec_push(memos) = memo;
}

static void neighbors_collect(const struct pim_link *link, struct pim_memos *memos, u64 now)
{
	for (const struct pim_neighbor *n = link->neighbors; n; n = n->next) {
		struct pim_memo memo = { pim_neighbor_expires(n), n->addr,
					 .priority = n->hello.priority,
					 .len = n->hello.has_priority, .kind = PIM_MEMO_NEIGHBOR };

		memo_add(memos, link, memo, now);
		memo.kind = PIM_MEMO_SECONDARY;
		for (u32 i = 0; i < n->n_secondaries; i++) {
			memo.other = n->secondaries[i];
			memo_add(memos, link, memo, now);
		}
	}
}

/* A Prune that is still pending is dropped, since its override may be missed. */
static void leg_collect(const struct pim_leg *leg, struct pim_memos *memos, u64 now)
{
	const struct mrh_flow_key *key = &leg->entry->key;
	struct pim_memo memo = { leg->join_expires, key->group, key->source,
				 .kind = PIM_MEMO_JOIN };

	memo_add(memos, leg->link, memo, now);
	memo.kind = PIM_MEMO_RPT_PRUNE;
	memo.expires = leg->rpt_prune_at ? 0 : leg->rpt_expires;
	memo_add(memos, leg->link, memo, now);
}

static void zone_collect(const struct pim_zone *zone, struct pim_memos *memos, u64 now)
{
	struct pim_memo head = { TIMER_NEVER,
				 zone->groups.addr,
				 zone->bsr,
				 .priority = zone->hash_len,
				 .len = zone->groups.len,
				 .kind = PIM_MEMO_ZONE };

	if (zone->rps.n)
		memo_add(memos, NULL, head, now);
	vec_for_each(rp, &zone->rps) {
		struct pim_memo memo = { rp->expires,
					 rp->groups.addr,
					 rp->addr,
					 .priority = rp->priority,
					 .holdtime = rp->holdtime,
					 .len = rp->groups.len,
					 .kind = PIM_MEMO_RP };

		memo_add(memos, NULL, memo, now);
	}
}

static void entry_collect(const struct pim_entry *e, struct pim_memos *memos, u64 now)
{
	struct pim_memo source = { e->idle_at, e->key.group, e->key.source,
				   .kind = PIM_MEMO_SOURCE };

	for (const struct pim_leg *leg = e->legs; leg; leg = leg->next)
		leg_collect(leg, memos, now);
	if (e->group->is_rp && !e->view.announced && !e->view.stray)
		memo_add(memos, NULL, source, now);
}

/* The RPs come first, since the sources depend on them. */
void pim_memos_collect(const struct pim *pim, struct pim_memos *memos, u64 now)
{
	for (const struct pim_zone *zone = pim->zones; zone; zone = zone->next)
		zone_collect(zone, memos, now);
	pim_for_each_link(link, pim)
		neighbors_collect(link, memos, now);
	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next)
		entry_collect(e, memos, now);
	vec_for_each(memo, &pim->dormant)
		memo_add(memos, NULL, *memo, now);
}

/* Keeps the neighbors, Joins and Prunes of @link, which is about to go down. */
void pim_link_remember(struct pim_link *link)
{
	struct pim *pim = link->pim;

	neighbors_collect(link, &pim->dormant, pim->now);
	for (const struct pim_entry *e = pim->entries; e; e = e->hh.next) {
		const struct pim_leg *leg = pim_leg_find(e, link);

		if (leg)
			leg_collect(leg, &pim->dormant, pim->now);
	}
}

/* The configuration may have changed meanwhile, so this checks all that a Join/Prune must pass. */
static void leg_recall(struct pim_link *link, const struct pim_memo *memo)
{
	bool shared = addr_is_any(&memo->other), prune = memo->kind == PIM_MEMO_RPT_PRUNE;
	struct pim *pim = link->pim;
	struct pim_entry *e;
	struct pim_leg *leg;

	if ((shared ? prune : addr_family(&memo->other) != link->family) ||
	    ((shared || prune) && pim->ops->is_ssm(pim, &memo->addr)) ||
	    pim_link_bounds(link, &memo->addr))
		return;
	e = pim_get(pim, &memo->other, &memo->addr, false);
	if (!e)
		return;
	leg = pim_leg_get(e, link);
	if (prune)
		leg->rpt_expires = max(leg->rpt_expires, memo->expires);
	else
		leg->join_expires = max(leg->join_expires, memo->expires);
}

static void neighbor_recall(struct pim_link *link, const struct pim_memo *memo)
{
	struct pim_neighbor *n = pim_neighbor(link, &memo->addr);

	if (memo->kind == PIM_MEMO_SECONDARY) {
		if (n && n->n_secondaries < PIM_MAX_SECONDARIES)
			n->secondaries[n->n_secondaries++] = memo->other;
		return;
	}
	if (n || pim_addr_is_zero(&memo->addr) || addr_is_multicast(&memo->addr) ||
	    pim_link_owns(link, &memo->addr))
		return;
	n = pim_neighbor_recall(link, &memo->addr, memo->expires);
	if (n)
		n->hello =
			(struct pim_hello){ .has_priority = memo->len, .priority = memo->priority };
}

void pim_link_recall(struct pim_link *link)
{
	struct pim *pim = link->pim;
	u32 left = 0;

	vec_for_each(memo, &pim->dormant) {
		if (memo->expires <= pim->now)
			continue;
		if (addr_family(&memo->addr) != link->family ||
		    strncmp(memo->port, link->port->name, sizeof(memo->port)) != 0)
			pim->dormant.at[left++] = *memo;
		else if (memo->kind == PIM_MEMO_JOIN || memo->kind == PIM_MEMO_RPT_PRUNE)
			leg_recall(link, memo);
		else if (memo->kind == PIM_MEMO_NEIGHBOR || memo->kind == PIM_MEMO_SECONDARY)
			neighbor_recall(link, memo);
	}
	pim->dormant.n = left;
	if (!left)
		vec_free(&pim->dormant);
}

static void source_recall(struct pim *pim, const struct pim_memo *memo)
{
	struct pim_entry *e;

	if (addr_is_any(&memo->other) || addr_family(&memo->other) != addr_family(&memo->addr) ||
	    !pim_rp_is_here(pim, &memo->addr))
		return;
	e = pim_get(pim, &memo->other, &memo->addr, true);
	if (e)
		pim_source_seen(e, PIM_TUNNEL, (memo->expires - pim->now) / 1000);
}

void pim_memos_restore(struct pim *pim, const struct pim_memos *memos, u64 now)
{
	struct pim_zone *zone = NULL;

	pim->now = now;
	vec_for_each(stored, memos) {
		struct pim_memo memo = *stored;

		memo.expires = min(memo.expires, now + MAX_HOLD_MS);
		if (memo.kind == PIM_MEMO_ZONE)
			zone = pim_zone_recall(pim, &memo);
		else if (memo.expires <= now)
			continue;
		else if (memo.kind == PIM_MEMO_SOURCE)
			source_recall(pim, &memo);
		else if (memo.kind != PIM_MEMO_RP)
			memo_add(&pim->dormant, NULL, memo, now);
		else if (zone)
			pim_rp_recall(zone, &memo);
	}
}

/*
 * Whether the data plane was sending the flow out by @link before the restart. If the engine cannot
 * tell, every source that has sent counts as forwarded on every link but its input.
 */
static bool was_forwarded(const struct flow *flow, const struct pim_link *link)
{
	const struct pim_entry *e = pim_find(link->pim, &flow->key.source, &flow->key.group);
	struct dataplane *dp = link->pim->flows->dp;

	if (dp->ops->flow_has_output)
		return dp->ops->flow_has_output(dp, &flow->key, link->port->ifindex);
	return e && e->inherited && e->view.rpf != link->port->slot;
}

static void flow_assume(const struct flow *flow, struct pim_link *link)
{
	struct pim_memo memo = { link->pim->now + ASSUMED_HOLD_MS, flow->key.group,
				 flow->key.source, .kind = PIM_MEMO_JOIN };

	if (!was_forwarded(flow, link)) {
		/* A source that the group's output did not get must have been pruned. */
		if (!was_forwarded(flow->group, link))
			return;
		memo.kind = PIM_MEMO_RPT_PRUNE;
	}
	leg_recall(link, &memo);
}

void pim_inherit_joins(struct pim *pim, u64 now)
{
	pim->now = now;
	for (const struct flow *flow = pim->flows->table; flow; flow = flow->hh.next) {
		for (u8 slot = 0; flow->frozen && pim_is_port(slot); slot++) {
			struct pim_link *link = pim_link(pim, slot, &flow->key.group);

			if (link && link->neighbors)
				flow_assume(flow, link);
		}
	}
	pim_memos_changed(pim);
	pim_settle(pim);
}
