// SPDX-License-Identifier: GPL-2.0
#include <mrh/bitstring.h>

#include "lib/nodeset.h"
#include "lib/tree.h"

static int tree_syntax_error(const char *rest, struct error *err)
{
	if (!*rest)
		return error_set(err, "the tree ends too early; write it as in 2(3,4(5))");
	return error_set(err, "no tree at \"%.20s\"; write node ids from 1 to %d as in 2(3,4(5))",
			 rest, MRH_MAX_ID);
}

static int tree_scan(struct tree *tree, const char *p, struct error *err)
{
	u8 seen[MRH_MAX_ID / 8 + 1] = {};
	u16 depth = 0;

	for (;; p++) {
		const char *start = p;
		u16 id = node_id_scan(&p);

		if (!id)
			return tree_syntax_error(start, err);
		if (seen[id / 8] & 1 << id % 8)
			return error_set(err, "node %u is in the tree twice; name it once", id);
		if (tree->n == TREE_MAX_VERTICES)
			return error_set(err, "a tree has at most %d nodes; use `to` for more",
					 TREE_MAX_VERTICES);
		if (depth == TREE_MAX_DEPTH)
			return error_set(err,
					 "a tree is at most %d nodes deep; leave some hops out",
					 TREE_MAX_DEPTH);
		seen[id / 8] |= 1 << id % 8;
		tree->at[tree->n++] = (struct tree_vertex){ id, depth };
		if (*p == '(') {
			depth++;
			continue;
		}
		for (; *p == ')' && depth; p++)
			depth--;
		if (*p != ',')
			return *p || depth ? tree_syntax_error(p, err) : 0;
	}
}

struct tree *tree_parse(const char *text, struct error *err)
{
	size_t room = min(strlen(text), (size_t)TREE_MAX_VERTICES);
	struct tree *tree = xzalloc(sizeof(*tree) + room * sizeof(tree->at[0]));

	if (!tree_scan(tree, text, err))
		return xrealloc(tree, tree_size(tree));
	free(tree);
	return NULL;
}

char *tree_format(const struct tree *tree)
{
	char *text = xzalloc(tree->n * sizeof("65535()") + 1), *p = text;

	for (u32 i = 0; i < tree->n; i++) {
		bool last = i + 1 == tree->n;
		u32 depth = tree->at[i].depth, next = last ? 0 : tree->at[i + 1].depth;

		p += sprintf(p, "%u", tree->at[i].id);
		for (u32 level = depth; level > next; level--)
			*p++ = ')';
		if (!last)
			*p++ = next > depth ? '(' : ',';
	}
	return text;
}
