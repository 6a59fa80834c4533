/* SPDX-License-Identifier: GPL-2.0 */
/* The site on mrh0, which follows the joins of this host's applications. */
#ifndef MEMBERSHIP_LOCAL_H
#define MEMBERSHIP_LOCAL_H

#include "membership/site.h"

/* @reset is called when the site has had to start afresh, and must lead to local_update(). */
int local_start(void (*reset)(void), struct error *err);
/* Follows mrh0 and the configuration. Returns 0 or -errno. */
int local_update(u64 now);
bool local_has_learned(void);
/* Sends the host a query that no socket answers. Returns 0 or -errno. */
int local_send_probe(int family);
void local_stop(void);

#endif /* MEMBERSHIP_LOCAL_H */
