/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A survivor is a group's receivers that are older than mrh0. A stand-in is a socket of the agent
 * that joins on mrh0 in their place. survivors.c explains the scheme.
 */
#ifndef HOST_SURVIVORS_H
#define HOST_SURVIVORS_H

#include "agent/agent.h"
#include "host/record.h"
#include "host/sockets.h"

/* The host at the last look. */
struct host_view {
	struct agent *agent;
	struct joins joins; /* the last reading that had mrh0, for when somebody deletes it */
	struct udp_sockets sockets; /* read only while there are survivors */
};

extern struct host_record survivors;
extern struct host_view view;

/*
 * survivor.c. Adding or removing a survivor may move the others in memory. survivor_add() returns
 * NULL at the limit.
 */
struct survivor *survivor_find(enum survivor_kind kind, const struct addr *group);
struct survivor *survivor_add(enum survivor_kind kind, const struct join *join);
void survivor_remove(struct survivor *survivor);
void survivor_set_join(struct survivor *survivor, struct join join);
void survivor_choose_clue(struct survivor *survivor);
u32 survivor_count_owners(const struct survivor *survivor, const struct cookies *among);
/* Whether @socket may be one of those that @survivor stands for. */
bool survivor_may_own(const struct survivor *survivor, const struct udp_socket *socket);
/* Whether a socket that joined @group elsewhere gets what arrives on @ifindex. */
bool socket_overhears(const struct udp_socket *socket, const struct addr *group, u32 ifindex);
/* Brings the stand-ins of a survivor that is not a restored one up to date. */
void survivor_stand_in(struct survivor *survivor);

/* early.c */
extern struct flow_hook early_heard_hook;
bool join_is_early(const struct join *join);
/* Returns whether it is still joined. */
bool early_follow(struct survivor *survivor, u64 now);
void early_review_heard(struct survivor *survivor);

#endif /* HOST_SURVIVORS_H */
