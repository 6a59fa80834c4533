/* SPDX-License-Identifier: GPL-2.0 */
/* The agent's one PIM router. */
#ifndef PIM_SERVICE_H
#define PIM_SERVICE_H

#include "pim/pim.h"
#include "pim/store.h"

extern struct pim pim_router;
extern struct pim_store pim_store;

#endif /* PIM_SERVICE_H */
