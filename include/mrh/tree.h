/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The steering sub-type, this project's own encoding (docs/wire.md).
 *
 * The header holds an array of vertices and the index of the one that the copy is addressed to.
 * A vertex owns the block [first, end) of the array: its children, then each child's block in
 * turn. The first child's block thus starts where the children end, which gives their number.
 */
#ifndef MRH_TREE_H
#define MRH_TREE_H

#include "header.h"

#define MRH_MAX_VERTICES 121 /* what a 7-bit TLV offset can span */

/* In @end. Another packet of a split tree delivers at this vertex, so this one must not. */
#define MRH_VERTEX_TRANSIT 0x80

struct mrh_vertex {
	__be16 id;
	__u8 first;
	__u8 end;
};

/* A node's share of a tree: its children are the vertices [first, first + count). */
struct mrh_branch {
	__u8 first;
	__u8 count;
	bool transit;
};

mrh_inline const struct mrh_vertex *mrh_vertex(const struct mrh_hdr *mrh, __u32 index,
					       const void *end)
{
	return mrh_at(mrh, sizeof(*mrh) + index * sizeof(struct mrh_vertex),
		      sizeof(struct mrh_vertex), end);
}

/*
 * Finds the children in the block [@first, @last), and checks that their blocks divide the rest
 * of it. As every node does so, no vertex is reached twice, whatever a header says.
 */
mrh_inline bool mrh_tree_children(const struct mrh_hdr *mrh, const void *end, __u32 first,
				  __u32 last, struct mrh_branch *branch)
{
	const struct mrh_vertex *child;
	__u32 next, stop;

	branch->first = first;
	branch->count = 0;
	if (first == last)
		return true;
	child = mrh_vertex(mrh, first, end);
	if (!child || child->first <= first || child->first > last)
		return false;
	next = stop = child->first;
	for (__u32 i = 0; i < MRH_MAX_VERTICES && first + i < stop; i++) {
		child = mrh_vertex(mrh, first + i, end);
		if (!child || child->first != next)
			return false;
		next = child->end & ~MRH_VERTEX_TRANSIT;
		if (next < child->first)
			return false;
	}
	branch->count = stop - first;
	return next == last;
}

/* At the sender, which is the root and has no vertex: its block is the whole array. */
mrh_inline bool mrh_tree_root(const struct mrh_hdr *mrh, const void *end, struct mrh_branch *branch)
{
	branch->transit = true;
	return mrh_tree_children(mrh, end, 0, mrh_data_len(mrh) / sizeof(struct mrh_vertex),
				 branch);
}

/* At node @id, for a header that passed mrh_check(). */
mrh_inline bool mrh_tree_branch(const struct mrh_hdr *mrh, const void *end, __u16 id,
				struct mrh_branch *branch)
{
	__u32 vertices = mrh_data_len(mrh) / sizeof(struct mrh_vertex), last;
	const struct mrh_vertex *self;

	if (mrh->vertex >= vertices)
		return false;
	self = mrh_vertex(mrh, mrh->vertex, end);
	if (!self || self->id != mrh_htons(id))
		return false;
	last = self->end & ~MRH_VERTEX_TRANSIT;
	if (self->first <= mrh->vertex || self->first > last || last > vertices)
		return false;
	branch->transit = self->end & MRH_VERTEX_TRANSIT;
	return mrh_tree_children(mrh, end, self->first, last, branch);
}

#endif /* MRH_TREE_H */
