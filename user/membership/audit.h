/* SPDX-License-Identifier: GPL-2.0 */
/* What audit.c shares with local.c, and with the reader of the kernel's lists. */
#ifndef MEMBERSHIP_AUDIT_H
#define MEMBERSHIP_AUDIT_H

#include "kernel/joins.h"

/* Takes a fresh reading. The next one comes at about @next. */
void audit_joins(const struct joins *joins, u64 next);
/* Whether the last reading had more joins than can be read. */
bool audit_is_partial(void);

#endif /* MEMBERSHIP_AUDIT_H */
