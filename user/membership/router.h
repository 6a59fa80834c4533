/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The router's side of IGMPv3 and MLDv2 (RFC 9776 6 and 7, RFC 9777 7 and 8), for one family on
 * one link. It does no I/O. Comments cite RFC 9776, whose rules RFC 9777 repeats.
 */
#ifndef MEMBERSHIP_ROUTER_H
#define MEMBERSHIP_ROUTER_H

#include "lib/groups.h"
#include "lib/timer.h"
#include "membership/counters.h"
#include "membership/wire.h"
#include "routes/flows.h"

#define ROUTER_MAX_PACKET 1500
#define HUMBLE_LINK_LOCAL "fe80::ffff:ffff:ffff:ffff"

struct router_params {
	enum gmp_level level; /* of its queries */
	bool querier;	      /* it stands for election */
	bool older;	      /* it heeds messages of older versions */
	bool fast_leave;      /* the link has one host, so a leave needs no query */
	bool own_host;	      /* that host is this one, which may lack an address */
	u32 robustness;
	u32 query_ms, response_ms, last_member_ms;
	u32 host_limit;	  /* entries that one host may cause; 0 for no limit */
	u32 source_limit; /* per group; with a host limit, half of it per host */
	u32 mtu;
};

/* A limit on entries that several routers may share. An entry is a group or a source. */
struct quota {
	u32 used, limit;
};

enum admission {
	ADMIT_ALL,
	ADMIT_CHANNELS, /* an SSM range */
	ADMIT_NONE,	/* behind a boundary */
};

struct router;

struct router_ops {
	void (*send)(struct router *router, const struct gmp_message *query);
	/* As flows_want(). What fails is tried again when the group is next reported. */
	int (*want)(struct router *router, const struct addr *source, const struct addr *group,
		    enum want_mode mode);
	void (*count)(struct router *router, enum gmp_counter counter, const struct addr *sender);
	/* The rest are optional. */
	enum admission (*admits)(struct router *router, const struct addr *group);
	bool (*on_link)(struct router *router, const struct addr *ipv4);
	void (*learned)(struct router *router, u64 now);
};

/* The host that an entry is charged to: the first that asked for it. */
struct reporter {
	struct addr addr;
	u32 entries;
	UT_hash_handle hh;
};

struct group_source {
	struct addr addr;
	u64 expires; /* 0: excluded */
	struct reporter *reporter;
	u8 queries_left;
	u8 told;     /* the enum want_mode that the flow table has */
	bool listed; /* the record that is being applied names it */
	bool doomed; /* it is deleted when the group next settles */
};

struct group {
	struct addr addr;
	struct addr rp; /* the embedded one, where the module has reported it */
	struct router *router;
	struct reporter *reporter;
	VEC(struct group_source) sources; /* ascending */
	u64 expires;			  /* of exclude mode */
	u64 older_until[GMP_CURRENT - 1]; /* per level, while such a host is present */
	u64 next_query;			  /* 0: none is pending */
	struct timer timer;		  /* the earliest of all these deadlines */
	u8 queries_left;
	bool exclude;
	bool told; /* the flow table has the want for every source */
	UT_hash_handle hh;
};

/* Zero it and fill in the first part. */
struct router {
	int family;
	const struct router_ops *ops;
	struct timers *timers;
	struct quota *link_quota, *node_quota; /* the second may be NULL */
	struct router_params params;
	u8 hash_key[16]; /* a secret, since hosts choose what is hashed */

	struct addr addr;    /* any: it has none, and loses every election */
	struct addr querier; /* the other one, while other_querier is set */
	u32 heard_robustness, heard_query_ms, heard_response_ms;
	u32 startup_left;
	u64 next_objection, learning_limit;
	bool running;
	bool fresh;   /* its first queries are not over */
	bool learned; /* hosts have had the time to answer its first queries */
	struct timer general_query, other_querier, learning;
	struct group *groups;
	struct reporter *reporters;
};

/*
 * Starts querying and learning, when the link has come up. With @solicit, a router that is set not
 * to be the querier sends the first queries too, from an address that wins no election.
 */
void router_start(struct router *router, bool solicit, u64 now);
/* Stops querying. The groups stay until they time out. */
void router_stop(struct router *router);
/* Stops the router, and withdraws all its wants. */
void router_free(struct router *router);

/* Takes new settings, and queries if the change calls for it. @addr is the router's own address. */
void router_configure(struct router *router, const struct router_params *params,
		      const struct addr *addr, u64 now);
/* Forgets the groups and filter modes that ops->admits() no longer allows. */
void router_readmit(struct router *router, u64 now);
/* Has the hosts report again soon, if it is the querier. */
void router_refresh(struct router *router, u64 now);
/* Has the hosts report again soon, even if it is not the querier. */
void router_solicit(struct router *router, u64 now);
/* The router at @addr is known to be gone, so there is no need to wait for it. */
void router_peer_gone(struct router *router, const struct addr *addr, u64 now);

/* Takes a packet from its IP header on. Returns the work that it cost, in records and sources. */
u32 router_input(struct router *router, const void *packet, size_t len, u64 now);

/*
 * Sets a group's filter directly, for a host whose state is known without reports. The filter has
 * no timer: it holds until the next call, or until router_age() gives it one.
 */
void router_set_filter(struct router *router, const struct addr *group, bool exclude,
		       const struct addr *sources, u32 n, u64 now);
void router_set_rp(struct router *router, const struct addr *group, const struct addr *rp);
/* Ends every membership at @deadline, unless it is reported or set again before then. */
void router_age(struct router *router, u64 deadline);

static inline bool router_is_querier(const struct router *router)
{
	return router->running && router->params.querier && !timer_is_set(&router->other_querier);
}

const struct group *router_group(const struct router *router, const struct addr *addr);
/* RFC 9776 7.3.2: the oldest version among the group's hosts. */
enum gmp_level group_level(const struct group *group, u64 now);

#endif /* MEMBERSHIP_ROUTER_H */
