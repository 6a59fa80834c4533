/* SPDX-License-Identifier: GPL-2.0 */
/* A sampling profiler for the calling thread, and for the softirqs that run on its time. */
#ifndef BENCH_SAMPLER_H
#define BENCH_SAMPLER_H

void sampler_start(void);

/* Prints two JSON members: the addresses seen, and the source lines of all BPF programs. */
void sampler_stop(void);

#endif /* BENCH_SAMPLER_H */
