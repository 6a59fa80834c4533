/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The host's side of IGMP and MLD (RFC 9776 5 and 7.2, RFC 9777 6 and 8.2), which is all that a
 * proxy speaks on its upstream link (RFC 4605). It serves one family on one link, and does no I/O.
 * Comments cite RFC 9776, whose rules RFC 9777 repeats.
 *
 * The kernel could do this for sockets of the agent, but it allows each only a few groups and
 * sources, and it would leave them all when the agent dies.
 */
#ifndef MEMBERSHIP_PROXY_H
#define MEMBERSHIP_PROXY_H

#include <uthash.h>

#include "lib/timer.h"
#include "membership/counters.h"
#include "membership/wire.h"

#define PROXY_MAX_PACKET 1500
/* Routers limit the rate of reports, so no more than a burst is sent in each pause. */
#define PROXY_BURST 20
#define PROXY_PAUSE_MS 10
/* The most sources that are noted from queries. Past that, a group is reported whole. */
#define PROXY_MAX_ASKED 4096

struct proxy_params {
	enum gmp_level level; /* the newest that it speaks */
	bool older;	      /* it falls back to the version of an older querier */
	u32 robustness;	      /* this and the next hold until a querier tells its own */
	u32 query_ms;
	u32 mtu;
};

struct proxy;

struct proxy_ops {
	void (*send)(struct proxy *proxy, const struct gmp_message *report);
	void (*count)(struct proxy *proxy, enum gmp_counter counter, const struct addr *sender);
	u32 (*random)(u32 bound); /* returns a number below @bound */
};

struct proxy_source {
	struct addr addr;
	bool listed; /* in the filter; otherwise it stays only until its change has been told */
	u8 changes_left;
};

struct proxy_group {
	struct addr addr;
	struct proxy *proxy;
	bool exclude;
	VEC(struct proxy_source) sources; /* ascending */
	u32 n_listed;
	u64 since;

	u8 mode_changes_left;
	u64 change_at, answer_at; /* 0 where none is pending */
	VEC(struct addr) asked;	  /* what the answer is about; none: the whole group */
	struct timer timer;
	struct proxy_group *prev, *next; /* in the queue of those that are due */
	UT_hash_handle hh;
};

/* Zero it and fill in the first part. */
struct proxy {
	int family;
	const struct proxy_ops *ops;
	struct timers *timers;

	struct proxy_params params;
	struct addr addr; /* any, where it has none */
	bool running;
	struct proxy_group *groups;

	/* Of the last general query. The level is 0 before the first. */
	struct addr querier;
	enum gmp_level querier_level;
	u32 heard_robustness, heard_query_ms;
	u64 querier_until;
	u64 older_until[GMP_CURRENT - 1]; /* per level, while such a querier is present */
	enum gmp_level level;		  /* the one that it speaks at present */

	struct timer general_answer, refresh, older_expiry, pump;
	struct proxy_group *due;
	struct proxy_group *walk; /* the next one in an answer to a general query */
	bool walk_again;
	u32 n_asked;
	u64 burst_ends;
	u32 burst;
	struct record_writer records;
	u8 buf[PROXY_MAX_PACKET];
};

/* Takes new settings, and reports again if the change calls for it. @addr is the proxy's own. */
void proxy_configure(struct proxy *proxy, const struct proxy_params *params,
		     const struct addr *addr, u64 now);
/* The link is up: reports every group. */
void proxy_start(struct proxy *proxy, u64 now);
/* Falls silent and forgets the querier, but keeps the filters. */
void proxy_stop(struct proxy *proxy);
/* With @goodbye, it first leaves every group. */
void proxy_free(struct proxy *proxy, bool goodbye, u64 now);

/* Sets a group's filter; including nothing leaves it. @sources must ascend. */
void proxy_set_filter(struct proxy *proxy, const struct addr *group, bool exclude,
		      const struct addr *sources, u32 n, u64 now);
/* Drops a group without a leave. */
void proxy_forget(struct proxy *proxy, const struct addr *group);
/* Reports a group as if it were new. */
void proxy_repeat(struct proxy *proxy, const struct addr *group, u64 now);
/* Assumes a querier of an older version, until the first general query shows the real one. */
void proxy_presume(struct proxy *proxy, enum gmp_level level, u64 now);

/* Takes a packet from its IP header on. Returns the work that it cost, as router_input() does. */
u32 proxy_input(struct proxy *proxy, const void *packet, size_t len, u64 now);

struct proxy_group *proxy_group(const struct proxy *proxy, const struct addr *addr);

static inline bool proxy_group_is_joined(const struct proxy_group *group)
{
	return group->exclude || group->n_listed;
}

/* The rest is for proxy.c, which hears the queries, and reports.c, which sends the filters. */
static inline u32 proxy_robustness(const struct proxy *proxy)
{
	return proxy->heard_robustness ?: proxy->params.robustness;
}

void reports_announce(struct proxy *proxy, u64 now);
void reports_answer_all(struct proxy *proxy, u64 now);
void reports_answer(struct proxy *proxy, const struct gmp_message *query, u64 when);
void reports_cancel(struct proxy *proxy);
void reports_free(struct proxy *proxy, bool goodbye, u64 now);

#endif /* MEMBERSHIP_PROXY_H */
