// SPDX-License-Identifier: GPL-2.0
/* When the agent reads and writes PIM's memos. */
#include "pim/service.h"

#define FOLDER "/run/mrh"
/* The pause after writing the memos grows with their number, which bounds the cost. */
#define GAP_MS 5
#define MEMOS_PER_MS 50

struct pim_store pim_store;

static struct {
	struct pim *pim; /* NULL while nothing is to be written */
	struct timer timer;
	u64 next;
} persist;

/*
 * While the data plane goes on forwarding, even an empty file is written. It tells the next agent
 * that nobody has joined, which that agent would otherwise have to guess.
 */
static void memos_write(bool forwards, u64 now)
{
	struct pim_memos memos = {};

	pim_memos_collect(persist.pim, &memos, now);
	if (memos.n || (forwards && persist.pim->n_ports))
		pim_store_write(&pim_store, &memos);
	else
		pim_store_remove(&pim_store);
	persist.next = clock_ms() + GAP_MS + memos.n / MEMOS_PER_MS;
	vec_free(&memos);
}

static void write_fire(struct timer *timer, u64 now)
{
	memos_write(true, now);
}

bool pim_persist_start(struct pim *pim)
{
	struct pim_memos memos = {};
	bool found;

	pim_store_open(&pim_store, FOLDER);
	found = pim_store_read(&pim_store, &memos);
	pim_memos_restore(pim, &memos, clock_ms());
	vec_free(&memos);
	persist.pim = pim;
	persist.timer.fire = write_fire;
	return found;
}

void pim_persist_soon(struct pim *pim)
{
	if (persist.pim && !timer_is_set(&persist.timer))
		timer_set(pim->timers, &persist.timer, max(pim->now, persist.next));
}

void pim_persist_stop(struct pim *pim, bool forwards)
{
	memos_write(forwards, clock_ms());
	timer_stop(pim->timers, &persist.timer);
	persist.pim = NULL;
}
