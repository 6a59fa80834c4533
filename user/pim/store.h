/* SPDX-License-Identifier: GPL-2.0 */
/* The file in which PIM's memos wait for the next agent. */
#ifndef PIM_STORE_H
#define PIM_STORE_H

#include "pim/memo.h"

#define PIM_BOOT_ID_LEN 40

struct pim_store {
	char path[96];
	char boot[PIM_BOOT_ID_LEN];
	u64 namespace;
	int error; /* of the last write */
};

/* Names this network namespace's file in @folder, and removes others that have long expired. */
void pim_store_open(struct pim_store *store, const char *folder);
/* Returns false, and leaves @memos empty, if there is no file that can be trusted. */
bool pim_store_read(const struct pim_store *store, struct pim_memos *memos);
void pim_store_write(struct pim_store *store, const struct pim_memos *memos);
void pim_store_remove(const struct pim_store *store);

#endif /* PIM_STORE_H */
