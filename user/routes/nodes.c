// SPDX-License-Identifier: GPL-2.0
#include "routes/nodes.h"

static int id_cmp(const void *a, const void *b)
{
	return cmp_int(((const struct node *)a)->id, ((const struct node *)b)->id);
}

static int sid_cmp(const void *a, const void *b)
{
	return addr_cmp(&((const struct node *)a)->sid, &((const struct node *)b)->sid);
}

void nodes_set(struct nodes *nodes, const struct node *list, u32 n)
{
	nodes_free(nodes);
	if (!n)
		return;
	*nodes = (struct nodes){ xmemdup(list, n * sizeof(*list)), xmemdup(list, n * sizeof(*list)),
				 n };
	qsort(nodes->at, n, sizeof(*list), id_cmp);
	qsort(nodes->by_sid, n, sizeof(*list), sid_cmp);
}

void nodes_free(struct nodes *nodes)
{
	free(nodes->by_sid);
	vec_free(nodes);
}

const struct node *nodes_find(const struct nodes *nodes, u16 id)
{
	return vec_search(nodes, &(struct node){ .id = id }, id_cmp);
}

const struct node *nodes_find_sid(const struct nodes *nodes, const struct addr *sid)
{
	const struct node key = { .sid = *sid };

	return nodes->n ? bsearch(&key, nodes->by_sid, nodes->n, sizeof(key), sid_cmp) : NULL;
}
