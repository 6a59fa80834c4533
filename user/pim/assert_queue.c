// SPDX-License-Identifier: GPL-2.0
/*
 * Decides when Assert records are sent (RFC 9466 3.3.1). They are packed only at that moment, so a
 * neighbor that cannot read packed Asserts gets plain ones, however late it appears.
 */
#include "pim/send.h"

/* A socket does not tell when a message has left, so the link counts as busy for this long. */
#define BUSY_MS 4
#define REPEAT_MS 50
/* With this many records waiting, they are sent even if the link is busy. */
#define BATCH 256

struct pim_queued_assert {
	struct pim_assert record;
	u32 serial;
};

static int key_order(const struct pim_assert *a, const struct pim_assert *b)
{
	return addr_cmp(&a->group, &b->group) ?: addr_cmp(&a->source, &b->source);
}

static int by_age(const void *left, const void *right)
{
	const struct pim_queued_assert *a = left, *b = right;

	return key_order(&a->record, &b->record) ?: cmp_int(a->serial, b->serial);
}

static void repeat_fire(struct timer *timer, u64 now);

/* Whether @record is what this router would say now, as the winner. */
static bool is_won(const struct pim_link *link, const struct pim_assert *record)
{
	const struct pim_entry *e =
		pim_find(link->pim, record->rpt ? &addr_any : &record->source, &record->group);
	const struct pim_leg *leg = e ? pim_leg_find(e, link) : NULL;

	return leg && leg->assert == PIM_WINNER && leg->winner.preference == record->preference &&
	       leg->winner.metric == record->metric;
}

/*
 * Whether to send a message twice, against loss (RFC 9466 3.3.1.4). Two copies must be smaller than
 * the plain Asserts, and every record must be a winner's, so that the copy draws no reply.
 */
static bool is_worth_repeating(const struct pim_link *link, const struct pim_assert *records, u32 n)
{
	u32 ip = pim_ip_header_len(link->family);

	if (2 * (ip + link->pim->out.len) >=
	    n * (ip + PIM_HEADER_LEN + pim_record_len(link->family)))
		return false;
	for (u32 i = 0; i < n; i++)
		if (!is_won(link, &records[i]))
			return false;
	return true;
}

static void repeat_later(struct pim_link *link, const struct pim_assert *records, u32 n)
{
	for (u32 i = 0; i < n; i++)
		*vec_push(&link->repeats) = records[i];
	link->assert_repeat.fire = repeat_fire;
	if (!timer_is_set(&link->assert_repeat))
		timer_set(link->pim->timers, &link->assert_repeat, link->pim->now + REPEAT_MS);
}

static void records_send(struct pim_link *link, struct pim_assert *records, u32 n, bool again)
{
	const struct pim_settings *settings = &link->pim->settings;
	u32 room =
		min(pim_link_room(link), settings->assert_size - pim_ip_header_len(link->family));

	pim_hello_if_owed(link);
	qsort(records, n, sizeof(*records), pim_assert_order);
	for (u32 taken; n; records += taken, n -= taken) {
		enum pim_assert_form form;
		bool repeats;

		taken = pim_pack(&link->pim->out, records, link->packing ? n : 1, room, &form);
		repeats = settings->repeat && is_worth_repeating(link, records, taken);
		if (again && !repeats)
			continue;
		pim_link_send(link, settings->assert_dscp << 2);
		link->sent.messages[form]++;
		link->sent.records[form] += taken;
		if (repeats && !again)
			repeat_later(link, records, taken);
	}
}

static void repeat_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, assert_repeat);
	u32 n = 0;

	link->pim->now = now;
	vec_for_each(record, &link->repeats)
		if (is_won(link, record))
			link->repeats.at[n++] = *record;
	records_send(link, link->repeats.at, n, true);
	vec_free(&link->repeats);
}

/* Packing reorders records, so of those for one flow only the last is sent. */
void pim_asserts_flush(struct pim_link *link)
{
	struct pim_queued_assert *at = link->asserts.at;
	struct pim_assert *records;
	u32 n = 0;

	if (!link->asserts.n)
		return;
	records = xzalloc(link->asserts.n * sizeof(*records));
	vec_sort(&link->asserts, by_age);
	for (u32 i = 0; i < link->asserts.n; i++)
		if (i + 1 == link->asserts.n || key_order(&at[i].record, &at[i + 1].record))
			records[n++] = at[i].record;
	vec_free(&link->asserts);
	link->triggered = false;
	records_send(link, records, n, false);
	free(records);
}

static void flush_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, assert_flush);

	link->pim->now = now;
	if (link->triggered)
		link->busy_until = now + BUSY_MS;
	pim_asserts_flush(link);
}

/* Runs once an event has been dealt with, so that all the answers to one message leave together. */
void pim_asserts_push(struct pim_link *link)
{
	struct pim *pim = link->pim;
	bool busy = pim->now < link->busy_until;

	if (!link->asserts.n)
		return;
	link->assert_flush.fire = flush_fire;
	if (!link->packing || link->asserts.n >= BATCH || (link->triggered && !busy)) {
		timer_stop(pim->timers, &link->assert_flush);
		flush_fire(&link->assert_flush, pim->now);
	} else if (!timer_is_set(&link->assert_flush)) {
		timer_set(pim->timers, &link->assert_flush,
			  busy ? link->busy_until : pim->now + BUSY_MS);
	}
}

void pim_queue_assert(struct pim_link *link, const struct pim_assert *record, bool triggered)
{
	u32 serial = link->asserts.n;

	*vec_push(&link->asserts) = (struct pim_queued_assert){ *record, serial };
	link->triggered |= triggered;
	link->pim->asserts_wait = true;
}

void pim_asserts_drop(struct pim_link *link)
{
	timer_stop(link->pim->timers, &link->assert_flush);
	timer_stop(link->pim->timers, &link->assert_repeat);
	vec_free(&link->asserts);
	vec_free(&link->repeats);
	link->triggered = false;
}
