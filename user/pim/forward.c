// SPDX-License-Identifier: GPL-2.0
/*
 * PIM and the data plane. A PIM link is opened only by an (S,G) entry, so that every source gets an
 * RPF check of its own; a (*,G) entry forwards just what comes from inside.
 */
#include "pim/machines.h"

#define HOOK_ORDER 10
#define FROM_INSIDE (MRH_FLOW_FROM_CORE | MRH_FLOW_FROM_EDGES)

static bool want(struct pim_entry *e, enum target_kind kind, u32 id, enum want_mode mode)
{
	if (!flows_want(e->pim->flows, &e->key.source, &e->key.group,
			(struct want){ id, kind, OWNER_PIM, mode }))
		return true;
	pim_await_room(e->pim);
	return false;
}

static u32 slot_input(const struct pim *pim, u8 slot)
{
	if (slot == PIM_TUNNEL)
		return MRH_INPUT_REGISTER;
	return pim_is_port(slot) && pim->ports[slot] ? pim->ports[slot]->ifindex : 0;
}

/* These are what the domain hears of. A want for PIM_TUNNEL draws a source to no output. */
static void wants_set(struct pim_entry *e, u64 included, u64 excluded, bool held)
{
	u64 refused = 0;

	for (u64 left = (included ^ e->included) | (excluded ^ e->excluded); left;
	     left &= left - 1) {
		u8 slot = __builtin_ctzll(left);
		enum want_mode mode = excluded & PIM_BIT(slot) ? WANT_EXCLUDE : WANT_NONE;

		if (!want(e, TARGET_PORT, slot_input(e->pim, slot),
			  included & PIM_BIT(slot) ? WANT_INCLUDE : mode))
			refused |= PIM_BIT(slot);
	}
	if (held != e->held && want(e, TARGET_HOLD, 0, held ? WANT_INCLUDE : WANT_NONE))
		e->held = held;
	e->included = included & ~refused;
	e->excluded = excluded & ~refused;
}

/* Towards the domain, a want does what a Join(S,G) does. */
static bool draws_from_domain(const struct pim_entry *e)
{
	if (pim_is_group(e) || e->view.rpf != PIM_INSIDE || e->view.attached)
		return false;
	return e->registering == PIM_REGISTER_JOIN ||
	       (e->view.join_desired && !e->view.announced && e->group->view.input != PIM_INSIDE);
}

/* An entry that accepts a source hides it, so a silent one asks for the first datagram. */
static u32 flow_flags(const struct pim_entry *e)
{
	const struct pim_view *v = &e->view;
	bool inside = v->input == PIM_INSIDE || (v->rpf == PIM_INSIDE && !e->idle_at);
	bool watches = inside || e->group->root;
	u64 accepted = PIM_BIT(v->input) | (inside ? PIM_BIT(PIM_INSIDE) | PIM_BIT(PIM_HOSTS) : 0);

	if (pim_is_group(e))
		return FROM_INSIDE | (pim_may_register(e) ? MRH_FLOW_REGISTER : 0);
	watches &= !(e->arrivals & accepted) && v->input != PIM_TUNNEL;
	watches |= v->input == PIM_TUNNEL && inside;
	watches |= e->peeks || pim_first_holds(e);
	return (inside ? FROM_INSIDE : 0) |
	       (watches || e->registering == PIM_REGISTER_JOIN ? MRH_FLOW_REGISTER : 0);
}

void pim_forward_update(struct pim_entry *e)
{
	const struct pim_view *v = &e->view, *was = &e->settled;
	u32 flags;

	if (v->input != was->input && was->input != PIM_INSIDE)
		e->arrivals &= ~PIM_BIT(was->input);
	flags = flow_flags(e);
	wants_set(e, v->joins | (draws_from_domain(e) ? PIM_BIT(PIM_TUNNEL) : 0), v->pruned,
		  !pim_is_group(e));
	if (v->input != was->input || v->olist != was->olist || flags != e->flow_flags ||
	    v->feeds != was->feeds)
		flows_touch(e->pim->flows, &e->key.source, &e->key.group);
	e->flow_flags = flags;
}

void pim_forward_withdraw(struct pim_entry *e)
{
	wants_set(e, 0, 0, false);
	flows_touch(e->pim->flows, &e->key.source, &e->key.group);
}

static void outputs_filter(const struct pim *pim, struct flow_draft *draft, u64 olist)
{
	u32 n = 0;

	vec_for_each(output, &draft->outputs) {
		u8 slot = pim_slot(pim, *output);

		if (*output != MRH_INPUT_REGISTER && (!pim_is_port(slot) || olist & PIM_BIT(slot)))
			draft->outputs.at[n++] = *output;
	}
	draft->outputs.n = n;
}

/* A node that claims the tree on which the data comes has its own copy. */
static void nodes_filter(const struct pim_entry *e, struct flow_draft *draft)
{
	const struct pim_claims *served = pim_claims(e->pim, e->spt ? &e->key : &e->group->key);
	bool feeds = e->settled.olist & PIM_BIT(PIM_NODES);
	u32 n = 0;

	vec_for_each(node, &draft->nodes)
		if (feeds && !pim_claimed_by(served, *node))
			draft->nodes.at[n++] = *node;
	draft->nodes.n = n;
	if (!feeds)
		draft->tree = NULL;
}

/*
 * An entry for which PIM has no source may come to carry a new one. If it is an (S,G) entry, only
 * a copy of its data tells of that. Without room for the source, the copies would never end.
 */
static void await_sources(struct pim *pim, struct flow_draft *draft, const struct pim_entry *group)
{
	const struct mrh_flow_key *key = &draft->flow->key;

	if (pim->state_refused || !pim_is_routed(&key->source, &key->group))
		return;
	if ((group && group->flow_flags & MRH_FLOW_REGISTER) ||
	    (!addr_is_any(&key->source) && !pim->n_ports && pim_has_other_borders(pim)))
		draft->rule.flags |= MRH_FLOW_REGISTER;
	pim_first_push(pim, draft);
}

static void hook_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	struct pim *pim = container_of(hook, struct pim, hook);
	const struct mrh_flow_key *key = &draft->flow->key;
	const struct pim_entry *e;

	if (!pim->n_ports && !pim->entries && !pim_has_other_borders(pim))
		return;
	e = pim_find(pim, &key->source, &key->group);
	if (!e || !e->held) {
		e = pim_find(pim, &addr_any, &key->group);
		outputs_filter(pim, draft, e ? e->settled.olist : 0);
		await_sources(pim, draft, e);
		return;
	}
	outputs_filter(pim, draft, e->settled.olist);
	draft->rule.input = slot_input(pim, e->settled.input);
	draft->rule.flags = (draft->rule.flags & ~FROM_INSIDE) | e->flow_flags;
	if (!(e->flow_flags & FROM_INSIDE))
		nodes_filter(e, draft);
	if (e->first == PIM_FIRST_WITHHELD) {
		draft->outputs.n = draft->nodes.n = 0;
		draft->tree = NULL;
	} else if (e->new_until && e->settled.attached && !e->registering) {
		pim_first_push(pim, draft);
	}
}

/* A border follows every flow that anyone wants; other nodes, only those they have state for. */
static void flow_adopt(struct pim *pim, const struct flow *flow)
{
	struct pim_entry *e = pim_find(pim, &flow->key.source, &flow->key.group);
	bool wanted = flow->tree;

	vec_for_each(other, &flow->wants)
		wanted |= other->owner != OWNER_PIM;
	if (e)
		pim_mark(e);
	else if (wanted && pim->n_ports)
		pim_get(pim, &flow->key.source, &flow->key.group, false);
}

void pim_flows_adopt(struct pim *pim)
{
	for (const struct flow *flow = pim->flows->table; flow && pim->n_ports;
	     flow = flow->hh.next)
		flow_adopt(pim, flow);
}

static void hook_changed(struct flow_hook *hook, const struct addr *group)
{
	struct pim *pim = container_of(hook, struct pim, hook);
	const struct flow *head;

	if (!pim->n_ports && !pim->entries)
		return;
	head = flows_find(pim->flows, &addr_any, group);
	if (!head)
		return;
	if (head->dirty)
		flow_adopt(pim, head);
	for (const struct flow *flow = head->sources; flow; flow = flow->next)
		if (head->dirty || flow->dirty)
			flow_adopt(pim, flow);
}

void pim_hook_add(struct pim *pim)
{
	pim->hook = (struct flow_hook){ HOOK_ORDER, hook_changed, hook_adjust };
	flows_add_hook(pim->flows, &pim->hook);
}
