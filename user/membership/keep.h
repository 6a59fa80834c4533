/* SPDX-License-Identifier: GPL-2.0 */
/* The groups that this host's applications have joined on an edge itself. */
#ifndef MEMBERSHIP_KEEP_H
#define MEMBERSHIP_KEEP_H

#include "lib/addr.h"

void keep_start(void);
/* Call it before an edge's groups are joined, so that the kernel's reports of those are seen. */
void keep_listen(void);
void keep_edges_changed(void);
/* Whether an application of this host has joined the group on that edge itself. */
bool keep_holds(u32 ifindex, const struct addr *group);
void keep_stop(void);

#endif /* MEMBERSHIP_KEEP_H */
