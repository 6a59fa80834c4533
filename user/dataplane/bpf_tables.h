/* SPDX-License-Identifier: GPL-2.0 */
/* The banks of tables, which the programs read. */
#ifndef DATAPLANE_BPF_TABLES_H
#define DATAPLANE_BPF_TABLES_H

#include "dataplane/bpf_ports.h"

/* What was last set. All zeros is nothing. */
struct table_store {
	struct bank *bank;
	size_t bank_len; /* of the part in use */
	VEC(struct addr) addresses;
};

int tables_set(struct table_store *store, struct bpf_ports *ports, const struct dp_tables *tables,
	       struct error *err);
void table_store_free(struct table_store *store);

#endif /* DATAPLANE_BPF_TABLES_H */
