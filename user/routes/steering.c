// SPDX-License-Identifier: GPL-2.0
#include <mrh/tree.h>

#include "routes/steering.h"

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
