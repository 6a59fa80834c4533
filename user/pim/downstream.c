// SPDX-License-Identifier: GPL-2.0
/* The downstream state machines, which receive Joins and Prunes (RFC 7761 4.5.1 to 4.5.3). */
#include "pim/machines.h"

#define KIND (PIM_SOURCE_WILDCARD | PIM_SOURCE_RPT)

/* When a Prune takes effect. Any other routers on the link get time to override it. */
static u64 prune_time(const struct pim_link *link)
{
	return link->pim->now +
	       (link->n_neighbors > 1 ? link->propagation_delay + link->override : 0);
}

static bool join_is_sound(struct pim *pim, const struct pim_join *join)
{
	const struct addr *group = &join->group.addr;

	return join->group.mask_len == 8 * family_len(addr_family(group)) &&
	       !(join->group.flags & PIM_GROUP_BIDIR) &&
	       (join->flags & KIND) != PIM_SOURCE_WILDCARD &&
	       !(join->flags & PIM_SOURCE_RPT && pim->ops->is_ssm(pim, group)) &&
	       addr_is_routable(&join->source) && pim_is_routed(&join->source, group);
}

/* A Join(*,G) names the RP, and counts only if that is the group's RP here too. */
static bool names_other_rp(struct pim *pim, const struct pim_join *join)
{
	return join->flags & PIM_SOURCE_WILDCARD && !join->prune &&
	       !pim_rp_is(pim, &join->group.addr, &join->source);
}

static void refuse(const struct pim_neighbor *from, const struct pim_join *join)
{
	struct pim *pim = from->link->pim;

	pim->counters[PIMC_DROP_WRONG_RP]++;
	pim_refuse(pim, (struct pim_refusal){ PIM_JOIN_PRUNE, from->addr, join->group.addr,
					      join->source });
}

static void take_join(struct pim_link *link, const struct pim_join *join, u16 holdtime)
{
	bool wildcard = join->flags & PIM_SOURCE_WILDCARD;
	struct pim *pim = link->pim;
	struct pim_entry *e;
	struct pim_leg *leg;

	e = pim_get(pim, wildcard ? &addr_any : &join->source, &join->group.addr, false);
	if (!e)
		return;
	leg = pim_leg_get(e, link);
	leg->join_expires = max(leg->join_expires, pim_hold_until(pim, holdtime));
	leg->prune_at = 0;
	if (wildcard)
		leg->serial = pim->message_serial;
	/*
	 * whoever": RFC 7761 4.6: a router that joins the loser has not accepted the result, so
	 * elect again.
	 */
	if (leg->assert == PIM_LOSER)
		pim_assert_forget(leg);
}

static struct pim_leg *leg_of(struct pim_link *link, const struct addr *source,
			      const struct pim_join *join)
{
	struct pim_entry *e = pim_find(link->pim, source, &join->group.addr);

	return e ? pim_leg_find(e, link) : NULL;
}

static void take_prune(struct pim_link *link, const struct pim_join *join)
{
	struct pim_leg *leg =
		leg_of(link, join->flags & PIM_SOURCE_WILDCARD ? &addr_any : &join->source, join);

	if (!leg || !leg->join_expires || leg->prune_at)
		return;
	leg->prune_at = prune_time(link);
	pim_mark(leg->entry);
}

static void rpt_unprune(struct pim_leg *leg)
{
	if (!leg || !leg->rpt_expires)
		return;
	leg->rpt_expires = leg->rpt_prune_at = 0;
	pim_mark(leg->entry);
}

static void take_rpt_prune(struct pim_link *link, const struct pim_join *join, u16 holdtime)
{
	struct pim_entry *e = pim_get(link->pim, &join->source, &join->group.addr, false);
	struct pim_leg *leg;

	if (!e)
		return;
	leg = pim_leg_get(e, link);
	if (!leg->rpt_expires)
		leg->rpt_prune_at = prune_time(link);
	leg->rpt_expires = max(leg->rpt_expires, pim_hold_until(link->pim, holdtime));
	leg->serial = link->pim->message_serial;
}

/* The RFC's PruneTmp states: a Join(*,G) lifts the Prunes that its message does not repeat. */
static void end_of_message(struct pim_link *link, const struct pim_join *join)
{
	struct pim_leg *shared = leg_of(link, &addr_any, join);
	u64 serial = link->pim->message_serial;

	if (!shared || shared->serial != serial)
		return;
	shared->serial = 0;
	for (struct pim_entry *e = shared->entry->sources; e; e = e->next) {
		struct pim_leg *leg = pim_leg_find(e, link);

		if (leg && leg->serial != serial)
			rpt_unprune(leg);
	}
}

static void take(struct pim_link *link, const struct pim_join *join, u16 holdtime)
{
	bool rpt = (join->flags & KIND) == PIM_SOURCE_RPT;

	if (rpt && join->prune)
		take_rpt_prune(link, join, holdtime);
	else if (rpt)
		rpt_unprune(leg_of(link, &join->source, join));
	else if (join->prune)
		take_prune(link, join);
	else
		take_join(link, join, holdtime);
}

void pim_join_prune_receive(struct pim_neighbor *from, const struct pim_message *m)
{
	struct pim_link *link = from->link;
	struct pim_neighbor *target = pim_neighbor_at(link, &m->upstream);
	bool ours = pim_link_owns(link, &m->upstream);
	struct pim *pim = link->pim;

	pim->message_serial++;
	vec_for_each(join, &m->joins) {
		if (join->bad)
			continue;
		if (!join_is_sound(pim, join) || pim_link_bounds(link, &join->group.addr))
			pim->counters[PIMC_DROP_BAD_JOIN]++;
		else if (ours && names_other_rp(pim, join))
			refuse(from, join);
		else if (ours)
			take(link, join, m->holdtime);
		else if (target)
			pim_upstream_overhear(target, join, m->holdtime);
	}
	vec_for_each(join, &m->joins)
		if (ours && join->flags & PIM_SOURCE_WILDCARD)
			end_of_message(link, join);
	if (ours)
		pim_memos_changed(pim);
}

void pim_downstream_update(struct pim_leg *leg)
{
	struct pim_entry *e = leg->entry;

	if (pim_due(e, &leg->join_expires))
		leg->prune_at = 0;
	if (pim_due(e, &leg->prune_at)) {
		leg->join_expires = 0;
		pim_memos_changed(e->pim);
		/* The PruneEcho gives an override that was lost a second chance. */
		if (leg->link->n_neighbors > 1)
			pim_queue_join(leg->link, &leg->link->addr, e, false, true);
	}
	if (pim_due(e, &leg->rpt_expires))
		leg->rpt_prune_at = 0;
	if (pim_due(e, &leg->rpt_prune_at))
		pim_memos_changed(e->pim);
}
