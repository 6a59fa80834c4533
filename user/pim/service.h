/* SPDX-License-Identifier: GPL-2.0 */
/* The agent's one PIM router. */
#ifndef PIM_SERVICE_H
#define PIM_SERVICE_H

#include "pim/pim.h"
#include "pim/store.h"

extern struct pim pim_router;

/* persist.c */
extern struct pim_store pim_store;

/* Gives @pim what the last agent kept. Returns whether there was a sound file. */
bool pim_persist_start(struct pim *pim);
void pim_persist_soon(struct pim *pim);
/* Writes the file a last time. @forwards says whether the data plane stays. */
void pim_persist_stop(struct pim *pim, bool forwards);

#endif /* PIM_SERVICE_H */
