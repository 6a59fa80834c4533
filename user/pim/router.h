/* SPDX-License-Identifier: GPL-2.0 */
/* The router's own structure, and the operations through which it acts on the world. */
#ifndef PIM_ROUTER_H
#define PIM_ROUTER_H

#include "lib/timer.h"
#include "pim/build.h"
#include "pim/memo.h"
#include "pim/settings.h"
#include "routes/flows.h"
#include "routes/kernel.h"

#define PIM_NO_CLAIM UINT32_MAX

/* The first ones follow enum pim_fault. */
#define PIM_COUNTERS(X)                                 \
	X(RX, rx)                                       \
	X(DROP_TRUNCATED, drop_truncated)               \
	X(DROP_BAD_VERSION, drop_bad_version)           \
	X(DROP_BAD_CHECKSUM, drop_bad_checksum)         \
	X(DROP_BAD_FAMILY, drop_bad_family)             \
	X(DROP_BAD_COUNT, drop_bad_count)               \
	X(DROP_BAD_ADDRESS, drop_bad_address)           \
	X(DROP_UNKNOWN_TYPE, drop_unknown_type)         \
	X(DROP_NOT_NEIGHBOR, drop_not_neighbor)         \
	X(DROP_NOT_ALLOWED, drop_not_allowed)           \
	X(DROP_NEIGHBOR_LIMIT, drop_neighbor_limit)     \
	X(DROP_BAD_JOIN, drop_bad_join)                 \
	X(DROP_WRONG_RP, drop_wrong_rp)                 \
	X(DROP_REGISTER_REFUSED, drop_register_refused) \
	X(DROP_OFF_SUBNET, drop_off_subnet)             \
	X(DROP_BOOTSTRAP, drop_bootstrap)               \
	X(DROP_OVERRUN, drop_overrun)                   \
	X(STATE_LIMIT, state_limit)                     \
	X(FOREIGN_LIMIT, foreign_limit)                 \
	X(HELD, held)                                   \
	X(HELD_UNWANTED, held_unwanted)                 \
	X(HELD_LIMIT, held_limit)                       \
	X(TX, tx)                                       \
	X(TX_FAILED, tx_failed)                         \
	X(REGISTERS_RX, registers_rx)                   \
	X(REGISTERS_TX, registers_tx)                   \
	X(STOPS_RX, register_stops_rx)                  \
	X(STOPS_TX, register_stops_tx)                  \
	X(STOPS_LIMITED, register_stops_limited)

#define PIM_COUNTER_ENUM(id, name) PIMC_##id,

enum pim_counter {
	PIM_COUNTERS(PIM_COUNTER_ENUM) PIM_COUNTER_COUNT
};

struct pim_packet {
	u32 ifindex; /* 0 to send by the unicast routes */
	struct addr from, to;
	u8 tclass;
	const u8 *data; /* from the PIM header on */
	u32 len;
};

#define PIM_MAX_REFUSALS 16

/* A message that the configuration had this router turn down, kept for `mrh doctor`. */
struct pim_refusal {
	enum pim_type type;
	struct addr from;
	struct addr group, rp; /* that a Register or a Join names */
	u64 when;
};

struct pim;

struct pim_ops {
	bool (*send)(struct pim *pim, const struct pim_packet *packet);
	bool (*route)(struct pim *pim, const struct addr *to, struct route *route);
	/* Tells the domain's other nodes; they call pim_claim_heard(). See border.c. */
	void (*claim)(struct pim *pim, const struct mrh_flow_key *key, u32 rank);
	/* Whether a scope boundary keeps @group off this port. */
	bool (*bounded)(struct pim *pim, u32 ifindex, const struct addr *group);
	bool (*is_ssm)(struct pim *pim, const struct addr *group);
	/* Whether one of the interface's addresses has @source in its subnet. */
	bool (*on_subnet)(struct pim *pim, u32 ifindex, const struct addr *source);
	/* pim_memos_collect() would now give something else. Optional. */
	void (*memos_changed)(struct pim *pim);
	/* Whether MRH packets use this port too. Optional. */
	bool (*is_core)(struct pim *pim, u32 ifindex);
};

/* The members are grouped by the file that keeps them. All four timers fire in settle.c. */
struct pim {
	/* Given by the caller. */
	const struct pim_ops *ops;
	struct timers *timers;
	struct flows *flows;
	unsigned short seed[3];
	bool newcomer;	     /* until pim_domain_known(), it feeds the domain nothing */
	struct addr address; /* for IPv6 Registers, where no PIM link has a routable one */
	u32 local_ifindex;   /* of mrh0 */

	struct pim_settings settings;
	u64 now;
	u64 counters[PIM_COUNTER_COUNT];
	struct pim_buffer out; /* the message that is being written */

	/* state.c */
	struct timer sweep, room;
	u64 next_sweep;
	struct pim_refusal refusals[PIM_MAX_REFUSALS];

	/* rpf.c */
	struct pim_root *roots;
	bool routes_changed;

	/* entry.c */
	struct pim_entry *entries, *dirty_groups, *dirty_sources;
	struct timer settle;
	u32 n_foreign;
	bool state_refused; /* since an entry was last freed */

	/* border.c */
	struct pim_claims *claims;
	u32 border_rank; /* that other nodes were told */
	bool is_proxy;	 /* an upstream edge of this node takes what the domain sends */

	/* bootstrap.c */
	struct pim_zone *zones;
	u32 n_learned;

	/* first.c */
	VEC(struct pim_held) held;
	u32 held_bytes;
	struct timer release;

	/* port.c */
	struct pim_port *ports[PIM_MAX_PORTS];
	u32 n_ports;

	/* rendezvous.c, for the rate limit of Register-Stops */
	u64 stops_second;
	u32 stops;

	bool asserts_wait;	  /* assert_queue.c */
	u32 epochs;		  /* neighbor.c */
	u64 message_serial;	  /* downstream.c */
	struct flow_hook hook;	  /* forward.c */
	struct pim_memos dormant; /* memo.c: those of links that are down */
};

#endif /* PIM_ROUTER_H */
