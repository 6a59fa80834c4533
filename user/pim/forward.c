// SPDX-License-Identifier: GPL-2.0
/*
 * PIM and the data plane. A PIM link is opened only by an (S,G) entry, so that every source gets an
 * RPF check of its own; a (*,G) entry forwards just what comes from inside.
 */
#include "pim/state.h"

#define HOOK_ORDER 10
#define POLLS_PER_KEEPALIVE 4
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
		return FROM_INSIDE;
	watches &= !(e->arrivals & accepted) && v->input != PIM_TUNNEL;
	watches |= v->input == PIM_TUNNEL && inside;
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

static void hook_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	struct pim *pim = container_of(hook, struct pim, hook);
	const struct mrh_flow_key *key = &draft->flow->key;
	const struct pim_entry *e;

	if (!pim->n_ports && !pim->entries)
		return;
	e = pim_find(pim, &key->source, &key->group);
	if (!e || !e->held) {
		e = pim_find(pim, &addr_any, &key->group);
		outputs_filter(pim, draft, e ? e->settled.olist : 0);
		return;
	}
	outputs_filter(pim, draft, e->settled.olist);
	draft->rule.input = slot_input(pim, e->settled.input);
	draft->rule.flags = (draft->rule.flags & ~FROM_INSIDE) | e->flow_flags;
	if (!(e->flow_flags & FROM_INSIDE))
		nodes_filter(e, draft);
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

void pim_inject(struct pim *pim, u32 input, const void *packet, u32 len)
{
	struct dataplane *dp = pim->flows->dp;

	flows_commit(pim->flows);
	if (dp->ops->inject(dp, input, packet, len))
		pim->counters[PIMC_TX_FAILED]++;
}

/* Whether the entry has accepted data since the last look. */
static bool source_has_sent(struct pim_entry *e)
{
	struct dataplane *dp = e->pim->flows->dp;
	struct dp_flow_stats stats;
	u64 before = e->packets;

	if (!dp->ops->flow_stats(dp, &e->key, &stats))
		e->packets = stats.packets;
	return e->packets != before;
}

static void poll_later(struct pim_entry *e)
{
	e->poll_at = e->pim->now + e->pim->settings.keepalive * 1000ULL / POLLS_PER_KEEPALIVE;
}

void pim_source_seen(struct pim_entry *e, u8 input, u32 seconds)
{
	e->arrivals |= PIM_BIT(input);
	e->idle_at = max(e->idle_at, e->pim->now + seconds * 1000ULL);
	if (!e->poll_at)
		poll_later(e);
	pim_mark(e);
}

/* Data that was accepted without an event counts too. */
void pim_source_confirm(struct pim_entry *e)
{
	if (!e->spt || e->arrivals & PIM_BIT(e->view.input) || !source_has_sent(e))
		return;
	pim_source_seen(e, e->view.input, e->pim->settings.keepalive);
	pim_evaluate(e);
}

/* The Keepalive Timer, by the entry's packet count. */
void pim_source_update(struct pim_entry *e)
{
	if (!e->idle_at || e->pim->now < min(e->poll_at, e->idle_at))
		return;
	poll_later(e);
	if (source_has_sent(e)) {
		e->arrivals |= pim_is_port(e->view.input) ? PIM_BIT(e->view.input) : 0;
		e->idle_at = max(e->idle_at, e->pim->now + e->pim->settings.keepalive * 1000ULL);
	}
	if (!pim_due(e, &e->idle_at))
		return;
	e->poll_at = e->arrivals = 0;
	e->keepalive = e->inherited = e->spt = e->spt_proven = false;
}

static u8 input_slot(const struct pim *pim, u32 input)
{
	if (input == MRH_INPUT_CORE)
		return PIM_INSIDE;
	return input == MRH_INPUT_REGISTER ? PIM_TUNNEL : pim_slot(pim, input);
}

static void take_accepted(struct pim *pim, const struct dp_event *event, u8 slot)
{
	struct pim_entry *e = pim_find(pim, &event->key.source, &event->key.group);

	if (!e)
		return;
	if (!(e->arrivals & PIM_BIT(slot))) {
		pim_source_seen(e, slot, pim->settings.keepalive);
		pim_settle(pim);
	}
	pim_register_data(e, event);
}

static void take_unexpected(struct pim *pim, const struct dp_event *event, u8 slot)
{
	struct pim_link *link = pim_link(pim, slot, &event->key.group);
	struct pim_entry *e = pim_get(pim, &event->key.source, &event->key.group, true);
	bool first;

	if (!e)
		return;
	pim_source_confirm(e);
	first = !(e->arrivals & ~PIM_BIT(PIM_TUNNEL));
	pim_source_seen(e, slot, pim->settings.keepalive);
	pim_settle(pim);
	if (link && e->view.input != slot)
		pim_assert_data(e, link);
	/* At a switch of trees, the same datagram may well have come the old way. */
	else if (first && event->len && (link || (slot == PIM_HOSTS && e->view.attached)))
		pim_inject(pim, event->input, event->packet, event->len);
	else if (first && event->len && slot == PIM_INSIDE)
		pim_register_data(e, event);
}

void pim_event(struct pim *pim, const struct dp_event *event, u64 now)
{
	u8 slot = input_slot(pim, event->input);

	pim->now = now;
	if (addr_is_any(&event->key.source))
		return;
	if (event->type == MRH_EVENT_REGISTER)
		take_accepted(pim, event, slot);
	else if (event->type == MRH_EVENT_NEW_SOURCE && (pim->n_ports || slot == PIM_HOSTS))
		take_unexpected(pim, event, slot);
	else if (event->type == MRH_EVENT_WRONG_INPUT &&
		 pim_find(pim, &event->key.source, &event->key.group))
		take_unexpected(pim, event, slot);
	pim_settle(pim);
}

void pim_inherit(struct pim *pim, const struct mrh_flow_key *key, bool from_hosts, u64 now)
{
	struct pim_entry *e;
	u8 slot;

	pim->now = now;
	e = pim_get(pim, &key->source, &key->group, false);
	if (!e || !source_has_sent(e))
		return;
	slot = pim_root_rpf(pim, e->root).slot;
	if (slot == PIM_INSIDE)
		slot = from_hosts ? PIM_HOSTS : PIM_TUNNEL;
	e->inherited = true;
	pim_source_seen(e, slot, pim->settings.keepalive);
}
