/* SPDX-License-Identifier: GPL-2.0 */
/* The memberships that the agent holds for others, and the file that hands them to the next one. */
#ifndef HOST_RECORD_H
#define HOST_RECORD_H

#include "host/standin.h"
#include "kernel/record_file.h"

#define RECORD_MAX_GROUPS 4096

enum survivor_kind {
	SURVIVOR_EARLY,	   /* it joined on another interface, before there was an mrh0 */
	SURVIVOR_RESTORED, /* it joined on an earlier mrh0, whose index this one has */
	SURVIVOR_ORPHAN,   /* it joined on an interface whose index is gone */
	SURVIVOR_KINDS,
};

/* Which sockets may hold a group's memberships. The first that accounts for them is used. */
enum owner_clue {
	OWNERS_BOUND,	/* those that are bound to the group and have joined something */
	OWNERS_MEMBERS, /* those on the wildcard address too */
	OWNERS_ANY,	/* even those that have not joined: some other socket did that for them */
};

/* The sockets of one kind that have joined one group. */
struct survivor {
	enum survivor_kind kind;
	struct join join; /* as last seen; the index is that of the interface that was joined */
	u32 uncounted;	  /* restored: memberships that the kernel lacks without the stand-ins */
	enum owner_clue clue;

	/* The rest is not written. */
	struct standins standins;
	struct join filter; /* of the stand-ins, unless restored */
	int error;
	struct native *native;
	u32 heard_on; /* the edge whose datagrams need no copy to mrh0, or 0 */
};

struct cookies {
	u64 *at; /* ascending */
	u32 n, room;
};

struct host_record {
	u32 ifindex;  /* of mrh0 */
	bool deleted; /* mrh0 is gone, and every membership on it is listed */
	bool partial; /* some memberships found no room */
	VEC(struct survivor) survivors;
	struct cookies elders;	/* the sockets that are older than mrh0 */
	struct cookies sockets; /* those that were open at the last look */
	json_t *saved;		/* what the file holds, so that it is written only after a change */
};

/* @nl is any socket of the namespace. A file that is absent or spoiled reads as empty. */
void record_load(struct host_record *record, struct nl *nl);
/* Removes the file if there is nothing to hand on. */
void record_save(struct host_record *record, struct nl *nl);
void record_free(struct host_record *record);
void survivor_free(struct survivor *survivor);

void cookies_sort(struct cookies *cookies);
bool cookies_have(const struct cookies *cookies, u64 cookie);

#endif /* HOST_RECORD_H */
