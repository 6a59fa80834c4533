// SPDX-License-Identifier: GPL-2.0
#include "lib/timer.h"

static void heap_put(struct timers *timers, u32 i, struct timer *timer)
{
	timers->heap.at[i] = timer;
	timer->slot = i + 1;
}

/* Puts @timer where it belongs, starting from the free place @i. */
static void heap_settle(struct timers *timers, u32 i, struct timer *timer)
{
	struct timer **heap = timers->heap.at;

	for (; i && heap[(i - 1) / 2]->when > timer->when; i = (i - 1) / 2)
		heap_put(timers, i, heap[(i - 1) / 2]);
	for (u32 child; (child = 2 * i + 1) < timers->heap.n; i = child) {
		if (child + 1 < timers->heap.n && heap[child + 1]->when < heap[child]->when)
			child++;
		if (heap[child]->when >= timer->when)
			break;
		heap_put(timers, i, heap[child]);
	}
	heap_put(timers, i, timer);
}

void timer_set(struct timers *timers, struct timer *timer, u64 when)
{
	if (!timer->slot) {
		*vec_push(&timers->heap) = timer;
		timer->slot = timers->heap.n;
	}
	timer->when = when;
	heap_settle(timers, timer->slot - 1, timer);
}

void timer_stop(struct timers *timers, struct timer *timer)
{
	struct timer *last;

	if (!timer->slot)
		return;
	last = timers->heap.at[--timers->heap.n];
	if (last != timer)
		heap_settle(timers, timer->slot - 1, last);
	timer->slot = 0;
}

u64 timers_next(const struct timers *timers)
{
	return timers->heap.n ? timers->heap.at[0]->when : TIMER_NEVER;
}

void timers_run(struct timers *timers, u64 now)
{
	while (timers->heap.n && timers_next(timers) <= now) {
		struct timer *timer = timers->heap.at[0];

		timer_stop(timers, timer);
		timer->fire(timer, now);
	}
}

void timers_advance(struct timers *timers, u64 until)
{
	while (timers->heap.n && timers_next(timers) <= until)
		timers_run(timers, timers_next(timers));
}

void timers_free(struct timers *timers)
{
	vec_free(&timers->heap);
}
