/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The node table: which nodes the domain has, and their SIDs. Everything that needs to know asks
 * here, and nothing else cares where the list came from.
 */
#ifndef ROUTES_NODES_H
#define ROUTES_NODES_H

#include "lib/addr.h"

struct node {
	u16 id;
	struct addr sid;
};

/* Keep no pointer into it, since nodes_set() replaces it. All zeros is an empty table. */
struct nodes {
	struct node *at; /* by id, for vec_for_each() */
	struct node *by_sid;
	u32 n;
};

/* Copies @list, in which no id and no SID may appear twice. */
void nodes_set(struct nodes *nodes, const struct node *list, u32 n);
void nodes_free(struct nodes *nodes);

const struct node *nodes_find(const struct nodes *nodes, u16 id);
const struct node *nodes_find_sid(const struct nodes *nodes, const struct addr *sid);

#endif /* ROUTES_NODES_H */
