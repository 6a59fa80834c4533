/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The module's state, and what its files ask of each other.
 *
 * The packet path runs under RCU with bottom halves off. There skb->data is at the IP header, and a
 * function that returns nothing consumes its skb. Tables, hooks and memberships change under the
 * RTNL; flows and the engine itself under generic netlink's own mutex.
 */
#ifndef KMOD_MRH_H
#define KMOD_MRH_H

#include <linux/netdevice.h>
#include <linux/rhashtable-types.h>
#include <linux/skbuff.h>
#include <linux/xarray.h>
#include <net/dst_cache.h>
#include <net/genetlink.h>
#include <net/netns/generic.h>

#include <linux/netfilter.h>

#include <mrh/bitstring.h>
#include <mrh/flow.h>
#include <mrh/size.h>
#include <mrh/walk.h>
#include <uapi/linux/mrh.h>

#define MRH_PORT_ALL                                                                        \
	(MRH_PORT_CORE | MRH_PORT_EDGE | MRH_PORT_LOCAL | MRH_PORT_PIM | MRH_PORT_STANDBY | \
	 MRH_PORT_ASK | MRH_PORT_WATCH | MRH_PORT_SID_ONLY | MRH_PORT_STACKED)
#define MRH_FLOW_ALL                                                                    \
	(MRH_FLOW_FROM_CORE | MRH_FLOW_FROM_EDGES | MRH_FLOW_REGISTER | MRH_FLOW_KEEP | \
	 MRH_FLOW_HEARD)

#define MRH_QUIET_SLOTS 4096
#define MRH_PIECE_SLOTS 1024

/* Spares clearing a large variable on the packet path, where the kernel clears the stack. */
#ifndef __uninitialized
#define __uninitialized
#endif

/* In place of a hop, beside MRH_NO_HOP. */
#define MRH_NO_NODE (MRH_NO_HOP - 1) /* the domain has no such node */
#define MRH_SELF (MRH_NO_HOP - 2)    /* only in @direct */

struct mrh_stats {
	u64 counters[MRH_COUNTER_COUNT];
	u64 meters[MRH_MAX_METERS];
};

struct mrh_port {
	struct net_device *dev; /* NULL once it has gone */
	struct mrh_port_info info;
};

struct mrh_hop {
	struct in6_addr sid, gateway;
	int ifindex;
	u16 meter;
	u8 framing; /* enum mrh_framing_kind */
	bool cached;
	struct dst_cache route;
};

/* The bits of one set that go the same way: RFC 8279's forwarding bit mask. */
struct mrh_mask {
	u32 hop;
	__be32 bits[];
};

/* Replaced as a whole, so that a packet sees one state. */
struct mrh_tables {
	struct mrh_engine *engine;
	struct mrh_stats __percpu *stats;
	struct mrh_params params;
	u32 core_mtu, ways;
	u32 port_flags; /* of all ports together */

	u32 n_ids; /* all sets up to the last that has a node */
	DECLARE_BITMAP(sets, MRH_MAX_SETS);
	u32 *bift;   /* by way and id: where in @masks its mask starts */
	u32 *direct; /* by way and id: a hop */
	u32 *masks;
	struct mrh_hop *hops;
	u32 n_hops;
	struct in6_addr *sids; /* of the hops, sorted */

	struct mrh_port *local;
	u32 port_slots;		 /* a power of two, and more than twice the number of ports */
	struct mrh_port ports[]; /* open addressing by ifindex */
};

/* What is done with a flow's packets. Replaced as a whole. */
struct mrh_action {
	struct rcu_head rcu;
	struct mrh_flow_rule rule;
	u32 n_outputs, headers_len, longest_header;
	u32 mtu; /* for mrh_flow_mtu() */
	u8 *headers;
	u32 outputs[];
};

struct mrh_flow_stats {
	u64 packets, bytes;
};

struct mrh_flow {
	struct rhash_head node;
	struct mrh_flow_key key;
	struct mrh_action __rcu *action;
	struct mrh_flow_stats __percpu *stats;
	u32 index;
	struct rcu_head rcu;
};

/* An array of MRH_CMD_SET_TABLES, gathered from its attributes and messages. */
struct mrh_array {
	void *rows;
	u32 n, room;
};

struct mrh_draft {
	struct mrh_array ports, hops, nodes;
	u32 portid; /* who is sending it; 0 if nobody */
};

/* Exists from the first change in a namespace until MRH_CMD_FLUSH. */
struct mrh_engine {
	struct mrh_net *mn;
	struct mrh_stats __percpu *stats;
	struct rhashtable flows;
	struct xarray flow_list; /* an order for dumps that changes do not disturb */
	struct mrh_draft draft;

	spinlock_t pieces_lock;
	struct mrh_piece *pieces[MRH_PIECE_SLOTS];

	u32 seed;
	struct ratelimit_state errors;
	struct mrh_quiet {
		u32 hash, since;
	} quiet[MRH_QUIET_SLOTS];
};

struct mrh_members {
	struct xarray watchers; /* by netlink port */
	struct rb_root known;
	u32 count;
	u64 scan;
	struct addr *scratch; /* set while the hooks are registered */
	struct delayed_work work;
	unsigned long kicked;
};

struct mrh_net {
	struct mrh_tables __rcu *tables;
	struct net *net;
	struct mrh_engine *engine;
	struct xarray hooks; /* by ifindex */
	u32 listener;	     /* the netlink port that gets events, or 0 */
	struct mrh_members members;
};

/* A datagram on its way through a flow entry. */
struct mrh_job {
	const struct mrh_tables *t;
	struct mrh_datagram d;
	struct mrh_arrival from;
	u8 form;		/* in which it enters the domain */
	struct mrh_place place; /* of its MRH, in the native form */

	/* What mrh_job_admit() finds. Without @flow, an accepted datagram goes to the local port.
	 */
	enum mrh_counter refusal;
	const struct mrh_flow *flow;
	const struct mrh_action *action;
	u8 event;

	u32 receivers;
	u32 narrowest; /* the least MTU that it did not fit, or 0 */
};

extern unsigned int mrh_net_id;
extern struct genl_family mrh_family;

static inline struct mrh_net *mrh_pernet(const struct net *net)
{
	return net_generic(net, mrh_net_id);
}

static inline void mrh_count(const struct mrh_tables *t, enum mrh_counter counter)
{
	this_cpu_inc(t->stats->counters[counter]);
}

static inline void mrh_drop(const struct mrh_tables *t, struct sk_buff *skb, enum mrh_counter why)
{
	mrh_count(t, why);
	kfree_skb(skb);
}

/* A function, as net_xmit_eval() evaluates its argument twice. */
static inline bool mrh_was_sent(int result)
{
	return !net_xmit_eval(result);
}

static inline u32 mrh_port_slot(const struct mrh_tables *t, u32 ifindex)
{
	u32 slot = ifindex & (t->port_slots - 1);

	while (t->ports[slot].info.ifindex && t->ports[slot].info.ifindex != ifindex)
		slot = (slot + 1) & (t->port_slots - 1);
	return slot;
}

/* Never NULL: an interface that is no port has no flags. */
static inline const struct mrh_port *mrh_port(const struct mrh_tables *t, u32 ifindex)
{
	return &t->ports[mrh_port_slot(t, ifindex)];
}

static inline struct mrh_hdr *mrh_hdr(const struct sk_buff *skb, u32 offset)
{
	return (struct mrh_hdr *)(skb->data + offset);
}

/* Ours to write to and to send on; NULL, and counted, if memory ran out. */
static inline struct sk_buff *mrh_copy(const struct mrh_tables *t, struct sk_buff *skb)
{
	skb = pskb_copy(skb, GFP_ATOMIC);
	if (unlikely(!skb))
		mrh_count(t, MRH_DROP_NO_MEMORY);
	return skb;
}

/* device.c */
extern struct rtnl_link_ops mrh_link_ops;

/* egress.c */
bool mrh_egress_is_wanted(const struct mrh_tables *t, const struct sk_buff *skb, u32 offset);
void mrh_egress(const struct mrh_tables *t, struct sk_buff *skb, struct mrh_place place,
		bool if_member);

/* engine.c */
struct mrh_engine *mrh_engine_get(struct mrh_net *mn);
void mrh_engine_stop(struct mrh_net *mn);
void mrh_engine_free(struct mrh_net *mn);

/* events.c */
struct mrh_event {
	enum mrh_event_type type;
	u32 input, value;
	const struct mrh_flow_key *key;
};

bool mrh_event_send(const struct mrh_tables *t, const struct mrh_event *event,
		    const struct sk_buff *skb, u32 len);
void mrh_event_send_quietly(const struct mrh_tables *t, const struct mrh_event *event,
			    const struct sk_buff *skb, u32 len);
void mrh_event_error(const struct mrh_tables *t, const struct mrh_event *event,
		     const struct sk_buff *skb);

/* flows.c */
extern struct kmem_cache *mrh_flow_cache;

int mrh_flows_init(struct mrh_engine *engine);
void mrh_flows_free(struct mrh_engine *engine);
struct mrh_flow *mrh_flow_find(struct mrh_engine *engine, const struct mrh_flow_key *key);
int mrh_flow_set(struct mrh_engine *engine, const struct mrh_flow_key *key, struct genl_info *info);
void mrh_flow_del(struct mrh_engine *engine, struct mrh_flow *flow);

/* forward.c */
bool mrh_is_wanted(const struct mrh_tables *t, const struct mrh_datagram *d);
void mrh_job_admit(struct mrh_job *job);
bool mrh_outputs(struct mrh_job *job, struct sk_buff *skb, bool piece, bool last);
void mrh_forward(struct mrh_job *job, struct sk_buff *skb);

/* fragment.c */
void mrh_oversize(struct mrh_job *job, const struct sk_buff *skb, u32 flow_mtu);

/* reassemble.c */
struct sk_buff *mrh_reassemble(const struct mrh_tables *t, struct sk_buff *skb, u32 offset);
void mrh_pieces_expire(struct mrh_engine *engine);
void mrh_pieces_free(struct mrh_engine *engine);

/* ingress.c */
bool mrh_ingress(const struct mrh_tables *t, struct sk_buff *skb, u32 input);
void mrh_into_domain(const struct mrh_job *job, struct sk_buff *skb, u8 nexthdr);

/* members.c */
extern struct kmem_cache *mrh_member_cache;

int mrh_members_cache_create(void);
void mrh_members_init(struct mrh_members *members);
void mrh_members_kick(struct mrh_members *members);
void mrh_members_unwatch(struct mrh_members *members, u32 portid);
void mrh_members_stop(struct mrh_net *mn);
int mrh_members_dump_start(struct netlink_callback *cb);
int mrh_members_dump(struct sk_buff *msg, struct netlink_callback *cb);

/* packet.c */
bool mrh_pull_headers(struct sk_buff *skb);
bool mrh_locate(const struct mrh_tables *t, struct sk_buff *skb, enum mrh_seeker seeker,
		struct mrh_place *place);
enum mrh_counter mrh_guard(const struct mrh_tables *t, struct sk_buff *skb);
struct sk_buff *mrh_segment(const struct mrh_tables *t, struct sk_buff *skb);
int mrh_claim(struct sk_buff *skb, u32 len);
struct sk_buff *mrh_alloc(const struct sk_buff *like, u32 len);

/* This may write anywhere in the packet, so it comes before the checks. */
static inline int mrh_finish_checksum(struct sk_buff *skb)
{
	return unlikely(skb->ip_summed == CHECKSUM_PARTIAL) ? skb_csum_hwoffload_help(skb, 0) : 0;
}

/* receive.c */
int mrh_hooks_add(struct mrh_net *mn, const struct mrh_tables *t);
unsigned int mrh_stacked_hook(void *priv, struct sk_buff *skb, const struct nf_hook_state *state);
void mrh_hooks_sync(struct mrh_net *mn, const struct mrh_tables *t);

/* replicate.c */
void mrh_transit(const struct mrh_tables *t, struct sk_buff *skb, struct mrh_place place);
void mrh_originate(const struct mrh_tables *t, struct sk_buff *skb, u32 offset);

/* tables.c */
int mrh_tables_set(struct mrh_engine *engine, struct genl_info *info);
bool mrh_sid_is_known(const struct mrh_tables *t, const struct in6_addr *sid);
void mrh_tables_free(struct mrh_tables *t);
void mrh_tables_forget(struct mrh_net *mn, const struct net_device *dev);
void mrh_draft_free(struct mrh_draft *draft);

#endif /* KMOD_MRH_H */
