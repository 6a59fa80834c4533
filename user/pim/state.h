/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The router's links, neighbors and entries, and the functions that find and mark them. The timers
 * of the state machines are deadlines, which are 0 while stopped. Each entry has one real timer,
 * set to the earliest of them.
 */
#ifndef PIM_STATE_H
#define PIM_STATE_H

#include "lib/hash.h"
#include "pim/router.h"

#define PIM_MAX_NEIGHBORS 256 /* per link */
#define PIM_MAX_SECONDARIES 32
#define PIM_DEFAULT_HOLDTIME 105
#define PIM_PROPAGATION_MS 500
#define PIM_OVERRIDE_MS 2500
#define PIM_TCLASS 0xc0

/*
 * Each PIM port has a slot, a number below PIM_MAX_PORTS, so that a set of interfaces is a bit
 * mask. All of the node's other ports, however many, are covered by these extra slots.
 */
enum {
	PIM_HOSTS = PIM_MAX_PORTS, /* mrh0 and the edges without PIM */
	PIM_NODES,		   /* as an output: the rest of the domain */
	PIM_INSIDE,		   /* as an input: the domain, and PIM_HOSTS too */
	PIM_TUNNEL,		   /* as an input: Registers */
};

_Static_assert(PIM_TUNNEL < 64, "a set of slots is one u64");

#define PIM_BIT(slot) ((u64)1 << (slot))

struct pim_neighbor {
	struct pim_link *link;
	struct addr addr;
	struct pim_hello hello;
	u32 epoch; /* new with each Generation ID */
	u64 since;
	bool is_new;   /* this router has not yet sent it a Hello */
	bool recalled; /* from a memo, and not heard since */
	struct timer expiry;
	u32 n_secondaries;
	struct addr secondaries[PIM_MAX_SECONDARIES];
	struct pim_neighbor *next;
};

struct pim_assert_counts {
	u64 messages[PIM_ASSERT_FORMS], records[PIM_ASSERT_FORMS];
};

/* PIM runs separately for IPv4 and IPv6. A link is one of the two on one port. */
struct pim_link {
	struct pim *pim;
	struct pim_port *port;
	int family;
	bool up;
	u64 up_since;
	struct addr addr;
	VEC(struct addr) secondaries;

	struct pim_neighbor *neighbors;
	u32 n_neighbors, generation;
	struct timer hello, listening, probation;
	bool hello_owed;
	struct addr dr;
	bool is_dr, packing;
	u32 propagation_delay, override;

	VEC(struct pim_outsider) outsiders;
	u64 outsiders_until; /* for those that the list had no room for */
	struct timer outsider_expiry;

	VEC(struct pim_queued_join) joins;
	struct timer join_flush;

	VEC(struct pim_queued_assert) asserts;
	VEC(struct pim_assert) repeats;
	bool triggered; /* some queued record answers a packet */
	u64 busy_until;
	struct timer assert_flush, assert_repeat, assert_refresh;
	struct pim_leg *winners; /* by the time of their refresh */
	struct pim_assert_counts sent, received;
};

struct pim_port {
	u32 ifindex, mtu, priority;
	u8 slot;
	char name[IF_NAMESIZE];
	struct pim_link links[2];
};

/* The root of a tree, which is a source or an RP, with the unicast route to it. */
struct pim_root {
	struct addr addr;
	u32 users;
	bool stale, reachable;
	struct route route;
	UT_hash_handle hh;
};

struct pim_rpf {
	u8 slot; /* a port's, or PIM_INSIDE */
	bool on_link;
	struct pim_neighbor *neighbor; /* do not store it, since it may expire */
	u32 preference, metric;
};

struct pim_metric {
	bool rpt;
	u32 preference, metric;
	struct addr router;
};

enum pim_assert_state {
	PIM_NO_INFO,
	PIM_WINNER,
	PIM_LOSER,
};

/* An entry's state on one link. */
struct pim_leg {
	struct pim_entry *entry;
	struct pim_link *link;
	struct pim_leg *next;

	u64 join_expires, prune_at;
	u64 rpt_expires, rpt_prune_at; /* Prune(S,G,rpt), pending while the second runs */
	u64 serial;		       /* of the last message with that, or with Join(*,G) */

	enum pim_assert_state assert;
	bool was_rpf;
	struct pim_metric winner;
	u32 winner_epoch;
	u64 assert_at;
	u64 said_at;   /* when the winner last sent its Assert */
	u64 answer_at; /* when it sends the one that it has put off */
	bool crossing; /* data set the last one off, so the rival's own may be under way */
	struct pim_leg *prev_winner, *next_winner;
};

/* An upstream neighbor: the RFC's RPF', or where the last Join went. Epoch 0 means none. */
struct pim_upstream {
	struct addr addr;
	u32 epoch;
	u8 slot;
	bool by_assert, recalled;
};

enum pim_register_state {
	PIM_REGISTER_NONE,
	PIM_REGISTER_JOIN,
	PIM_REGISTER_PRUNE,
	PIM_REGISTER_PENDING,
};

/* What becomes of a new source's datagrams, at the node that it sends to. */
enum pim_first {
	PIM_FIRST_FORWARDED,
	PIM_FIRST_WITHHELD, /* nobody wants them yet */
	PIM_FIRST_RELEASED, /* a border does, and those that were withheld follow */
};

/* What pim_evaluate() works out. */
struct pim_view {
	u64 members;	   /* who wants this entry itself, without inheritance */
	u64 joins, pruned; /* joins(), prunes(S,G,rpt) */
	u64 include, lost; /* pim_include(), lost_assert() */
	u64 immediate, shared,
		olist; /* immediate_olist(), inherited_olist(S,G,rpt), the one in use */
	u64 could_assert, tracking;
	struct pim_upstream upstream;
	u32 preference, metric;
	u32 rank; /* of the claim that it should make */
	u8 rpf;	  /* RPF_interface() */
	u8 input; /* where data is accepted */
	bool on_link, attached, announced;
	bool stray;  /* its data comes from an edge on whose subnet it is not */
	bool wanted; /* somebody other than PIM wants the flow */
	bool feeds;  /* this node is the one that brings it into the domain */
	bool join_desired;
};

/* (*,G), or (S,G) and (S,G,rpt) together. */
struct pim_entry {
	struct mrh_flow_key key;
	struct pim *pim;
	struct pim_entry *group; /* itself for (*,G) */
	struct pim_entry *sources, *prev, *next, *next_dirty;
	struct pim_root *root; /* NULL for a group without an RP */
	struct pim_leg *legs;
	struct timer timer;
	bool dirty, foreign;
	struct pim_view view, settled;

	/* Of a group. */
	struct addr rp; /* stays set when the group loses its RP */
	bool is_rp, remap;
	u32 n_announced;
	u64 overheard; /* the last message in which another router pruned it */

	/* Of a source. While idle_at runs, it is taken to be sending. */
	u64 idle_at, poll_at, packets;
	u64 arrivals; /* where its data was seen */
	bool keepalive, spt, inherited;
	bool spt_proven; /* data has come by the source tree since spt was set */

	u32 host_input; /* the edge of an arrival from PIM_HOSTS, or 0 if it needs no check */
	u64 peek_at;
	bool peeks; /* a stray's next datagram is checked, as it may come from the right edge */

	u64 new_until; /* while this runs, it has only just begun to send */
	enum pim_first first;
	u32 n_held;

	bool joined, rpt_pruned, rpt_diverted;
	struct pim_upstream joined_to;
	u64 join_at, override_at;

	enum pim_register_state registering;
	u64 register_at;
	u64 sending_since, null_at;

	u32 claimed; /* the rank that other nodes were told */
	u64 claim_holds_at;

	u64 included, excluded; /* its wants in the flow table */
	u32 flow_flags;
	bool held;

	UT_hash_handle hh;
};

#define PIM_MAX_LEARNED 1024

struct pim_learned_rp {
	struct prefix groups;
	struct addr addr;
	u8 priority;
	u16 tag, holdtime;
	u64 expires;
};

struct pim_fragment {
	u8 *data;
	u32 len;
};

/* An administrative scope zone, or all of a family's groups. */
struct pim_zone {
	struct pim *pim;
	struct prefix groups;
	bool scoped;
	bool greeted; /* the last message was one for newcomers */
	struct addr bsr;
	u8 priority, hash_len;
	u16 tag;
	u64 bsr_expires;
	VEC(struct pim_learned_rp) rps;
	VEC(struct pim_fragment) fragments;
	struct timer timer;
	struct pim_zone *next;
};

static inline bool pim_is_group(const struct pim_entry *e)
{
	return e->group == e;
}

static inline bool pim_is_port(u8 slot)
{
	return slot < PIM_MAX_PORTS;
}

static inline u64 pim_link_bit(const struct pim_link *link)
{
	return PIM_BIT(link->port->slot);
}

/* NULL unless @slot is a port whose link of @addr's family is up. */
static inline struct pim_link *pim_link(const struct pim *pim, u8 slot, const struct addr *addr)
{
	struct pim_port *port = pim_is_port(slot) ? pim->ports[slot] : NULL;

	return port && port->links[!addr_is_v4(addr)].up ? &port->links[!addr_is_v4(addr)] : NULL;
}

static inline bool pim_has_outsiders(const struct pim_link *link)
{
	return link->outsiders.n || link->outsiders_until;
}

/* Whether a scope boundary keeps @group off this link. */
static inline bool pim_link_bounds(const struct pim_link *link, const struct addr *group)
{
	return link->pim->ops->bounded(link->pim, link->port->ifindex, group);
}

static inline u64 pim_hold_until(const struct pim *pim, u16 holdtime)
{
	return holdtime == PIM_HOLD_FOREVER ? TIMER_NEVER : pim->now + holdtime * 1000ULL;
}

static inline u64 pim_neighbor_expires(const struct pim_neighbor *n)
{
	return timer_is_set(&n->expiry) ? n->expiry.when : TIMER_NEVER;
}

#define pim_for_each_link(link, pim)                                                    \
	for (u32 link##_i = 0; link##_i < 2 * PIM_MAX_PORTS; link##_i++)                \
		for (struct pim_link *link =                                            \
			     (pim)->ports[link##_i / 2] ?                               \
				     &(pim)->ports[link##_i / 2]->links[link##_i % 2] : \
				     NULL;                                              \
		     link && link->up; link = NULL)

/* state.c */
u32 pim_random(struct pim *pim, u32 low, u32 high);
/* Has every entry looked at again soon, because something changed that any may depend on. */
void pim_sweep(struct pim *pim);
/* Asks for a sweep once the flow table has room again. */
void pim_await_room(struct pim *pim);
/* Whether the tables are so full that a new source may get no entry. */
bool pim_is_full(const struct pim *pim);
void pim_memos_changed(struct pim *pim);
void pim_refuse(struct pim *pim, struct pim_refusal refusal);

/* link.c */
u8 pim_slot(const struct pim *pim, u32 ifindex); /* PIM_HOSTS if it is no PIM port */
bool pim_link_owns(const struct pim_link *link, const struct addr *addr);
struct pim_neighbor *pim_neighbor(const struct pim_link *link, const struct addr *addr);
struct addr *pim_secondary(struct pim_neighbor *n, const struct addr *addr);
/* The RFC's NBR(): finds a neighbor by its primary address or by any secondary one. */
struct pim_neighbor *pim_neighbor_at(const struct pim_link *link, const struct addr *addr);
const struct addr *pim_elect_dr(const struct pim_link *link, bool with_new);
void pim_link_reconsider(struct pim_link *link);

/* rpf.c */
struct pim_root *pim_root_get(struct pim *pim, const struct addr *addr);
void pim_root_put(struct pim *pim, struct pim_root *root);
struct pim_rpf pim_root_rpf(struct pim *pim, struct pim_root *root);
bool pim_owns(struct pim *pim, const struct addr *addr);
/* Whether the source of @e is an address that a sender on this interface may have. */
bool pim_source_is_at(const struct pim_entry *e, u32 ifindex);

/* rp.c */
enum pim_rp_origin {
	PIM_RP_NONE,
	PIM_RP_STATIC,
	PIM_RP_LEARNED,
	PIM_RP_EMBEDDED,
};

enum pim_rp_origin pim_rp_of(struct pim *pim, const struct addr *group, struct addr *rp);
bool pim_rp_is(struct pim *pim, const struct addr *group, const struct addr *addr);
bool pim_rp_is_here(struct pim *pim, const struct addr *group);
bool pim_zone_is_bounded(const struct pim_zone *zone, const struct pim_link *link);

/* entry.c */
struct pim_entry *pim_find(const struct pim *pim, const struct addr *source,
			   const struct addr *group);
/*
 * Finds or makes an entry, and marks it. Returns NULL at a limit. Entries that are made only
 * because data arrived (@for_data) may fill no more than half of the table.
 */
struct pim_entry *pim_get(struct pim *pim, const struct addr *source, const struct addr *group,
			  bool for_data);
bool pim_is_routed(const struct addr *source, const struct addr *group);
void pim_mark(struct pim_entry *e);
void pim_mark_sources(struct pim_entry *group);
/* Returns whether the @deadline has come, and if so stops it. */
bool pim_due(struct pim_entry *e, u64 *deadline);
struct pim_leg *pim_leg_find(const struct pim_entry *e, const struct pim_link *link);
struct pim_leg *pim_leg_get(struct pim_entry *e, struct pim_link *link);
void pim_assert_forget(struct pim_leg *leg);
void pim_leg_free(struct pim_leg *leg);
void pim_group_map(struct pim_entry *e);
void pim_entry_free(struct pim_entry *e);

#endif /* PIM_STATE_H */
