/* SPDX-License-Identifier: GPL-2.0 */
/* A router on a made-up link and clock, and messages to give it, in either family. */
#ifndef UNIT_MEMBERSHIP_SIM_H
#define UNIT_MEMBERSHIP_SIM_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "membership/router.h"

#define SOURCES 8 /* sets of sources are masks of this many bits */
#define ANY_SOURCE (1u << SOURCES)
#define EVERY_SOURCE (2 * ANY_SOURCE - 1)
#define ROUTER 50 /* the router's own number among the link's hosts */

struct sent_query {
	u64 when;
	struct gmp_message m; /* without its source list */
	u32 sources;
};

struct link_sim {
	int family;
	u64 now;
	struct timers timers;
	struct router router;
	struct router_params params;
	struct quota link_quota, node_quota;
	struct flows flows;
	enum admission admission;
	bool flows_full;
	u64 counters[GMP_COUNTER_COUNT];
	VEC(struct sent_query) queries;
};

extern struct link_sim lan;

/* Set-ups and the tear-down, which checks that nothing is left. */
int lan_begin_igmp(void **state);
int lan_begin_mld(void **state);
int lan_end(void **state);

#define IN_BOTH_FAMILIES(test)                                    \
	{ "igmp: " #test, test, lan_begin_igmp, lan_end, NULL },  \
	{                                                         \
		"mld: " #test, test, lan_begin_mld, lan_end, NULL \
	}

void lan_seed(u32 seed);
u32 lan_random(u32 bound);

struct addr lan_host(u32 number);
struct addr lan_group(u32 number);
struct addr lan_source(u32 number);

void lan_apply_params(void);
void lan_wait(u64 ms);

/* Each returns a message from that host, which lasts until the next call. */
struct gmp_message lan_record(u32 host, u8 type, u32 group, u32 sources);
struct gmp_message lan_older(u32 host, enum gmp_kind kind, enum gmp_level level, u32 group);
struct gmp_message lan_query(u32 host, u32 group, u32 sources); /* group 0: a general one */
void lan_hear(struct gmp_message message);

static inline void lan_report(u32 host, u8 type, u32 group, u32 sources)
{
	lan_hear(lan_record(host, type, group, sources));
}

/* By the flow table: the sources that reach the link, and ANY_SOURCE for all others. */
u32 lan_forwarded(u32 group);

#endif /* UNIT_MEMBERSHIP_SIM_H */
