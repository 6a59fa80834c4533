// SPDX-License-Identifier: GPL-2.0
/* Brings marked entries up to date, by running each state machine on them in a fixed order. */
#include "pim/settle.h"

#define SWEEP_GAP_MS 50
#define SWEEP_ENTRIES_PER_MS 100

/* The earlier of two deadlines, of which either may be stopped. */
static u64 earlier(u64 a, u64 b)
{
	return a && (!b || a < b) ? a : b;
}

static void entry_schedule(struct pim_entry *e)
{
	u64 next = earlier(earlier(e->join_at, e->override_at), earlier(e->idle_at, e->poll_at));

	next = earlier(next, earlier(e->register_at, e->claim_holds_at));
	next = earlier(next, earlier(e->new_until, e->peek_at));
	for (const struct pim_leg *leg = e->legs; leg; leg = leg->next) {
		next = earlier(next, earlier(leg->join_expires, leg->prune_at));
		next = earlier(next, earlier(leg->rpt_expires, leg->rpt_prune_at));
		if (leg->assert == PIM_LOSER)
			next = earlier(next, leg->assert_at);
		next = earlier(next, leg->answer_at);
	}
	if (next)
		timer_set(e->pim->timers, &e->timer, next);
	else
		timer_stop(e->pim->timers, &e->timer);
}

static void legs_update(struct pim_entry *e)
{
	bool changed = false;
	struct pim_leg *leg, *next;

	for (leg = e->legs; leg; leg = leg->next)
		pim_downstream_update(leg);
	pim_evaluate(e);
	for (leg = e->legs; leg; leg = next) {
		next = leg->next;
		changed |= pim_assert_update(leg);
		if (!leg->join_expires && !leg->rpt_expires && !leg->assert)
			pim_leg_free(leg);
	}
	if (changed)
		pim_evaluate(e);
}

static bool entry_is_needed(const struct pim_entry *e)
{
	return e->sources || e->legs || e->idle_at || e->override_at || e->view.wanted ||
	       e->view.announced || e->joined || e->claimed != PIM_NO_CLAIM;
}

static void entry_update(struct pim_entry *e)
{
	struct pim_entry *group = e->group;

	if (e == group && e->remap)
		pim_group_map(e);
	pim_due(e, &e->claim_holds_at);
	pim_source_update(e);
	legs_update(e);
	pim_claim_update(e);
	pim_upstream_update(e);
	pim_register_update(e);
	pim_first_update(e);
	if (e->view.announced != e->settled.announced) {
		group->n_announced += e->view.announced ? 1 : -1;
		pim_mark(group);
	}
	/* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): padding can only cost a look. */
	if (memcmp(&e->view, &e->settled, sizeof(e->view)) != 0)
		pim_mark_sources(e);
	if (entry_is_needed(e) || e->dirty) {
		pim_forward_update(e);
		memcpy(&e->settled, &e->view, sizeof(e->view));
		entry_schedule(e);
		return;
	}
	pim_forward_withdraw(e);
	if (e != group && !e->next && e->prev == e)
		pim_mark(group);
	pim_entry_free(e);
}

/* Updates every marked entry. Groups go first, because their sources inherit from them. */
void pim_settle(struct pim *pim)
{
	while (pim->dirty_groups || pim->dirty_sources) {
		struct pim_entry **list =
			pim->dirty_groups ? &pim->dirty_groups : &pim->dirty_sources;
		struct pim_entry *e = *list;

		*list = e->next_dirty;
		e->dirty = false;
		entry_update(e);
	}
	timer_stop(pim->timers, &pim->settle);
	if (pim->asserts_wait)
		pim_for_each_link(link, pim)
			pim_asserts_push(link);
	pim->asserts_wait = false;
}

/* Removes what the entries know of @link, which is about to go down. */
void pim_entries_leave(struct pim_link *link)
{
	for (struct pim_entry *e = link->pim->entries; e; e = e->hh.next) {
		struct pim_leg *leg = pim_leg_find(e, link);

		if (addr_family(&e->key.group) != link->family)
			continue;
		if (leg)
			pim_leg_free(leg);
		if (e->joined_to.slot == link->port->slot)
			pim_upstream_leave(e);
		e->arrivals &= ~pim_link_bit(link);
		pim_mark(e);
	}
}

void pim_entries_free(struct pim *pim, bool withdraw)
{
	for (struct pim_entry *e = pim->entries; e && withdraw; e = e->hh.next) {
		pim_upstream_leave(e);
		pim_forward_withdraw(e);
	}
	while (pim->entries)
		pim_entry_free(pim->entries->group->sources ?: pim->entries);
	pim->dirty_groups = pim->dirty_sources = NULL;
}

static void settle_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, settle);

	pim->now = now;
	pim_settle(pim);
}

/*
 * Updates every entry. The pause until the next sweep grows with the number of entries, so that no
 * neighbor can keep the agent busy with sweeps.
 */
static void sweep_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, sweep);

	pim->now = now;
	for (struct pim_root *root = pim->roots; root; root = root->hh.next)
		root->stale |= pim->routes_changed;
	pim->routes_changed = false;
	pim_border_update(pim);
	pim_flows_adopt(pim);
	pim_claims_adopt(pim);
	for (struct pim_entry *e = pim->entries; e; e = e->hh.next) {
		e->remap = true;
		pim_mark(e);
	}
	pim->next_sweep = now + SWEEP_GAP_MS + HASH_COUNT(pim->entries) / SWEEP_ENTRIES_PER_MS;
	pim_settle(pim);
}

static void room_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, room);

	pim->now = now;
	if (!flows_have_room(pim->flows)) {
		pim_await_room(pim);
		return;
	}
	pim_sweep(pim);
	flows_touch_all(pim->flows);
}

static void release_fire(struct timer *timer, u64 now)
{
	struct pim *pim = container_of(timer, struct pim, release);

	pim->now = now;
	pim_settle(pim);
	pim_first_release(pim);
}

void pim_settle_init(struct pim *pim)
{
	pim->settle.fire = settle_fire;
	pim->sweep.fire = sweep_fire;
	pim->room.fire = room_fire;
	pim->release.fire = release_fire;
}
