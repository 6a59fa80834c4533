// SPDX-License-Identifier: GPL-2.0
/*
 * All that happens here is a binary search for the longest packet that gets an answer. A routine
 * check is a search that begins at the present MTU, and so usually ends with its first probe.
 *
 * Silence alone says nothing about size, since the node may be slow or dead. So a probe that has to
 * be repeated is followed by a short one, its witness. Only the witness's answer counts against the
 * size, and no result depends on a timeout.
 */
#include <sodium.h>

#include "domain/pmtu.h"

/* These keep a search below the 20 pings a second that a node answers. */
#define STEP_MS 100
#define RETRY_MS 150

#define MAX_STRIKES 2 /* with the first try, that is RFC 8899's three lost probes */
#define QUICK_TRIES 6
#define SWEEP_CHECKS 8	    /* each on another hash, to find the narrowest equal-cost path */
#define PROOF_CHECKS 20	    /* likewise before a raise, since a wrong one loses traffic */
#define ROUNDS_PER_RAISE 10 /* a path that is not in use is checked as seldom */

#define ID_WITNESS 1

static void set_mtu(struct pmtu *pmtu, u32 mtu, u64 now)
{
	bool changed = pmtu->mtu != mtu || !pmtu->known;

	pmtu->mtu = mtu;
	pmtu->known = true;
	if (!changed)
		return;
	pmtu->sweep = SWEEP_CHECKS;
	pmtu->ops->changed(pmtu, now);
}

static void rest(struct pmtu *pmtu, u64 now)
{
	u32 pause = pmtu->ops->interval(pmtu);

	pmtu->size = 0;
	if (pmtu->in_use && pmtu->sweep)
		pause = max(pause / 30, STEP_MS);
	timer_set(pmtu->timers, &pmtu->timer, now + pause);
}

/* Tries @size at the time @when, unless the search is over. */
static void step(struct pmtu *pmtu, u32 size, u64 now, u64 when)
{
	if (pmtu->low >= pmtu->high && pmtu->high > pmtu->mtu && pmtu->proofs) {
		pmtu->proofs--;
		pmtu->low = pmtu->mtu;
		pmtu->hash = randombytes_random();
		size = pmtu->high;
	}
	if (pmtu->low >= pmtu->high) {
		pmtu->proofs = 0;
		set_mtu(pmtu, pmtu->high, now);
		rest(pmtu, now);
		return;
	}
	pmtu->size = size;
	pmtu->id = (pmtu->id + 2) | PMTU_ID_FLAG;
	pmtu->tries = pmtu->strikes = 0;
	timer_set(pmtu->timers, &pmtu->timer, when);
}

static void bisect(struct pmtu *pmtu, u64 now)
{
	step(pmtu, (pmtu->low + pmtu->high + 1) / 2, now, now + STEP_MS);
}

/* Searches up to @high, and expects to find that. */
static void check(struct pmtu *pmtu, u32 high, u32 hash, u64 now)
{
	pmtu->low = PMTU_BASE;
	pmtu->high = high;
	pmtu->hash = hash;
	step(pmtu, high, now, now);
}

/* One byte more shows whether the narrowest path has become wider. The routine check follows. */
static void try_to_raise(struct pmtu *pmtu, u64 now)
{
	pmtu->sweep = max(pmtu->sweep, 1);
	pmtu->proofs = PROOF_CHECKS;
	pmtu->low = pmtu->mtu;
	pmtu->high = pmtu->ceiling;
	pmtu->hash = pmtu->narrow_hash;
	step(pmtu, pmtu->mtu + 1, now, now);
}

static void begin_round(struct pmtu *pmtu, u64 now)
{
	bool sweeping = pmtu->in_use && pmtu->sweep;
	bool rare = !sweeping && ++pmtu->rounds % ROUNDS_PER_RAISE == 0;

	pmtu->sweep -= sweeping;
	if (rare && pmtu->mtu < pmtu->ceiling)
		try_to_raise(pmtu, now);
	else if (rare || pmtu->in_use)
		check(pmtu, pmtu->mtu, randombytes_random(), now);
	else
		rest(pmtu, now);
}

static void pmtu_due(struct timer *timer, u64 now)
{
	struct pmtu *pmtu = container_of(timer, struct pmtu, timer);

	if (!pmtu->size) {
		begin_round(pmtu, now);
		return;
	}
	timer_set(pmtu->timers, timer,
		  now + (pmtu->tries < QUICK_TRIES ? RETRY_MS : pmtu->ops->interval(pmtu)));
	pmtu->ops->probe(pmtu, pmtu->id, pmtu->size, pmtu->hash);
	if (pmtu->tries++)
		pmtu->ops->probe(pmtu, pmtu->id | ID_WITNESS, 0, pmtu->hash);
}

void pmtu_answered(struct pmtu *pmtu, u32 id, u64 now)
{
	if (!pmtu->size || (id & ~ID_WITNESS) != pmtu->id)
		return;
	if (!(id & ID_WITNESS)) {
		pmtu->low = pmtu->size;
		bisect(pmtu, now);
		return;
	}
	if (++pmtu->strikes < MAX_STRIKES)
		return;
	pmtu->high = pmtu->size - 1;
	pmtu->narrow_hash = pmtu->hash;
	/* Traffic is being lost, and must not wait for the end of the search. */
	if (pmtu->size <= pmtu->mtu)
		set_mtu(pmtu, pmtu->low, now);
	bisect(pmtu, now);
}

/* RFC 8899 4.6.2: the message can only lower the MTU, and a probe then verifies what it says. */
void pmtu_too_big(struct pmtu *pmtu, u32 mtu, u32 hash, u64 now)
{
	if (mtu < PMTU_BASE || mtu >= max(pmtu->mtu, pmtu->size))
		return;
	if (!pmtu->size || mtu < pmtu->low || hash != pmtu->hash)
		pmtu->low = PMTU_BASE;
	pmtu->high = mtu;
	pmtu->hash = pmtu->narrow_hash = hash;
	if (mtu < pmtu->mtu)
		set_mtu(pmtu, mtu, now);
	step(pmtu, mtu, now, now + STEP_MS);
}

void pmtu_set_use(struct pmtu *pmtu, bool in_use, u64 now)
{
	bool taken_up = in_use && !pmtu->in_use;

	pmtu->in_use = in_use;
	if (!taken_up || !pmtu->mtu)
		return;
	pmtu->sweep = SWEEP_CHECKS;
	if (!pmtu->size)
		timer_set(pmtu->timers, &pmtu->timer, now);
}

void pmtu_renew(struct pmtu *pmtu, u32 ceiling, u64 now)
{
	pmtu->ceiling = ceiling;
	pmtu->mtu = min(pmtu->mtu, ceiling);
	pmtu->sweep = SWEEP_CHECKS;
	check(pmtu, ceiling, pmtu->narrow_hash, now);
}

void pmtu_start(struct pmtu *pmtu, u32 ceiling, u64 now)
{
	pmtu->timer.fire = pmtu_due;
	/* An answer to the previous agent must not pass for one to this. */
	pmtu->id = randombytes_random() & ~ID_WITNESS;
	pmtu->narrow_hash = randombytes_random();
	pmtu->mtu = PMTU_BASE;
	pmtu_renew(pmtu, ceiling, now);
}

void pmtu_stop(struct pmtu *pmtu)
{
	timer_stop(pmtu->timers, &pmtu->timer);
	pmtu->mtu = pmtu->size = 0;
	pmtu->known = false;
}
