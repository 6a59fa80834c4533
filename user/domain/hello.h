/* SPDX-License-Identifier: GPL-2.0 */
/* The link-local hello, which tells which node a next hop is. It does no I/O. */
#ifndef DOMAIN_HELLO_H
#define DOMAIN_HELLO_H

#include "domain/domain.h"

#define HELLO_HOP_LIMIT 255 /* RFC 5082: so it cannot have crossed a router */
#define HELLO_MAX_NEIGHBORS 1024
#define HELLO_MAX_STRANGERS 16

struct link_addresses {
	u32 n;
	struct addr at[HELLO_MAX_ADDRESSES]; /* the first is the link-local source of hellos */
};

struct hello_neighbor {
	u16 id;
	struct addr sid, source;
	struct link_addresses addresses;
	struct profile profile;
	u16 mtu;
	bool wrong_key;
	u64 epoch, counter;
	u64 heard_at, expires_at;
};

struct hello_neighbors {
	struct hello_neighbor *at;
	u32 n, room;
};

struct hello_link {
	/* Given before hello_start(). */
	struct domain *domain;
	void (*send)(struct hello_link *link, const void *data, size_t len);
	void (*changed)(struct hello_link *link); /* hello_identify() may answer otherwise */

	u16 mtu;
	struct link_addresses addresses;
	struct hello_neighbors neighbors;
	/* Heard but not believed, and kept only to say why. They never displace a neighbor. */
	struct hello_neighbors strangers;
	struct timer timer;
	u64 sent_at;
	u32 solicits; /* hellos still to send that ask for an answer */
};

/* ff02::6d72:6800 */
struct addr hello_group(void);

void hello_start(struct hello_link *link, u32 mtu, const struct link_addresses *addresses, u64 now);
void hello_stop(struct hello_link *link, bool goodbye);
/* The link, or the domain's profile, keys or members, changed. */
void hello_update(struct hello_link *link, u32 mtu, const struct link_addresses *addresses,
		  u64 now);
void hello_peer_changed(struct hello_link *link, const struct peer *peer, u64 now);
void hello_receive(struct hello_link *link, const struct envelope *envelope, u64 now);

/* The neighbor that has @address on this link, or 0. */
u16 hello_identify(const struct hello_link *link, const struct addr *address);
u32 hello_differences(const struct hello_link *link, const struct hello_neighbor *neighbor);

#endif /* DOMAIN_HELLO_H */
