/* SPDX-License-Identifier: GPL-2.0 */
/* Sockets that join a group in the place of an application's. They receive nothing themselves. */
#ifndef HOST_STANDIN_H
#define HOST_STANDIN_H

#include "kernel/joins.h"

#define STANDINS_MAX 16384
#define STANDIN_SOURCES 10 /* the default of net.ipv4.igmp_max_msf */

struct standins {
	int *at;
	u32 n, room;
};

/*
 * Opens @n sockets, which together add @join's counts to the interface as nearly as @n allows.
 * Returns 0 or -errno; those that have joined stay open either way.
 */
int standins_open(struct standins *standins, u32 ifindex, const struct join *join, u32 n);
void standins_close(struct standins *standins);

#endif /* HOST_STANDIN_H */
