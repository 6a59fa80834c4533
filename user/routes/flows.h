/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The flow table. Configuration and protocols each say who wants what; the table merges that into
 * the data plane's (S,G) and (*,G) entries. It does no I/O but through the data plane.
 */
#ifndef ROUTES_FLOWS_H
#define ROUTES_FLOWS_H

#include <uthash.h>

#include <mrh/tree.h>

#include "dataplane/dataplane.h"
#include "lib/nodeset.h"
#include "routes/steering.h"

enum flow_owner {
	OWNER_STATIC,
	OWNER_MEMBERSHIP,
	OWNER_DOMAIN,
	OWNER_PIM,
};

enum target_kind {
	TARGET_PORT, /* id: an interface index, that of mrh0 for local sockets */
	TARGET_NODE, /* id: a node */
	TARGET_HOLD, /* no output: keeps the entry there for a flow_hook; id is the owner's own */
};

enum want_mode {
	WANT_NONE,
	WANT_INCLUDE,
	WANT_EXCLUDE, /* in (S,G): leaves S out of this owner's (*,G) want for this target */
};

struct want {
	u32 id;
	u8 kind;  /* enum target_kind */
	u8 owner; /* enum flow_owner */
	u8 mode;  /* enum want_mode */
};

struct wants {
	struct want *at;
	u32 n, room;
};

/* Read-only outside flows.c. A group with any entry has a (*,G) one, if only as the list head. */
struct flow {
	struct mrh_flow_key key;
	struct wants wants;   /* its own, without what it inherits */
	struct tree *tree;    /* replaces the nodes, here and in the group's (S,G) entries */
	struct flow *group;   /* the (*,G) entry; itself for that one */
	struct flow *sources; /* in (*,G): the (S,G) entries, a utlist DL list */
	struct flow *prev, *next, *next_dirty;
	bool dirty, installed, frozen;
	bool changed, refused;
	UT_hash_handle hh;
};

/* An entry on its way to the data plane. */
struct flow_draft {
	const struct flow *flow;
	struct mrh_flow_rule rule; /* starts as MRH_FLOW_FROM_CORE | MRH_FLOW_FROM_EDGES */
	VEC(u32) outputs;
	struct nodeset nodes;
	const struct tree *tree;
	u32 mtu;     /* as in struct dp_flow */
	bool absent; /* a hook sets it to have no entry in the data plane */
};

/* Embed it; both functions are optional. */
struct flow_hook {
	int order; /* lower ones adjust first: PIM at 10, scope boundaries at 20 */
	/* Before a commit: wants of @group changed. It may call flows_want(). */
	void (*changed)(struct flow_hook *hook, const struct addr *group);
	/* Has the last word on an entry. It must not change the table. */
	void (*adjust)(struct flow_hook *hook, struct flow_draft *draft);
	struct flow_hook *next;
};

struct flows {
	struct dataplane *dp;
	struct mrh_params params;
	struct flow *table, *dirty;
	struct flow_hook *hooks;
	u32 reserve;	    /* entries that only the nodes' own groups may take */
	u32 max_header_len; /* of the trees */
	u64 refused;	    /* entries that the table or the data plane had no room for */
	bool retry;
	u32 trees[MRH_MAX_VERTICES + 1]; /* how many there are, by the vertices in one header */
};

void flows_add_hook(struct flows *flows, struct flow_hook *hook);
void flows_del_hook(struct flows *flows, struct flow_hook *hook);

/*
 * Sets what one owner wants for one target; @source is &addr_any for (*,G). Returns 0, or -ENOSPC
 * where the table is full. The agent commits before it next sleeps.
 */
int flows_want(struct flows *flows, const struct addr *source, const struct addr *group,
	       struct want want);
/* For one more entry of any kind. */
bool flows_have_room(const struct flows *flows);
/* Copies @tree; NULL removes it. */
int flows_set_tree(struct flows *flows, const struct mrh_flow_key *key, const struct tree *tree);

/* A hook would now adjust this entry otherwise. For (*,G), so too the group's (S,G) entries. */
void flows_touch(struct flows *flows, const struct addr *source, const struct addr *group);
void flows_touch_all(struct flows *flows);

const struct flow *flows_find(const struct flows *flows, const struct addr *source,
			      const struct addr *group);
/* Appends the WANT_INCLUDE wants that hold for @flow, those inherited from (*,G) among them. */
void flow_effective_wants(const struct flow *flow, struct wants *wants);

/* What the data plane gets for @flow; false if it gets no entry. Free the draft either way. */
bool flows_draft(const struct flows *flows, const struct flow *flow, struct flow_draft *draft);
void flow_draft_free(struct flow_draft *draft);

void flows_commit(struct flows *flows);
/* Tries the entries again that the data plane refused. */
void flows_retry(struct flows *flows);

/* After a crash: leaves the groups that the data plane holds as they are, until flows_thaw(). */
void flows_freeze(struct flows *flows);
void flows_thaw(struct flows *flows);

void flows_free(struct flows *flows);

#endif /* ROUTES_FLOWS_H */
