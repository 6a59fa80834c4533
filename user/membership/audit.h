/* SPDX-License-Identifier: GPL-2.0 */
/* What audit.c shares with local.c, and with the reader of the kernel's lists. */
#ifndef MEMBERSHIP_AUDIT_H
#define MEMBERSHIP_AUDIT_H

#include "kernel/joins.h"

/* Takes a fresh reading. The next one comes at about @next. */
void audit_joins(const struct joins *joins, u64 next);
/* Sends the host a query that no socket answers. Returns 0 or -errno. */
int local_send_probe(int family);

#endif /* MEMBERSHIP_AUDIT_H */
