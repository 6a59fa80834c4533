/* SPDX-License-Identifier: GPL-2.0 */
/* This host's group memberships, as /proc/net lists them. No firewall hides these. */
#ifndef KERNEL_JOINS_H
#define KERNEL_JOINS_H

#include "lib/addr.h"

/* The most joins or sources read from one file. The kernel takes quadratic time to print them. */
#define JOINS_MAX_LINES 16384

struct join_source {
	struct addr addr;
	u32 included, excluded; /* by how many sockets */
};

/* One group on one interface. Groups that mrh never forwards are left out. */
struct join {
	struct join_key {
		u32 ifindex;
		struct addr group;
	} key;
	u32 users;
	VEC(struct join_source) sources; /* ascending */
};

struct joins {
	struct join *at; /* sorted */
	u32 n, room;
	bool partial; /* there may be more groups and sources */
	bool sure;    /* it is whole, and did not change while it was read */
};

void joins_read(struct joins *joins);
/* Reads just the groups that are @wanted, without their sources, once and with no limit. */
void joins_read_groups(struct joins *joins, bool (*wanted)(const struct join_key *key));
void joins_free(struct joins *joins);
struct join *joins_find(const struct joins *joins, u32 ifindex, const struct addr *group);
bool joins_have_group(const struct joins *joins, const struct addr *group);
bool joins_would_list(const struct addr *group);
/* When to read them again, so that reading takes at most 1% of the time. */
u64 joins_next_reading(u64 started);

struct join_source *join_source(const struct join *join, const struct addr *addr);
/* Whether some socket takes any source. Where the counts leave that open, it is a guess. */
bool join_is_any_source(const struct join *join);
bool join_mode_is_open(const struct join *join);
/* Whether no socket takes @source, though some take any source. */
bool join_blocks(const struct join *join, const struct join_source *source);
/* The most sockets that include one source. */
u32 join_most_included(const struct join *join);
/* The filter of the interface (RFC 9776 3.2), as that of a single user. Free its sources. */
struct join join_merged(const struct join *join);
struct join join_copy(const struct join *join);
bool join_same_filter(const struct join *a, const struct join *b);

#endif /* KERNEL_JOINS_H */
