// SPDX-License-Identifier: GPL-2.0
/* Gathers Joins and Prunes into the fewest messages (RFC 7761 4.9.5). */
#include "pim/send.h"

#define MAX_QUEUED (1 << 20)
#define MAX_GROUPS 255

struct pim_queued_join {
	struct addr upstream, group, source;
	u8 flags;
	bool prune;
	u32 serial;
};

struct writer {
	struct pim_link *link;
	struct pim_buffer *b;
	const struct addr *upstream; /* NULL between messages */
	u32 groups;		     /* where that count is */
	u32 counts;		     /* where those of the current group are */
};

static int set_order(const struct pim_queued_join *a, const struct pim_queued_join *b)
{
	return addr_cmp(&a->upstream, &b->upstream) ?: addr_cmp(&a->group, &b->group);
}

/* The wildcard comes first. */
static int entry_order(const struct pim_queued_join *a, const struct pim_queued_join *b)
{
	return cmp_int(b->flags, a->flags) ?: addr_cmp(&a->source, &b->source);
}

static int by_age(const void *left, const void *right)
{
	const struct pim_queued_join *a = left, *b = right;

	return set_order(a, b) ?: entry_order(a, b) ?: cmp_int(a->serial, b->serial);
}

static int by_place(const void *left, const void *right)
{
	const struct pim_queued_join *a = left, *b = right;

	return set_order(a, b) ?: cmp_int(a->prune, b->prune) ?: entry_order(a, b);
}

/* Keeps only the latest Join or Prune for each source, and sorts them into message order. */
static void keep_last_words(struct pim_link *link)
{
	struct pim_queued_join *at = link->joins.at;
	u32 kept = 0;

	vec_sort(&link->joins, by_age);
	for (u32 i = 0; i < link->joins.n; i++)
		if (i + 1 == link->joins.n || set_order(&at[i], &at[i + 1]) ||
		    entry_order(&at[i], &at[i + 1]))
			at[kept++] = at[i];
	link->joins.n = kept;
	vec_sort(&link->joins, by_place);
}

static void message_end(struct writer *w)
{
	if (w->upstream)
		pim_link_send(w->link, PIM_TCLASS);
	w->upstream = NULL;
}

/* Starts a group set. It starts a new message too, unless this one has room for @sources. */
static void set_begin(struct writer *w, const struct pim_queued_join *first, u32 sources)
{
	u32 len = (1 + sources) * pim_masked_len(w->link->family) + 4;

	if (!w->upstream || !addr_equal(w->upstream, &first->upstream) ||
	    w->b->len + len > pim_link_room(w->link) || w->b->data[w->groups + 1] == MAX_GROUPS) {
		message_end(w);
		w->upstream = &first->upstream;
		pim_begin(w->b, PIM_JOIN_PRUNE, 0);
		pim_put_unicast(w->b, w->upstream);
		w->groups = w->b->len;
		pim_put(w->b, (w->link->pim->settings.join_interval * 7 + 1) / 2, 4);
	}
	pim_bump(w->b, w->groups);
	pim_put_masked(w->b, &first->group, 0);
	w->counts = w->b->len;
	pim_put(w->b, 0, 4);
}

static void set_write(struct writer *w, const struct pim_queued_join *set, u32 n)
{
	for (u32 i = 0; i < n; i++) {
		if (!i || w->b->len + pim_masked_len(w->link->family) > pim_link_room(w->link))
			set_begin(w, set, n - i);
		pim_bump(w->b, w->counts + 2 * set[i].prune);
		pim_put_masked(w->b, &set[i].source, set[i].flags);
	}
}

/*
 * Writes one group's Joins and Prunes. A Join(*,G) must be in the same message as its Prunes of
 * sources (RFC 7761 4.9.5.2). So if the group needs several messages, its Joins of sources are sent
 * first, by themselves.
 */
static void group_write(struct writer *w, struct pim_queued_join *set, u32 n)
{
	struct pim_queued_join wildcard = *set;
	u32 joins = 0;

	if (!set->prune && set->flags & PIM_SOURCE_WILDCARD &&
	    (n + 3) * pim_masked_len(w->link->family) > pim_link_room(w->link)) {
		for (; joins + 1 < n && !set[joins + 1].prune; joins++)
			set[joins] = set[joins + 1];
		set[joins] = wildcard;
	}
	set_write(w, set, joins);
	set_write(w, set + joins, n - joins);
}

void pim_joins_flush(struct pim_link *link)
{
	struct writer w = { link, &link->pim->out };

	if (!link->joins.n)
		return;
	pim_hello_if_owed(link);
	keep_last_words(link);
	for (u32 first = 0, end = 0; first < link->joins.n; first = end) {
		while (end < link->joins.n &&
		       !set_order(&link->joins.at[first], &link->joins.at[end]))
			end++;
		group_write(&w, &link->joins.at[first], end - first);
	}
	message_end(&w);
	vec_free(&link->joins);
}

static void flush_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, join_flush);

	link->pim->now = now;
	/* RFC 9466 3.3.1.1: Asserts end duplicates, so they do not wait behind a burst. */
	pim_asserts_flush(link);
	pim_joins_flush(link);
}

void pim_queue_join(struct pim_link *link, const struct addr *upstream, const struct pim_entry *e,
		    bool rpt, bool prune)
{
	u8 flags = PIM_SOURCE_SPARSE | (rpt ? PIM_SOURCE_RPT : 0);
	u32 serial;

	if (pim_is_group(e))
		flags |= PIM_SOURCE_WILDCARD | PIM_SOURCE_RPT;
	if (link->joins.n == MAX_QUEUED)
		pim_joins_flush(link);
	serial = link->joins.n;
	*vec_push(&link->joins) = (struct pim_queued_join){
		*upstream, e->key.group, pim_is_group(e) ? e->rp : e->key.source,
		flags,	   prune,	 serial
	};
	link->join_flush.fire = flush_fire;
	if (!timer_is_set(&link->join_flush))
		timer_set(link->pim->timers, &link->join_flush, link->pim->now + 1);
}

void pim_joins_drop(struct pim_link *link)
{
	timer_stop(link->pim->timers, &link->join_flush);
	vec_free(&link->joins);
}
