/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Which of the nodes on a LAN without PIM forwards. The querier election cannot tell: a switch may
 * win it, and its losers are silent. So each node sends Multicast Router Advertisements (RFC 4286),
 * which also keep snooping switches sending it all multicast, and names itself in a trailer. The
 * order is the querier election's. A quiet node must not look like a router, and sends the same
 * message as a beacon: an experimental IGMP type, which switches flood and ignore. No I/O.
 */
#ifndef MEMBERSHIP_ELECTION_H
#define MEMBERSHIP_ELECTION_H

#include "lib/timer.h"
#include "membership/wire.h"

#define ELECTION_MAX_PEERS 16
#define ELECTION_ANSWER_MS 500 /* by then, a peer that is there has been heard */
#define IGMP_ADVERTISEMENT 0x30
#define IGMP_TERMINATION 0x32
#define IGMP_BEACON 0xf0
#define IGMP_LAST_BEACON 0xf2

struct candidate {
	u16 node;
	u32 tag; /* a digest of the node's SID, which tells domains apart */
	u32 ifindex;
	bool connected;	   /* it has a route to another node */
	bool ready;	   /* it knows the LAN's groups */
	struct addr addr4; /* any, where it has none */
	struct addr addr6;
	bool quiet;    /* it sends beacons instead of advertisements */
	bool upstream; /* it is a proxy on this LAN */
	bool deaf;     /* its version does not know beacons */
};

struct election_peer {
	struct candidate is;
	u64 expires;
};

struct election;

struct election_ops {
	void (*send)(struct election *election, const struct addr *to, const void *packet,
		     size_t len);
	bool (*is_node)(struct election *election, u16 node, u32 tag);
	void (*standby_changed)(struct election *election);
	void (*peer_gone)(struct election *election, const struct candidate *peer, u64 now);
	void (*peer_met)(struct election *election, u64 now); /* optional */
};

struct election_params {
	bool enabled; /* without, it advertises a plain router and never stands by */
	u8 interval_s;
	u16 query_interval_s, robustness; /* for switches */
	bool cautious; /* at the start it stands by for a moment, until a peer can have answered */
};

/* Zero it, and set @ops and @timers. Set @standby where it is known to have stood by before. */
struct election {
	const struct election_ops *ops;
	struct timers *timers;
	bool standby;

	struct election_params params;
	struct candidate self;
	struct election_peer peers[ELECTION_MAX_PEERS];
	u32 n_peers;
	u32 repeats;
	u64 last_sent;
	u64 wait_until; /* for a peer that is thought to be there */
	bool running;
	struct timer advertise, expiry;
};

void election_configure(struct election *election, const struct election_params *params,
			const struct candidate *self, u64 now);
void election_start(struct election *election, u64 now);
/*
 * Call this when the link goes down. If the node has a peer, it stands by from then on, so that the
 * two do not both forward when the link returns.
 */
void election_suspend(struct election *election);
/* With @goodbye, a peer takes over at once. */
void election_stop(struct election *election, bool goodbye);

/* Takes an IPv4 packet. Returns false if it is damaged, or from a node of another domain. */
bool election_input(struct election *election, const void *packet, size_t len, u64 now);

/* Returns the forwarder, or NULL while this node waits for a peer that it has not heard yet. */
const struct candidate *election_winner(const struct election *election);

#endif /* MEMBERSHIP_ELECTION_H */
