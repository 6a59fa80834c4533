// SPDX-License-Identifier: GPL-2.0
/* The table of (*,G) and (S,G) entries, and the order in which their state machines run. */
#include <utlist.h>

#include "lib/reserved.h"
#include "pim/state.h"

bool pim_is_routed(const struct addr *source, const struct addr *group)
{
	return addr_is_multicast(group) && !addr_is_link_group(group) && !addr_is_reserved(group) &&
	       (addr_is_any(source) || addr_is_routable(source));
}

struct pim_entry *pim_find(const struct pim *pim, const struct addr *source,
			   const struct addr *group)
{
	struct mrh_flow_key key = { *source, *group };
	struct pim_entry *e;

	HASH_FIND(hh, pim->entries, &key, sizeof(key), e);
	return e;
}

void pim_mark(struct pim_entry *e)
{
	struct pim *pim = e->pim;

	if (e->dirty)
		return;
	e->dirty = true;
	if (pim_is_group(e))
		LL_PREPEND2(pim->dirty_groups, e, next_dirty);
	else
		LL_PREPEND2(pim->dirty_sources, e, next_dirty);
	if (!timer_is_set(&pim->settle))
		timer_set(pim->timers, &pim->settle, pim->now);
}

void pim_mark_sources(struct pim_entry *group)
{
	for (struct pim_entry *e = group->sources; e; e = e->next)
		pim_mark(e);
}

static void entry_fire(struct timer *timer, u64 now)
{
	struct pim_entry *e = container_of(timer, struct pim_entry, timer);

	e->pim->now = now;
	pim_mark(e);
}

static void group_map(struct pim_entry *e)
{
	struct pim_root *old = e->root;
	struct pim *pim = e->pim;
	struct addr rp;

	e->root = pim_rp_of(pim, &e->key.group, &rp) ? pim_root_get(pim, &rp) : NULL;
	e->is_rp = e->root && pim_owns(pim, &rp);
	e->remap = false;
	if (e->root && e->root != old) {
		/* Joins name the RP, and the new one has heard of no source. */
		e->rp = rp;
		e->join_at = e->join_at ? pim->now : 0;
		for (struct pim_entry *source = e->sources; source; source = source->next)
			source->registering = PIM_REGISTER_NONE;
	}
	pim_root_put(pim, old);
}

/* Anyone can make up groups that embed the address of some RP elsewhere. */
static bool group_is_foreign(struct pim *pim, const struct addr *group)
{
	struct addr rp;

	return pim_rp_of(pim, group, &rp) == PIM_RP_EMBEDDED && !pim_owns(pim, &rp);
}

static struct pim_entry *entry_new(struct pim *pim, const struct addr *source,
				   const struct addr *group, struct pim_entry *head, bool foreign)
{
	struct pim_entry *e = xzalloc(sizeof(*e));

	e->key = (struct mrh_flow_key){ *source, *group };
	e->pim = pim;
	e->group = head ?: e;
	e->foreign = foreign;
	e->claimed = PIM_NO_CLAIM;
	e->settled.input = PIM_INSIDE;
	e->timer.fire = entry_fire;
	pim->n_foreign += foreign;
	HASH_ADD(hh, pim->entries, key, sizeof(e->key), e);
	if (head) {
		DL_APPEND(head->sources, e);
		e->root = pim_root_get(pim, source);
	} else {
		group_map(e);
	}
	pim_mark(e);
	return e;
}

struct pim_entry *pim_get(struct pim *pim, const struct addr *source, const struct addr *group,
			  bool for_data)
{
	struct pim_entry *e = pim_find(pim, source, group), *head;
	bool foreign;
	u32 adds;

	if (e)
		pim_mark(e);
	if (e || !pim_is_routed(source, group))
		return e;
	head = pim_find(pim, &addr_any, group);
	adds = !head + !addr_is_any(source);
	if (HASH_COUNT(pim->entries) + adds > pim->settings.max_states >> for_data) {
		pim->counters[PIMC_STATE_LIMIT]++;
		pim->state_refused = true;
		return NULL;
	}
	foreign = head ? head->foreign : group_is_foreign(pim, group);
	if (foreign && pim->n_foreign + adds > pim->settings.max_foreign_states) {
		pim->counters[PIMC_FOREIGN_LIMIT]++;
		pim->state_refused = true;
		return NULL;
	}
	if (!head)
		head = entry_new(pim, &addr_any, group, NULL, foreign);
	return addr_is_any(source) ? head : entry_new(pim, source, group, head, foreign);
}

struct pim_leg *pim_leg_find(const struct pim_entry *e, const struct pim_link *link)
{
	struct pim_leg *leg = e->legs;

	while (leg && leg->link != link)
		leg = leg->next;
	return leg;
}

struct pim_leg *pim_leg_get(struct pim_entry *e, struct pim_link *link)
{
	struct pim_leg *leg = pim_leg_find(e, link);

	if (!leg) {
		leg = xzalloc(sizeof(*leg));
		*leg = (struct pim_leg){ e, link, e->legs };
		e->legs = leg;
	}
	pim_mark(e);
	return leg;
}

static void leg_free(struct pim_leg *leg)
{
	pim_assert_forget(leg);
	LL_DELETE(leg->entry->legs, leg);
	free(leg);
}

static void entry_free(struct pim_entry *e)
{
	struct pim *pim = e->pim;

	while (e->legs)
		leg_free(e->legs);
	if (!pim_is_group(e))
		DL_DELETE(e->group->sources, e);
	timer_stop(pim->timers, &e->timer);
	pim_root_put(pim, e->root);
	pim->n_foreign -= e->foreign;
	HASH_DEL(pim->entries, e);
	free(e);
	/* A listener or an announced source does not ask again. */
	if (pim->state_refused)
		pim_await_room(pim);
	pim->state_refused = false;
}

bool pim_due(struct pim_entry *e, u64 *deadline)
{
	if (!*deadline || *deadline > e->pim->now)
		return false;
	*deadline = 0;
	return true;
}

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
			leg_free(leg);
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
		group_map(e);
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
	entry_free(e);
}

/* Groups go first, as their sources inherit from them. */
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

/* @link is about to go down. */
void pim_entries_leave(struct pim_link *link)
{
	for (struct pim_entry *e = link->pim->entries; e; e = e->hh.next) {
		struct pim_leg *leg = pim_leg_find(e, link);

		if (addr_family(&e->key.group) != link->family)
			continue;
		if (leg)
			leg_free(leg);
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
		entry_free(pim->entries->group->sources ?: pim->entries);
	pim->dirty_groups = pim->dirty_sources = NULL;
}
