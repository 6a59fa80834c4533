/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An event only changes an entry's state and marks the entry. pim_settle() then works out RFC
 * 7761's macros anew, and each state machine compares them with what it last did. That way, no
 * transition of the form "X becomes true" can be missed.
 */
#ifndef PIM_SETTLE_H
#define PIM_SETTLE_H

#include "pim/machines.h"

void pim_settle_init(struct pim *pim);
void pim_settle(struct pim *pim);
void pim_entries_leave(struct pim_link *link);
void pim_entries_free(struct pim *pim, bool withdraw);

#endif /* PIM_SETTLE_H */
