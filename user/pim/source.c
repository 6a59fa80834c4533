// SPDX-License-Identifier: GPL-2.0
/* Tracks which sources are sending and on which inputs, from events and from packet counts. */
#include "pim/machines.h"

#define POLLS_PER_KEEPALIVE 4

/* Whether the entry has accepted data since the last look. */
bool pim_source_has_sent(struct pim_entry *e)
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

/*
 * The data plane does not report datagrams that a flow accepts. This checks the flow's packet
 * count, for callers that must know at once whether the source arrives on its proper input.
 */
void pim_source_confirm(struct pim_entry *e)
{
	if (!e->spt || e->arrivals & PIM_BIT(e->view.input) || !pim_source_has_sent(e))
		return;
	pim_source_seen(e, e->view.input, e->pim->settings.keepalive);
	pim_evaluate(e);
}

/*
 * While a source is a stray, its next datagram is looked at again from time to time. A flow accepts
 * its source from any edge, so a forger on the wrong edge could otherwise hide the true sender for
 * good.
 */
static void peek_update(struct pim_entry *e)
{
	if (pim_due(e, &e->peek_at))
		e->peeks = true;
	e->peeks &= e->view.stray;
}

/* Runs the Keepalive Timer: a source whose packet count stops growing is forgotten. */
void pim_source_update(struct pim_entry *e)
{
	peek_update(e);
	if (!e->idle_at || e->pim->now < min(e->poll_at, e->idle_at))
		return;
	poll_later(e);
	if (pim_source_has_sent(e)) {
		e->arrivals |= pim_is_port(e->view.input) ? PIM_BIT(e->view.input) : 0;
		e->idle_at = max(e->idle_at, e->pim->now + e->pim->settings.keepalive * 1000ULL);
	}
	if (!pim_due(e, &e->idle_at))
		return;
	e->poll_at = e->arrivals = e->host_input = 0;
	e->keepalive = e->inherited = e->spt = e->spt_proven = false;
}
