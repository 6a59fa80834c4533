/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The protocol by which nodes know each other and tell each other what they want (docs/domain.md).
 * It does no I/O: packets and time come in as arguments, and go out through struct domain_ops.
 */
#ifndef DOMAIN_DOMAIN_H
#define DOMAIN_DOMAIN_H

#include "domain/advert.h"
#include "domain/learned.h"
#include "lib/timer.h"

#define DOMAIN_DEFAULT_HOLD 30
/* Above what a node's edges may hold by default, and below what all peers together may. */
#define DOMAIN_DEFAULT_LIMIT 210000

#define DOMAIN_COUNTERS(X)       \
	X(domain_rx)             \
	X(domain_tx)             \
	X(domain_hello_rx)       \
	X(domain_hello_tx)       \
	X(domain_unverified)     \
	X(domain_resyncs)        \
	X(domain_expired)        \
	X(domain_wants_refused)  \
	X(domain_held)           \
	X(domain_probes)         \
	X(domain_too_big)        \
	X(domain_drop_malformed) \
	X(domain_drop_unlisted)  \
	X(domain_drop_auth)      \
	X(domain_drop_replay)    \
	X(domain_drop_rate)      \
	X(domain_drop_overrun)   \
	X(domain_drop_transmit)  \
	X(domain_drop_held)

#define DOMAIN_COUNTER_FIELD(name) u64 name;

struct domain_counters {
	DOMAIN_COUNTERS(DOMAIN_COUNTER_FIELD)
};

/* How far this node has followed a peer's wants. */
struct peer_sync {
	u64 latest; /* the peer's version */
	u64 have;
	u64 base; /* its version when the copy began: earlier withdrawals are of no concern */
	bool begun;
	bool done;    /* the copy has caught up once */
	bool pulling; /* a request is under way */
	bool refused; /* some wants found no room */
	u64 retry_at; /* for those */
	u32 patience;
	struct timer timer;
};

/* Every other node of the configuration is one. */
struct peer {
	struct domain *domain;
	u16 id;
	struct addr sid;
	bool listed; /* only while the list is replaced */
	bool reachable;
	u64 reachable_at;
	u64 wrong_key_at; /* when a message in its name last failed the key; 0 for never */

	/* It is up once it has answered a challenge, which shows that its epoch is no replay. */
	bool up, left;
	u64 nonce, nonce_at;
	u32 challenges;
	struct timer challenge, expiry;

	u64 epoch, counter;
	u64 seen;		  /* bit n: counter - n has arrived */
	u64 stale, mark, mark_at; /* counters that it had reached a while ago */
	u64 heard_at;
	u8 flags;
	struct profile profile;

	struct peer_sync sync;
	struct learned learned;
	struct claim *claims;
	bool claims_doubted;
	u64 answer_rate, request_rate, ping_rate;
};

struct domain;

struct domain_ops {
	void (*send)(struct domain *domain, u32 audience, const void *data, size_t len);
	/* The nodes in AUDIENCE_ALL or AUDIENCE_LEARNERS may have changed. */
	void (*audience_changed)(struct domain *domain, u32 audience);
	/* It came up, went down, caught up, gained or lost its route, or set DOMAIN_F_SID_ONLY. */
	void (*peer_changed)(struct domain *domain, struct peer *peer, u64 now);
	/* A claim of a reachable peer is new or changed, or is DOMAIN_NO_CLAIM from now on. */
	void (*claim)(struct domain *domain, u16 node, const struct mrh_flow_key *key, u32 rank);
	/* A ping within the rate limit, or a pong. */
	void (*probe)(struct domain *domain, struct peer *peer, const struct domain_message *m,
		      u8 hop_limit);
};

struct domain_member {
	u16 id;
	struct addr sid;
	bool reachable;
};

struct domain {
	/* Given before domain_start(). The last five may change at any time. */
	const struct domain_ops *ops;
	struct timers *timers;
	struct flows *flows;
	struct domain_counters *counters;
	u16 id;
	struct addr sid;
	struct keyring keys;
	u16 hold;
	u32 limit; /* of wants per peer */
	struct profile profile;
	u8 traits; /* DOMAIN_F_SID_ONLY and DOMAIN_F_PIECES, for all that it sends */

	u64 epoch, counter;
	bool learning, recovering;
	VEC(struct peer *) peers; /* by id */

	struct timer status;
	u64 status_at;
	u32 status_gap;

	struct advert advert;
	struct timer push;
	u64 pushed, push_at;
	u32 reminders;
};

void domain_start(struct domain *domain, u64 now);
/* Leaves the flow table as it is. It can be started again, until advert_free(). */
void domain_stop(struct domain *domain, bool goodbye);

/* @members are in order of id, and may include this node. */
void domain_set_members(struct domain *domain, const struct domain_member *members, u32 n, u64 now);
/* Whether this node keeps its peers' wants. */
void domain_set_learning(struct domain *domain, bool learning, u64 now);
void domain_set_recovering(struct domain *domain, bool recovering, u64 now);
/* Tells all nodes soon, and a few times over, of a change in this node's status. */
void domain_announce(struct domain *domain, u64 now);
/* Call it from a flow_hook. */
void domain_wants_changed(struct domain *domain, const struct addr *group, u64 now);
void domain_claim_changed(struct domain *domain, const struct mrh_flow_key *key, u32 rank, u64 now);

void domain_receive(struct domain *domain, const struct envelope *envelope, u64 now);
/* Fills in the header of @m but for its type and its own flags. */
void domain_send(struct domain *domain, u32 audience, struct domain_message *m);

struct peer *domain_peer(const struct domain *domain, u16 id);
void domain_audience(const struct domain *domain, u32 audience, struct nodeset *nodes);
/*
 * Whether every reachable peer's wants are known, or it has been silent for @patience ms. With
 * @complete, a peer that is itself recovering does not count as known.
 */
bool domain_settled(const struct domain *domain, bool complete, u32 patience, u64 now);

/* What follows is for the protocol's own files. */

/* Milliseconds between two statuses, or two hellos. */
u32 domain_interval(const struct domain *domain);
/* What that is stretched to in a large domain. */
u32 domain_least_interval(const struct domain *domain);
/* Completes, writes and tags @m; returns the length. */
size_t domain_seal(struct domain *domain, struct domain_message *m, const struct addr *source,
		   const struct addr *destination, u8 buf[DOMAIN_MAX_MESSAGE]);
bool domain_authentic(const struct domain *domain, const struct domain_message *m,
		      const struct envelope *envelope);
void domain_send_status(struct domain *domain, u32 audience, u8 flags);
/* One event per @gap ms, after a burst; counts the others. */
bool domain_rate_allows(struct domain *domain, u64 *state, u32 gap, u32 burst, u64 now);

/* As for struct learned. */
u32 claims_apply(struct peer *peer, const struct record_block *block);
void claims_doubt(struct peer *peer);
void claims_sweep(struct peer *peer);
/* Reports them all as they stand, or as withdrawn, by whether the peer is now reachable. */
void claims_report(struct peer *peer);
void claims_free(struct peer *peer);

void sync_init(struct peer *peer);
/* Copies the peer's wants anew; those known stay in force meanwhile. */
void sync_begin(struct peer *peer, u64 now);
void sync_end(struct peer *peer);
void sync_receive(struct peer *peer, const struct domain_message *m, u64 now);

#endif /* DOMAIN_DOMAIN_H */
