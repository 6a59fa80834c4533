// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>

#include <mrh/tree.h>

#include "lib/nodeset.h"
#include "routes/tree.h"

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

static struct tree *tree_without(const struct tree *tree, u16 id)
{
	struct tree *rest = xzalloc(tree_size(tree));
	const struct tree_vertex *above = NULL;

	for (const struct tree_vertex *v = tree->at; v < tree->at + tree->n; v++) {
		if (above && v->depth <= above->depth)
			above = NULL;
		if (v->id == id)
			above = v;
		else
			rest->at[rest->n++] = (struct tree_vertex){ v->id, v->depth - !!above };
	}
	return rest;
}

/* What one header carries: a stretch of the tree, after the vertices that lead to its start. */
struct piece {
	struct tree_vertex at[MRH_MAX_VERTICES];
	u32 n, transit;
};

/* Returns where the next piece starts. */
static u32 piece_cut(struct piece *piece, const struct tree *tree, u32 start)
{
	u32 depth = tree->at[start].depth, end = min(tree->n, start + MRH_MAX_VERTICES - depth);

	/* Ending on an inner vertex would make it a leaf, which delivers even without a member. */
	while (end < tree->n && tree->at[end].depth > tree->at[end - 1].depth)
		end--;
	piece->transit = depth;
	piece->n = depth + end - start;
	memcpy(piece->at + depth, tree->at + start, (end - start) * sizeof(tree->at[0]));
	for (u32 i = start; depth; i--)
		if (tree->at[i - 1].depth < depth)
			piece->at[--depth] = tree->at[i - 1];
	return end;
}

/* Where the subtree of vertex @i ends. */
static u32 piece_skip(const struct piece *piece, u32 i)
{
	u32 end = i + 1;

	while (end < piece->n && piece->at[end].depth > piece->at[i].depth)
		end++;
	return end;
}

/* Writes the subtrees in [@from, @to) as the block that starts at @slot, and returns its end. */
static u32 piece_write(const struct piece *piece, u32 from, u32 to, struct mrh_vertex *out,
		       u32 slot)
{
	u32 next = slot;

	for (u32 i = from; i < to; i = piece_skip(piece, i))
		next++;
	for (u32 i = from; i < to; i = piece_skip(piece, i), slot++) {
		out[slot].id = htons(piece->at[i].id);
		out[slot].first = next;
		next = piece_write(piece, i + 1, piece_skip(piece, i), out, next);
		out[slot].end = next | (i < piece->transit ? MRH_VERTEX_TRANSIT : 0);
	}
	return next;
}

void tree_encode(const struct tree *tree, const struct mrh_params *params, struct dp_flow *flow)
{
	struct tree *rest = tree_without(tree, params->id);

	for (u32 start = 0; start < rest->n;) {
		struct mrh_hdr *mrh = &vec_push(&flow->headers)->mrh;
		struct piece piece = {};

		start = piece_cut(&piece, rest, start);
		mrh_init(mrh, params->type_steering, params->subdomain,
			 piece.n * sizeof(struct mrh_vertex));
		piece_write(&piece, 0, piece.n, (struct mrh_vertex *)mrh->data, 0);
	}
	free(rest);
}
