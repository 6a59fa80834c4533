// SPDX-License-Identifier: GPL-2.0
/*
 * The Assert state machines (RFC 7761 4.6), which elect one router to forward a flow onto a link.
 * Those for (S,G) and (*,G) differ so little that they share this code.
 */
#include <utlist.h>

#include "pim/machines.h"

#define OVERRIDE_INTERVAL_MS 3000
#define REFRESH_GRAIN_MS 100
/* The most winners that are refreshed early. A longer burst could overrun a neighbor. */
#define MAX_EARLY 16384
/* The least time between two equal Asserts. One is enough, and pim6sd crashes on two. */
#define MIN_GAP_MS 500
/*
 * When data has set off an Assert, a rival's Assert that arrives within this time is taken to be
 * its reaction to the same data, and not an answer.
 */
#define CROSSING_MS 100

static const struct pim_metric infinite = { true, PIM_INFINITE_PREFERENCE, PIM_INFINITE_METRIC };

static bool is_cancel(const struct pim_metric *m)
{
	return m->rpt && m->preference == infinite.preference && m->metric == infinite.metric;
}

static bool could_assert(const struct pim_entry *e, const struct pim_link *link)
{
	return e->view.could_assert & pim_link_bit(link);
}

static struct pim_metric my_metric(const struct pim_entry *e, const struct pim_link *link)
{
	if (could_assert(e, link))
		return pim_route_metric(e, link);
	return could_assert(e->group, link) ? pim_route_metric(e->group, link) : infinite;
}

static void announce(struct pim_leg *leg, const struct addr *source, const struct pim_metric *m,
		     bool triggered)
{
	struct pim_assert record = { leg->entry->key.group, *source, m->rpt, m->preference,
				     m->metric };

	if (addr_is_any(source))
		record.source = addr_from_raw(leg->link->family, &addr_any);
	pim_queue_assert(leg->link, &record, triggered);
}

static void refresh_fire(struct timer *timer, u64 now);

static void refresh_schedule(struct pim_link *link)
{
	link->assert_refresh.fire = refresh_fire;
	if (link->winners)
		timer_set(link->pim->timers, &link->assert_refresh, link->winners->assert_at);
}

/*
 * Actions A1 and A3: become or stay the winner, and send an Assert. A (*,G) Assert names the
 * @source whose data set it off.
 */
static void win(struct pim_leg *leg, const struct addr *source, bool triggered)
{
	struct pim_link *link = leg->link;
	u64 when =
		link->pim->now + link->pim->settings.assert_time * 1000ULL - OVERRIDE_INTERVAL_MS;

	pim_assert_forget(leg);
	leg->assert = PIM_WINNER;
	leg->winner = pim_route_metric(leg->entry, link);
	leg->said_at = link->pim->now;
	leg->assert_at = when - when % REFRESH_GRAIN_MS;
	/* The list is sorted by time, so a reload that shortens the time moves the others up. */
	if (link->winners && link->winners->prev_winner->assert_at > leg->assert_at)
		for (struct pim_leg *other = link->winners; other; other = other->next_winner)
			other->assert_at = min(other->assert_at, leg->assert_at);
	DL_APPEND2(link->winners, leg, prev_winner, next_winner);
	refresh_schedule(link);
	announce(leg, source, &leg->winner, triggered);
}

static bool has_just_said(const struct pim_leg *leg)
{
	struct pim_metric mine = pim_route_metric(leg->entry, leg->link);

	return leg->assert == PIM_WINNER &&
	       leg->link->pim->now < leg->said_at + MIN_GAP_MS &&mine.preference ==
		       leg->winner.preference &&mine.metric == leg->winner.metric;
}

/*
 * Answers an inferior Assert. One that crossed this router's own Assert on the link needs no
 * answer. If the rival missed that Assert, it goes on forwarding, and its data sets off another.
 */
static void answer(struct pim_leg *leg)
{
	if (!has_just_said(leg))
		win(leg, &leg->entry->key.source, true);
	else if (!leg->crossing || leg->link->pim->now > leg->said_at + CROSSING_MS)
		leg->answer_at = leg->said_at + MIN_GAP_MS;
}

/*
 * Repeats the Asserts that this router has won. With packing, those that are not yet due are sent
 * along. That fills the messages, and from then on they all fall due together.
 */
static void refresh_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, assert_refresh);
	struct pim_leg *leg, *last = link->winners ? link->winners->prev_winner : NULL;
	u32 n = 0;

	link->pim->now = now;
	while ((leg = link->winners) &&
	       (leg->assert_at <= now ||
		(n && n < MAX_EARLY && link->packing && !has_just_said(leg)))) {
		win(leg, &leg->entry->key.source, false);
		n++;
		if (leg == last)
			break;
	}
	refresh_schedule(link);
	pim_asserts_flush(link);
}

/* Actions A2 and A6: become or stay the loser, and remember who won. */
static void lose(struct pim_entry *e, const struct pim_neighbor *to, const struct pim_metric *m)
{
	struct pim_leg *leg = pim_leg_get(e, to->link);

	pim_assert_forget(leg);
	leg->assert = PIM_LOSER;
	leg->winner = *m;
	leg->winner_epoch = to->epoch;
	leg->was_rpf = e->view.rpf == to->link->port->slot;
	leg->assert_at = e->pim->now + e->pim->settings.assert_time * 1000ULL;
	if (leg->was_rpf && e->joined && !pim_is_group(e))
		e->spt = true;
}

/*
 * Runs the entry's machine on a received Assert. Returns whether it was or is in any state but
 * NoInfo, in which case the (*,G) machine must not see the Assert too.
 */
static bool step(struct pim_entry *e, const struct pim_neighbor *from,
		 const struct pim_metric *theirs)
{
	struct pim_link *link = from->link;
	struct pim_leg *leg = pim_leg_find(e, link);
	struct pim_metric mine = my_metric(e, link);
	bool inferior = is_cancel(theirs) || pim_metric_beats(&mine, theirs);
	bool acceptable = !inferior && theirs->rpt == pim_is_group(e);

	if (leg && leg->assert == PIM_LOSER) {
		bool from_winner = addr_equal(&from->addr, &leg->winner.router);

		if (from_winner && inferior)
			pim_assert_forget(leg);
		else if (from_winner ? acceptable : pim_metric_beats(theirs, &leg->winner))
			lose(e, from, theirs);
	} else if (inferior && could_assert(e, link)) {
		answer(pim_leg_get(e, link));
	} else if (acceptable && e->view.tracking & pim_link_bit(link)) {
		lose(e, from, theirs);
	} else if (!leg || !leg->assert) {
		return false;
	}
	pim_mark(e);
	return true;
}

static void take_record(struct pim_neighbor *from, const struct pim_assert *record)
{
	struct pim_metric theirs = { record->rpt, record->preference, record->metric, from->addr };
	struct pim *pim = from->link->pim;
	struct pim_entry *group = pim_find(pim, &addr_any, &record->group), *e = NULL;

	if (!group)
		return;
	/* A source that is forwarded by the (*,G) entry needs its own entry to record a loss. */
	if (!pim_addr_is_zero(&record->source))
		e = pim_get(pim, &record->source, &record->group, false);
	if (e) {
		pim_evaluate(e);
		pim_source_confirm(e);
		if (step(e, from, &theirs))
			return;
	}
	if (group->dirty)
		pim_evaluate(group);
	if (record->rpt)
		step(group, from, &theirs);
}

void pim_assert_receive(struct pim_neighbor *from, const struct pim_message *m)
{
	from->link->received.messages[m->form]++;
	from->link->received.records[m->form] += m->asserts.n;
	vec_for_each(record, &m->asserts)
		if (!record->bad)
			take_record(from, record);
}

/* RFC 7761 4.2: data of @e has come in by @link, where another router forwards it too. */
void pim_assert_data(struct pim_entry *e, struct pim_link *link)
{
	struct pim_entry *claimant = e->spt ? e : e->group;
	struct pim_leg *leg = pim_leg_find(claimant, link);

	if (!(e->view.olist & pim_link_bit(link)) || !could_assert(claimant, link))
		return;
	if (leg && (leg->assert == PIM_LOSER || has_just_said(leg)))
		return;
	leg = pim_leg_get(claimant, link);
	win(leg, &e->key.source, true);
	leg->crossing = true;
}

/* Whether the lost Assert still stands: its time, its winner and its reason all remain. */
static bool loser_goes_on(struct pim_leg *leg)
{
	const struct pim_neighbor *winner = pim_neighbor(leg->link, &leg->winner.router);
	struct pim_metric mine = my_metric(leg->entry, leg->link);
	struct pim_entry *e = leg->entry;

	if (pim_due(e, &leg->assert_at) || !winner || winner->epoch != leg->winner_epoch)
		return false;
	if (leg->was_rpf && e->view.rpf != leg->link->port->slot)
		return false;
	leg->was_rpf = e->view.rpf == leg->link->port->slot;
	return e->view.tracking & pim_link_bit(leg->link) && !pim_metric_beats(&mine, &leg->winner);
}

/* Actions A4 and A5: give up a win or a loss that no longer holds. Returns whether it did. */
bool pim_assert_update(struct pim_leg *leg)
{
	if (pim_due(leg->entry, &leg->answer_at) && could_assert(leg->entry, leg->link))
		win(leg, &leg->entry->key.source, true);
	if (leg->assert == PIM_WINNER && !could_assert(leg->entry, leg->link))
		announce(leg, &leg->entry->key.source, &infinite, false);
	else if (leg->assert != PIM_LOSER || loser_goes_on(leg))
		return false;
	pim_assert_forget(leg);
	return true;
}
