/* SPDX-License-Identifier: GPL-2.0 */
/* Steering trees, and their text form 2(3,4(5)). */
#ifndef LIB_TREE_H
#define LIB_TREE_H

#include "lib/log.h"

#define TREE_MAX_VERTICES 4096
#define TREE_MAX_DEPTH 60 /* the hop limit of 64 allows little more */

struct tree_vertex {
	u16 id;
	u16 depth; /* 0 for a child of the sender */
};

/* The vertices in the order of the text: a vertex's subtree is the deeper ones that follow it. */
struct tree {
	u32 n;
	struct tree_vertex at[];
};

static inline size_t tree_size(const struct tree *tree)
{
	return sizeof(*tree) + tree->n * sizeof(tree->at[0]);
}

/* Either may be NULL. */
static inline bool tree_equal(const struct tree *a, const struct tree *b)
{
	return a && b ? a->n == b->n && !memcmp(a, b, tree_size(a)) : a == b;
}

/* The caller frees the results. A repeated node is an error. */
struct tree *tree_parse(const char *text, struct error *err);
char *tree_format(const struct tree *tree);

#endif /* LIB_TREE_H */
