// SPDX-License-Identifier: GPL-2.0
/* Receives the data plane's reports of datagrams, from which PIM learns of sources. */
#include "pim/pim.h"
#include "pim/settle.h"

#define PEEK_MS 1000
static u8 input_slot(const struct pim *pim, u32 input)
{
	if (input == MRH_INPUT_CORE)
		return PIM_INSIDE;
	return input == MRH_INPUT_REGISTER ? PIM_TUNNEL : pim_slot(pim, input);
}

/* Notes where a source's data came in. Returns whether it is new, not counting Registers. */
static bool take_arrival(struct pim_entry *e, const struct dp_event *event, u8 slot)
{
	bool first = !(e->arrivals & ~PIM_BIT(PIM_TUNNEL));

	if (slot == PIM_HOSTS && (!(e->arrivals & PIM_BIT(slot)) || e->view.stray))
		e->host_input = event->input;
	if (!e->idle_at)
		pim_first_begin(e);
	e->peeks = false;
	pim_source_seen(e, slot, e->pim->settings.keepalive);
	pim_settle(e->pim);
	if (e->view.stray && !e->peek_at) {
		e->peek_at = e->pim->now + PEEK_MS;
		pim_mark(e);
	}
	return first;
}

/*
 * Registers a datagram, or holds it until it can be registered. A datagram from an edge on which
 * its source cannot be is dropped (RFC 7761 6.2).
 */
static void pass_to_rp(struct pim_entry *e, const struct dp_event *event, u8 slot)
{
	if (slot == PIM_HOSTS && !pim_source_is_at(e, event->input))
		e->pim->counters[PIMC_DROP_OFF_SUBNET]++;
	else if (!pim_first_take(e, event))
		pim_register_data(e, event);
}

/* Takes the copy of a datagram that a flow has accepted and forwarded. */
static void take_accepted(struct pim *pim, const struct dp_event *event, u8 slot)
{
	const struct mrh_flow_key *key = &event->key;
	struct pim_entry *e = pim_find(pim, &key->source, &key->group);

	if (!e && (pim->n_ports || pim_has_other_borders(pim)))
		e = pim_get(pim, &key->source, &key->group, true);
	if (!e) {
		/* Have the flow installed again, this time without asking for copies. */
		flows_touch(pim->flows, &addr_any, &key->group);
		return;
	}
	if (!(e->arrivals & PIM_BIT(slot)) || e->view.stray)
		take_arrival(e, event, slot);
	if (event->len)
		pass_to_rp(e, event, slot);
}

/* Takes a datagram from a new source, or one that came in by another input than its flow's. */
static void take_unexpected(struct pim *pim, const struct dp_event *event, u8 slot)
{
	struct pim_link *link = pim_link(pim, slot, &event->key.group);
	struct pim_entry *e = pim_get(pim, &event->key.source, &event->key.group, true);
	bool first;

	if (!e) {
		flows_touch(pim->flows, &addr_any, &event->key.group);
		return;
	}
	pim_source_confirm(e);
	first = take_arrival(e, event, slot);
	if (first && pim_first_withhold(e, false))
		pim_settle(pim);
	if (link && e->view.input != slot)
		pim_assert_data(e, link);
	/* Only a first datagram is sent on. A later one may also have come by the old tree. */
	else if (first && event->len && (link || (slot == PIM_HOSTS && e->view.attached)))
		pim_inject(pim, event->input, event->packet, event->len);
	else if (first && event->len && (slot == PIM_INSIDE || slot == PIM_HOSTS))
		pass_to_rp(e, event, slot);
}

/* Takes a datagram that matched no flow. It has no listener, so only an RP can need it. */
static void take_unmatched(struct pim *pim, const struct dp_event *event, u8 slot)
{
	struct pim_entry *e = pim_get(pim, &event->key.source, &event->key.group, true);

	if (e && take_arrival(e, event, slot) && pim_first_withhold(e, true))
		pim_settle(pim);
	if (e && event->len && (e->first || e->registering == PIM_REGISTER_JOIN || e->view.stray))
		pass_to_rp(e, event, slot);
	else if (!e || !event->len || !pim_first_take(e, event))
		pim->counters[PIMC_HELD_UNWANTED]++;
}

void pim_event(struct pim *pim, const struct dp_event *event, u64 now)
{
	u8 slot = input_slot(pim, event->input);

	pim->now = now;
	if (addr_is_any(&event->key.source))
		return;
	if (event->type == MRH_EVENT_REGISTER)
		take_accepted(pim, event, slot);
	else if (event->type == MRH_EVENT_NO_FLOW && slot == PIM_HOSTS)
		take_unmatched(pim, event, slot);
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
	if (!e || !pim_source_has_sent(e))
		return;
	slot = pim_root_rpf(pim, e->root).slot;
	if (slot == PIM_INSIDE)
		slot = from_hosts ? PIM_HOSTS : PIM_TUNNEL;
	e->inherited = true;
	pim_source_seen(e, slot, pim->settings.keepalive);
}

void pim_disown_inputs(struct pim *pim, bool (*is_upstream)(u32 ifindex), u64 now)
{
	pim->now = now;
	for (struct pim_entry *e = pim->entries; e; e = e->hh.next) {
		if (!e->host_input || !is_upstream(e->host_input))
			continue;
		e->arrivals &= ~PIM_BIT(PIM_HOSTS);
		e->host_input = 0;
		pim_mark(e);
	}
}
