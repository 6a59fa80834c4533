/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The two sub-types, for both engines: which neighbors a header needs, and what each copy says.
 * Nothing outside this file reads a bitstring or a tree.
 */
#ifndef BPF_WALK_H
#define BPF_WALK_H

#include "maps.h"

/* For an argument that a caller gives as a literal NULL. The verifier must see no such test. */
#define is_absent(pointer) (__builtin_constant_p(!(pointer)) && !(pointer))

mrh_inline void chunk_copy(void *to, const void *from, const void *mask, __u64 at)
{
#pragma clang loop unroll(full)
	for (int i = 0; i < CHUNK; i += 8)
		*(__u64 *)(to + at + i) =
			*(const __u64 *)(from + at + i) &
			(is_absent(mask) ? ~0ull : *(const __u64 *)(mask + at + i));
}

/*
 * Writes @len bytes, a multiple of 4, from @from to @to, under @mask if there is one. @limit is the
 * one of the two that is in a packet.
 */
mrh_inline bool bits_copy(void *to, const void *from, const void *mask, __u32 len, __u32 max_len,
			  const void *limit, const void *end)
{
	__u64 at;

	if (likely(len == CHUNK)) {
		if (!is_absent(end) && limit + CHUNK > end)
			return false;
		chunk_copy(to, from, mask, 0);
		return true;
	}
#pragma clang loop unroll(disable)
	for (at = 0; at + CHUNK <= max_len && at + CHUNK <= len; at += CHUNK) {
		if (!is_absent(end) && limit + at + CHUNK > end)
			return false;
		chunk_copy(to, from, mask, at);
	}
#pragma clang loop unroll(disable)
	for (int i = 0; i < CHUNK / 4 && at < len && at + 4 <= max_len; i++, at += 4) {
		if (!is_absent(end) && limit + at + 4 > end)
			return false;
		*(__u32 *)(to + at) = *(const __u32 *)(from + at) &
				      (is_absent(mask) ? ~0u : *(const __u32 *)(mask + at));
	}
	return true;
}

mrh_inline bool walk_done(const struct walk *walk)
{
	return walk->next >= walk->stop;
}

mrh_inline __u32 walk_way(const struct bank *bank, __be16 entropy)
{
	return bank->ways > 1 ? mrh_way(entropy, bank->params.id, bank->ways) : 0;
}

mrh_inline const struct row *bift_row(const struct bank *bank, __u32 copy)
{
	return (const struct row *)settled(&bank->bift[wrap(copy, BIFT_SIZE)]);
}

mrh_inline __u32 bift_cell(const struct bank *bank, __u32 cells, __u64 index)
{
	return *(const __u32 *)bift_row(bank, cells + index * sizeof(__u32));
}

/* Whether @sid, the source of an MRH on a @port that is an edge too, is that of a known node. */
stage int sid_is_known(const struct bank *bank, const struct port_entry *port,
		       const struct addr *sid)
{
	__u32 bucket, at, end;

	if (!bank || !port || !sid)
		return false;
	bucket = sid_bucket(sid, port->sid_shift);
	at = bift_cell(bank, port->sids, bucket);
	end = bift_cell(bank, port->sids, bucket + 1);
	for (int i = 0; i < SIDS_PER_BUCKET && at < end; i++, at += sizeof(*sid))
		if (addr_equal((const struct addr *)bift_row(bank, at), sid))
			return true;
	return false;
}

mrh_inline bool is_from_a_node(const struct ipv6hdr *ip6, const struct bank *bank,
			       const struct port_entry *port)
{
	struct addr source __attribute__((aligned(8)));

	addr_copy(&source, &ip6->saddr);
	return sid_is_known(bank, port, &source);
}

/* The first word from chunk @chunk on that has a bit left, or walk->stop. */
stage int bitstring_search(struct walk *walk, __u64 chunk)
{
	if (!walk)
		return MAX_WORDS;
#pragma clang loop unroll(disable)
	for (int i = 0; i < MAX_CHUNKS && chunk * CHUNK_WORDS < walk->stop; i++, chunk++) {
		const __u64 *left = &walk->left[wrap(chunk, MAX_CHUNKS) * CHUNK_WORDS];

#pragma clang loop unroll(full)
		for (int word = 0; word < CHUNK_WORDS; word++)
			if (left[word])
				return chunk * CHUNK_WORDS + word;
	}
	return walk->stop;
}

/* The same, without a call where the bitstring is one chunk. */
mrh_inline __u32 bitstring_first(struct walk *walk, __u64 chunk)
{
	const __u64 *left = &walk->left[chunk * CHUNK_WORDS];

#pragma clang loop unroll(full)
	for (int word = 0; word < CHUNK_WORDS; word++)
		if (left[word])
			return chunk * CHUNK_WORDS + word;
	return likely(walk->stop == CHUNK_WORDS) ? CHUNK_WORDS : bitstring_search(walk, chunk + 1);
}

/* @end is NULL for a header that is not in a packet. */
mrh_inline enum mrh_counter bitstring_start(struct walk *walk, const struct bank *bank,
					    const struct mrh_hdr *mrh, const void *end,
					    __be16 entropy)
{
	__u32 cells = bank->set_cells[mrh->set], len = bank->params.bsl / 8;

	if (!cells)
		return MRH_DROP_UNKNOWN_SET;
	if (bank->ways > 1)
		cells += walk_way(bank, entropy) * bank->words * CELLS_PER_WORD * sizeof(__u32);
	walk->cells = cells;
	walk->stop = bank->words;
	walk->found = 0;
	walk->steering = false;
	if (len % CHUNK)
		__builtin_memset(&walk->left[wrap(len / CHUNK, MAX_CHUNKS) * CHUNK_WORDS], 0,
				 CHUNK);
	if (!bits_copy(walk->left, mrh->data, NULL, len, MRH_MAX_BSL / 8, mrh->data, end))
		return MRH_DROP_TRUNCATED;
	walk->next = bitstring_first(walk, 0);
	return walk_done(walk) ? MRH_DROP_EMPTY_BITSTRING : MRH_OK;
}

mrh_inline void chunk_clear(struct walk *walk, const struct row *row, __u64 chunk)
{
	const __u64 *mask = &row->mask[chunk * CHUNK_WORDS];
	__u64 *left = &walk->left[chunk * CHUNK_WORDS];

#pragma clang loop unroll(full)
	for (int word = 0; word < CHUNK_WORDS; word++)
		left[word] &= ~mask[word];
}

stage int bitstring_clear(struct walk *walk, const struct row *row)
{
	if (!walk || !row)
		return 0;
#pragma clang loop unroll(disable)
	for (__u64 chunk = 1; chunk < MAX_CHUNKS && chunk * CHUNK_WORDS < walk->stop; chunk++)
		chunk_clear(walk, row, chunk);
	return 0;
}

/* RFC 8279 6.5: the row of any bit that is set, whose mask then clears all that it serves. */
mrh_inline const struct row *bitstring_next(struct walk *walk, const struct bank *bank)
{
	__u64 word = wrap(walk->next, MAX_WORDS), chunk = word / CHUNK_WORDS;
	const struct row *row;

	walk->copy =
		bift_cell(bank, walk->cells, word * CELLS_PER_WORD + bit_slot(walk->left[word]));
	row = bift_row(bank, walk->copy);
	if (unlikely(row->wide))
		bitstring_clear(walk, row);
	chunk_clear(walk, row, chunk);
	walk->next = bitstring_first(walk, chunk);
	return row;
}

mrh_inline bool steering_start(struct walk *walk, const struct bank *bank,
			       const struct mrh_branch *branch, const void *children,
			       const void *end, __be16 entropy)
{
	walk->cells =
		bank->direct_cells + walk_way(bank, entropy) * bank->direct_ids * sizeof(__u32);
	walk->next = 0;
	walk->stop = branch->count;
	walk->first_child = branch->first;
	walk->found = 0;
	walk->steering = true;
	return bits_copy(walk->left, children, NULL, branch->count * sizeof(struct mrh_vertex),
			 MRH_MAX_VERTICES * sizeof(struct mrh_vertex), children, end);
}

mrh_inline const struct row *steering_next(struct walk *walk, const struct bank *bank)
{
	const struct mrh_vertex *children = (const struct mrh_vertex *)walk->left;
	__u32 id = mrh_ntohs(children[wrap(walk->next, 128)].id);
	__u32 row = id < bank->direct_ids ? bift_cell(bank, walk->cells, id) : ROW_UNKNOWN;

	walk->copy = row | (walk->first_child + walk->next++) << COPY_VERTEX_SHIFT;
	return bift_row(bank, row);
}

/* Whether any flow of this node might deliver for @mser. It spares transit two hash look-ups. */
mrh_inline bool may_be_member(const struct addr *mser)
{
	const struct root *root = lookup(&mrh1_root, 0);

	return mser->bytes[0] != 0xff ||
	       (root && root->members[wrap(member_slot(mser), MEMBER_SLOTS)]);
}

/* These two start on a header that arrived, and that passed mrh_check(). */
mrh_inline enum mrh_counter steering_receive(struct cpu *cpu, const struct bank *bank,
					     const struct mrh_hdr *mrh, const void *end)
{
	enum mrh_delivery delivery;
	struct mrh_branch branch;
	const void *children;

	if (!mrh_tree_branch(mrh, end, bank->params.id, &branch))
		return MRH_DROP_BAD_TREE;
	cpu->walk.first_child = branch.first;
	cpu->walk.stop = branch.count;
	forget_memory();
	branch.first = cpu->walk.first_child;
	branch.count = cpu->walk.stop;

	children = mrh->data + branch.first * sizeof(struct mrh_vertex);
	if (!steering_start(&cpu->walk, bank, &branch, children, end, mrh->entropy))
		return MRH_DROP_TRUNCATED;
	delivery = mrh_branch_delivery(&branch);
	cpu->job.from.if_member = delivery != MRH_DELIVER;
	if (delivery == MRH_DELIVER || (delivery && may_be_member(&mrh->mser)))
		cpu->walk.found = MRH_FOUND_SELF;
	return mrh_branch_check(&branch);
}

mrh_inline enum mrh_counter bitstring_receive(struct cpu *cpu, const struct bank *bank,
					      const struct mrh_hdr *mrh, const void *end)
{
	cpu->job.from.if_member = false;
	return bitstring_start(&cpu->walk, bank, mrh, end, mrh->entropy);
}

/* Starts on a header that this node is about to put on a datagram. */
stage int walk_start_built(struct cpu *cpu, const struct bank *bank,
			   const struct header_entry *header)
{
	const struct mrh_hdr *mrh;
	__be16 entropy;

	if (!cpu || !bank || !header)
		return MRH_DROP_NO_MEMORY;
	mrh = (const struct mrh_hdr *)header->bytes;
	entropy = mrh_htons(cpu->job.hash);
	if (header->children) {
		struct mrh_branch root = { .count = header->children };

		steering_start(&cpu->walk, bank, &root, mrh->data, NULL, entropy);
		return MRH_OK;
	}
	/* A reload changes the tables first, and then the flows. */
	if (mrh_data_len(mrh) * 8 != bank->params.bsl)
		return MRH_DROP_UNKNOWN_BSL;
	return bitstring_start(&cpu->walk, bank, mrh, NULL, entropy);
}

/* One step of a walk that is not done: a neighbor, or NULL for what is noted in walk->found. */
mrh_inline const struct row *walk_next(struct walk *walk, const struct bank *bank, bool steering)
{
	const struct row *row = steering ? steering_next(walk, bank) : bitstring_next(walk, bank);

	if (likely(!row->found))
		return row;
	walk->found |= row->found;
	return NULL;
}

/*
 * Makes the packet the copy for @row, but for its framing. @bits is the bitstring as it arrived, or
 * NULL in steering.
 */
mrh_inline bool copy_write(struct ipv6hdr *ip6, struct mrh_hdr *mrh, const void *end,
			   const struct row *row, const void *bits, __u32 copy)
{
	addr_copy(&ip6->daddr, &row->sid);
	if (is_absent(bits)) {
		mrh->vertex = copy >> COPY_VERTEX_SHIFT;
		return true;
	}
	return bits_copy(mrh->data, bits, row->mask, mrh_data_len(mrh), MRH_MAX_BSL / 8, mrh->data,
			 end);
}

mrh_inline void walk_count_drops(struct cpu *cpu)
{
	if (unlikely(cpu->walk.found > MRH_FOUND_SELF))
		mrh_walk_count(cpu->counters.values, cpu->walk.found);
}

#endif /* BPF_WALK_H */
