// SPDX-License-Identifier: GPL-2.0
/*
 * Turns PIM's entries into forwarding. PIM asks the flow table for outputs with wants, and a hook
 * corrects each flow's input, outputs and flags just before the flow goes to the data plane.
 *
 * Only an (S,G) flow accepts data from a PIM link, so that every source passes an RPF check of its
 * own. A (*,G) flow accepts only what comes from inside: from the core or from plain edges.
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

/*
 * Makes the entry's wants in the flow table match these sets of slots. Wants are also what the
 * domain's other nodes hear, so a want for PIM_TUNNEL makes them send the flow here although it
 * names no real output. With @held, the (S,G) flow stays in the table even if it has no output. A
 * want that the full table refuses is tried again at the next update.
 */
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

/*
 * Whether this node must ask the domain for a source, to register it or to complete the switch to
 * its tree. Towards the domain, a want does the job that a Join(S,G) does on a PIM link.
 */
static bool draws_from_domain(const struct pim_entry *e)
{
	if (pim_is_group(e) || e->view.rpf != PIM_INSIDE || e->view.attached)
		return false;
	return e->registering == PIM_REGISTER_JOIN ||
	       (e->view.join_desired && !e->view.announced && e->group->view.input != PIM_INSIDE);
}

/*
 * Works out where the flow accepts data from, and whether the agent gets a copy of each datagram
 * (MRH_FLOW_REGISTER). The data plane does not report a datagram that a flow accepts. So while PIM
 * has not seen the source on the accepted input, it asks for copies, to learn when the source
 * starts. It also needs them while it registers, holds or rechecks the source's datagrams.
 */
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

/* Removes the PIM ports that are not in @olist, and the stand-in output for PIM_TUNNEL. */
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

/*
 * Limits the nodes that get a flow from outside. Only the border that feeds the domain sends to
 * other nodes at all. It leaves out those that have claimed the same tree, because they receive the
 * data by their own PIM links.
 */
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
 * Prepares a flow for which PIM has no (S,G) entry, because a new source may start to use it. Where
 * the data plane would forward that source without a report, PIM asks for copies of the datagrams.
 * It does not ask while its table is full: the source would get no entry, and so the copies would
 * never stop.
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

/* The flow table calls this with the draft of each flow, before it installs the flow. */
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

/*
 * Has PIM look at a flow that has changed. A border makes an entry for every flow that anyone
 * wants, since it may have to join it. Other nodes only update the entries that they have.
 */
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
