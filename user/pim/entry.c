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

/* Looks up the group's RP again. */
void pim_group_map(struct pim_entry *e)
{
	struct pim_root *old = e->root;
	struct pim *pim = e->pim;
	struct addr rp;

	e->root = pim_rp_of(pim, &e->key.group, &rp) ? pim_root_get(pim, &rp) : NULL;
	e->is_rp = e->root && pim_owns(pim, &rp);
	e->remap = false;
	if (e->root && e->root != old) {
		/* A Join names the RP, so it is sent again. The new RP also needs all Registers. */
		e->rp = rp;
		e->join_at = e->join_at ? pim->now : 0;
		for (struct pim_entry *source = e->sources; source; source = source->next)
			source->registering = PIM_REGISTER_NONE;
	}
	pim_root_put(pim, old);
}

/*
 * Whether the group embeds the address of another router as its RP. Anyone can make up such groups,
 * so their entries have a limit of their own.
 */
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
		pim_group_map(e);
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

void pim_assert_forget(struct pim_leg *leg)
{
	if (leg->assert == PIM_WINNER)
		DL_DELETE2(leg->link->winners, leg, prev_winner, next_winner);
	leg->assert = PIM_NO_INFO;
	leg->assert_at = leg->answer_at = 0;
	leg->crossing = false;
}

void pim_leg_free(struct pim_leg *leg)
{
	pim_assert_forget(leg);
	LL_DELETE(leg->entry->legs, leg);
	free(leg);
}

void pim_entry_free(struct pim_entry *e)
{
	struct pim *pim = e->pim;

	while (e->legs)
		pim_leg_free(e->legs);
	if (!pim_is_group(e))
		DL_DELETE(e->group->sources, e);
	timer_stop(pim->timers, &e->timer);
	pim_root_put(pim, e->root);
	pim->n_foreign -= e->foreign;
	HASH_DEL(pim->entries, e);
	free(e);
	/* Listeners and announced sources that were refused do not ask again, so look for them. */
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
