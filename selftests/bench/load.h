/* SPDX-License-Identifier: GPL-2.0 */
/* What the load generator shares with its BPF programs. */
#ifndef BENCH_LOAD_H
#define BENCH_LOAD_H

#include <linux/types.h>

#define LOAD_LANES 2 /* one per core that sends; a CPU's lane is its number's last bit */
#define LOAD_MAX_BURST 32
#define LOAD_MAX_IFINDEX 256
#define LOAD_MAX_COPIES 64
#define LOAD_MAX_FRAME 1536

/* What one generator sends, and what becomes of it. */
enum load_target {
	LOAD_ROUTER,
	LOAD_NULL, /* straight into a sink, which gives the generator's own cost */
	LOAD_TARGETS,
};

/* Each frame gets the word base + n * stride % modulus, for a random n below @range. */
struct load_vary {
	__u32 offsets[2];
	__u32 base, range, stride, modulus;
};

struct load_lane {
	__u64 arrived;
	__u64 bits; /* set in the words written so far */
	__u64 random;
	__u64 ports[LOAD_MAX_IFINDEX];
} __attribute__((aligned(128)));

#endif /* BENCH_LOAD_H */
