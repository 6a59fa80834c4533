/* SPDX-License-Identifier: GPL-2.0 */
/* Timers on a clock that the caller advances, so that a unit test runs an hour in a moment. */
#ifndef LIB_TIMER_H
#define LIB_TIMER_H

#include "lib/util.h"

#define TIMER_NEVER UINT64_MAX

/* Embed it, zeroed; find the owner with container_of(). It must not move while it is set. */
struct timer {
	void (*fire)(struct timer *timer, u64 now);
	u64 when;
	u32 slot; /* 1 + its place in the heap, 0 while it is not set */
};

struct timers {
	VEC(struct timer *) heap;
};

/* Times are milliseconds. Setting a timer that is set moves it. */
void timer_set(struct timers *timers, struct timer *timer, u64 when);
void timer_stop(struct timers *timers, struct timer *timer);

static inline bool timer_is_set(const struct timer *timer)
{
	return timer->slot;
}

u64 timers_next(const struct timers *timers);
/* Fires, in order, all that are due by @now. */
void timers_run(struct timers *timers, u64 now);
/* For tests: the same, but each timer is told its own time, as if the clock had run evenly. */
void timers_advance(struct timers *timers, u64 until);
void timers_free(struct timers *timers);

#endif /* LIB_TIMER_H */
