// SPDX-License-Identifier: GPL-2.0
/*
 * The first datagrams of a source in the domain, on their way to an RP outside. A border asks for
 * a source only once it has heard it announced, and what was sent until then must not be lost.
 *
 * If nobody wants the group, the source's node withholds the datagrams until a border asks. If
 * somebody does, the data plane forwards them at once, and so pushes a copy to each border that
 * may have to register them. That border holds its copies until the announcement has come.
 */
#include <mrh/rp.h>

#include "pim/machines.h"

/*
 * How long a source counts as new. That is enough for its announcement, the borders' election and
 * the winner's answer, with time to spare.
 */
#define NEW_MS 1500
#define MAX_HELD_EACH 256
#define MAX_HELD 4096
#define MAX_HELD_BYTES (8 << 20)

/* A datagram of a new source that waits for a border. */
struct pim_held {
	struct dp_event event; /* its packet is a copy */
	u64 until;
};

/* Whether this node is, or may turn out to be, the border that registers the group's sources. */
bool pim_may_register(const struct pim_entry *group)
{
	return pim_is_port(group->view.rpf) &&
	       !pim_outranked(group, pim_claims(group->pim, &group->key));
}

/* Call this when a source's first datagram arrives. SSM groups have no RP to wait for. */
void pim_first_begin(struct pim_entry *e)
{
	if (!e->pim->ops->is_ssm(e->pim, &e->key.group))
		e->new_until = e->pim->now + NEW_MS;
}

enum demand {
	WANTED_BY_NOBODY,
	WANTED_BY_OTHERS,
	WANTED_BY_BORDER,
};

static bool is_borders_want(const struct pim *pim, const struct want *want)
{
	if (want->kind == TARGET_NODE)
		return pim_claimed_by(pim_borders(pim), want->id);
	return want->kind == TARGET_PORT && pim->is_proxy;
}

static enum demand demand_of(const struct pim_entry *e)
{
	const struct flow *flow = flows_find(e->pim->flows, &e->key.source, &e->key.group);
	enum demand demand = WANTED_BY_NOBODY;
	struct wants wants = {};

	if (!flow)
		return WANTED_BY_NOBODY;
	/* A frozen flow is one from before a restart, which may still have outputs. */
	if (flow->tree || flow->group->tree || flow->group->frozen)
		return WANTED_BY_OTHERS;
	flow_effective_wants(flow, &wants);
	vec_for_each(want, &wants) {
		if (is_borders_want(e->pim, want))
			demand = WANTED_BY_BORDER;
		else if (want->kind != TARGET_HOLD && demand == WANTED_BY_NOBODY)
			demand = WANTED_BY_OTHERS;
	}
	vec_free(&wants);
	return demand;
}

/*
 * Starts to withhold a new source's datagrams if nobody wants them yet, and returns whether it did.
 * Call it after the entry has settled and before the flow table is committed. With @unmatched, no
 * flow took the datagram, so any want can only be that of this node's own upstream edge.
 */
bool pim_first_withhold(struct pim_entry *e, bool unmatched)
{
	if (!e->new_until || !e->view.attached || e->registering ||
	    !pim_has_other_borders(e->pim) || (!unmatched && demand_of(e) != WANTED_BY_NOBODY))
		return false;
	e->first = PIM_FIRST_WITHHELD;
	pim_mark(e);
	return true;
}

static bool awaits_announcement(const struct pim_entry *e)
{
	return e->new_until && !e->registering && pim_may_register(e->group) && !e->view.stray &&
	       (e->view.attached || e->arrivals & PIM_BIT(PIM_INSIDE));
}

bool pim_first_holds(const struct pim_entry *e)
{
	return e->n_held < MAX_HELD_EACH &&
	       (e->first == PIM_FIRST_WITHHELD || (!e->first && awaits_announcement(e)));
}

/* Whether the data plane has the flow. If not, an injected datagram would come straight back. */
static bool is_installed(const struct pim_entry *e)
{
	const struct flow *flow;

	flows_commit(e->pim->flows);
	flow = flows_find(e->pim->flows, &e->key.source, &e->key.group);
	return flow && flow->installed;
}

/* Registers, forwards or drops a held datagram. Returns false if it has to wait longer. */
static bool held_release(struct pim *pim, const struct pim_held *held)
{
	const struct dp_event *event = &held->event;
	struct pim_entry *e = pim_find(pim, &event->key.source, &event->key.group);

	if (e && e->registering == PIM_REGISTER_JOIN)
		pim_register_data(e, event);
	else if (e && e->first == PIM_FIRST_RELEASED && is_installed(e))
		pim_inject(pim, event->input, event->packet, event->len);
	else if (e && pim->now < held->until && (e->first || awaits_announcement(e)))
		return false;
	else
		pim->counters[PIMC_HELD_UNWANTED]++;
	if (e && e->n_held)
		e->n_held--;
	pim->held_bytes -= event->len;
	free((void *)event->packet);
	return true;
}

void pim_first_release(struct pim *pim)
{
	u64 next = TIMER_NEVER;
	u32 left = 0;

	vec_for_each(held, &pim->held) {
		if (held_release(pim, held))
			continue;
		next = min(next, held->until);
		pim->held.at[left++] = *held;
	}
	pim->held.n = left;
	if (left)
		timer_set(pim->timers, &pim->release, next);
	else
		vec_free(&pim->held);
}

static void release_by(struct pim *pim, u64 when)
{
	if (!timer_is_set(&pim->release) || when < pim->release.when)
		timer_set(pim->timers, &pim->release, when);
}

static bool is_ready(const struct pim_entry *e)
{
	return e->registering == PIM_REGISTER_JOIN || e->first == PIM_FIRST_RELEASED;
}

/*
 * A datagram also has to wait if older ones of its source are still held, to keep their order. And
 * events can still be on their way when a source is released. Their datagrams were withheld and
 * must be sent too, unless the flow has another reason to report its data.
 */
bool pim_first_take(struct pim_entry *e, const struct dp_event *event)
{
	bool late = e->first == PIM_FIRST_RELEASED && !(e->flow_flags & MRH_FLOW_REGISTER);
	bool behind = e->n_held && e->registering == PIM_REGISTER_JOIN;
	struct pim *pim = e->pim;
	struct pim_held *held;

	if (!late && !behind && !pim_first_holds(e))
		return false;
	if (pim->held.n == MAX_HELD || pim->held_bytes + event->len > MAX_HELD_BYTES) {
		pim->counters[PIMC_HELD_LIMIT] += !behind;
		return !behind;
	}
	held = vec_push(&pim->held);
	*held = (struct pim_held){ *event, e->new_until };
	held->event.packet = xmemdup(event->packet, event->len);
	pim->held_bytes += event->len;
	pim->counters[PIMC_HELD]++;
	if (++e->n_held == MAX_HELD_EACH) {
		pim->counters[PIMC_HELD_LIMIT]++;
		pim_mark(e);
	}
	release_by(pim, is_ready(e) ? pim->now : held->until);
	return true;
}

/*
 * Ends the withholding when somebody wants the flow. A border gets the held datagrams. An ordinary
 * listener gets the flow from then on, and nothing older.
 */
void pim_first_update(struct pim_entry *e)
{
	enum demand demand = e->first == PIM_FIRST_WITHHELD ? demand_of(e) : WANTED_BY_NOBODY;
	enum pim_first was = e->first;
	bool ended = pim_due(e, &e->new_until);

	if (ended || e->registering || demand == WANTED_BY_OTHERS)
		e->first = PIM_FIRST_FORWARDED;
	else if (demand == WANTED_BY_BORDER)
		e->first = PIM_FIRST_RELEASED;
	if (ended || e->first != was)
		flows_touch(e->pim->flows, &e->key.source, &e->key.group);
	if (e->n_held && (is_ready(e) || e->first != was))
		release_by(e->pim, e->pim->now);
}

/* A flow that may carry a new source also goes to each border that may have to register it. */
void pim_first_push(struct pim *pim, struct flow_draft *draft)
{
	const struct pim_claims *borders = pim_borders(pim);
	const struct addr *group = &draft->flow->key.group;
	u32 kind = pim_border_kind(group);

	if (!borders || draft->tree || pim->ops->is_ssm(pim, group))
		return;
	if (mrh_rp_is_embedded(group))
		kind |= PIM_BORDER_EMBEDDED;
	vec_for_each(border, &borders->list)
		if (border->rank & kind)
			*vec_push(&draft->nodes) = border->node;
	nodeset_sort(&draft->nodes);
}

void pim_first_free(struct pim *pim)
{
	vec_for_each(held, &pim->held)
		free((void *)held->event.packet);
	vec_free(&pim->held);
	pim->held_bytes = 0;
	timer_stop(pim->timers, &pim->release);
}
