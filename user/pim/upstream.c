// SPDX-License-Identifier: GPL-2.0
/* The upstream state machines, which send Joins and Prunes (RFC 7761 4.5.4 to 4.5.7). */
#include "pim/machines.h"

/* Periodic Joins are rounded to this time, so that they share messages. */
#define PERIOD_GRAIN_MS 500
#define OVERRIDE_GRAIN_MS 100

static struct pim_link *upstream_link(const struct pim_entry *e, const struct pim_upstream *to)
{
	return to->epoch ? pim_link(e->pim, to->slot, &e->key.group) : NULL;
}

static void tell(const struct pim_entry *e, const struct pim_upstream *to, bool rpt, bool prune)
{
	struct pim_link *link = upstream_link(e, to);

	if (link)
		pim_queue_join(link, &to->addr, e, rpt, prune);
}

static void join(struct pim_entry *e)
{
	u64 next = e->pim->now + e->pim->settings.join_interval * 1000ULL;

	e->joined_to = e->view.upstream;
	e->join_at = e->joined_to.epoch ? next - next % PERIOD_GRAIN_MS : 0;
	tell(e, &e->joined_to, false, false);
	for (const struct pim_entry *source = e->sources; source; source = source->next)
		if (source->rpt_pruned || source->rpt_diverted)
			tell(source, &e->joined_to, true, true);
}

void pim_upstream_leave(struct pim_entry *e)
{
	tell(e, &e->joined_to, false, true);
	e->joined_to = (struct pim_upstream){};
	e->joined = false;
	e->join_at = 0;
}

/* Brings @deadline forward to a random time within the link's override interval (t_override). */
static void hasten(struct pim_entry *e, const struct pim_upstream *to, u64 *deadline)
{
	struct pim_link *link = upstream_link(e, to);
	u64 when;

	if (!link)
		return;
	when = e->pim->now + pim_random(e->pim, 0, link->override);
	when -= when % OVERRIDE_GRAIN_MS;
	if (!*deadline || when < *deadline)
		*deadline = max(when, 1);
}

static void follow_upstream(struct pim_entry *e)
{
	const struct pim_upstream *to = &e->view.upstream, *was = &e->joined_to;
	bool same = pim_upstream_equal(to, was);
	bool by_assert = (to->by_assert || was->by_assert) && to->slot == was->slot && to->epoch &&
			 was->epoch;

	if (!same && !by_assert) {
		tell(e, was, false, true);
		join(e);
		return;
	}
	/* The neighbor has restarted, or an Assert has put another in its place. */
	if (to->epoch != was->epoch)
		hasten(e, to, &e->join_at);
	/*
	 * A restored neighbor has now been heard. The first Join may have been lost, so repeat it.
	 */
	if (was->recalled && !to->recalled)
		e->join_at = e->pim->now;
	e->joined_to = *to;
}

/* Whether an Assert has made RPF'(S,G,rpt) differ from RPF'(*,G). */
static bool is_diverted(const struct pim_entry *e)
{
	const struct pim_upstream *shared = &e->group->joined_to;
	const struct pim_leg *leg = pim_leg_find(e, upstream_link(e, shared));

	return !e->spt && leg && leg->assert == PIM_LOSER &&
	       !addr_equal(&leg->winner.router, &shared->addr);
}

static void rpt_update(struct pim_entry *e)
{
	const struct pim_upstream *shared = &e->group->joined_to;
	bool on_tree = shared->epoch, diverted = on_tree && is_diverted(e);
	bool pruned = on_tree && (!e->view.shared ||
				  (e->spt && !pim_upstream_equal(shared, &e->view.upstream)));

	if (pruned != e->rpt_pruned)
		tell(e, shared, true, pruned);
	if (e->rpt_diverted && !diverted)
		hasten(e, shared, &e->override_at);
	if (pruned || !on_tree)
		e->override_at = 0;
	if (pim_due(e, &e->override_at) && !diverted)
		tell(e, shared, true, false);
	e->rpt_pruned = pruned;
	e->rpt_diverted = diverted;
}

void pim_upstream_update(struct pim_entry *e)
{
	if (!e->view.join_desired) {
		pim_upstream_leave(e);
	} else if (!e->joined) {
		e->joined = true;
		join(e);
	} else {
		follow_upstream(e);
		if (pim_due(e, &e->join_at))
			join(e);
	}
	if (!pim_is_group(e))
		rpt_update(e);
}

static bool is_joined_to(const struct pim_entry *e, const struct pim_neighbor *target)
{
	return e && e->joined_to.epoch == target->epoch;
}

static void override(struct pim_entry *e, const struct pim_neighbor *target)
{
	if (!is_joined_to(e, target))
		return;
	hasten(e, &e->joined_to, &e->join_at);
	pim_mark(e);
}

static void suppress(struct pim_entry *e, const struct pim_neighbor *target, u16 holdtime)
{
	struct pim *pim = target->link->pim;
	u64 wait = pim->settings.join_interval * (u64)pim_random(pim, 1100, 1400);

	if (!is_joined_to(e, target))
		return;
	wait = pim->now + min(wait, holdtime * 1000ULL);
	e->join_at = max(e->join_at, wait - wait % OVERRIDE_GRAIN_MS);
	pim_mark(e);
}

static void overhear_group(struct pim_entry *group, const struct pim_neighbor *target,
			   const struct pim_join *seen, u16 holdtime)
{
	if (!seen->prune) {
		if (group->root && addr_equal(&group->root->addr, &seen->source))
			suppress(group, target, holdtime);
		return;
	}
	/* Override only once for each message, however often it names the group. */
	if (group->overheard == group->pim->message_serial)
		return;
	group->overheard = group->pim->message_serial;
	override(group, target);
	for (struct pim_entry *e = group->sources; e; e = e->next)
		override(e, target);
}

/*
 * Another router on the link has sent @seen to @target. Its Join makes this router's own
 * unnecessary for a while, and its Prune must be overridden if this router still wants the flow.
 */
void pim_upstream_overhear(struct pim_neighbor *target, const struct pim_join *seen, u16 holdtime)
{
	struct pim *pim = target->link->pim;
	struct pim_entry *group = pim_find(pim, &addr_any, &seen->group.addr);
	struct pim_entry *e = pim_find(pim, &seen->source, &seen->group.addr);

	if (!group)
		return;
	if (seen->flags & PIM_SOURCE_WILDCARD) {
		overhear_group(group, target, seen, holdtime);
	} else if (seen->prune) {
		override(e, target);
		e = is_joined_to(group, target) ?
			    pim_get(pim, &seen->source, &seen->group.addr, true) :
			    NULL;
		if (e)
			hasten(e, &group->joined_to, &e->override_at);
	} else if (!(seen->flags & PIM_SOURCE_RPT)) {
		suppress(e, target, holdtime);
	} else if (e && is_joined_to(group, target)) {
		e->override_at = 0;
		pim_mark(e);
	}
}
