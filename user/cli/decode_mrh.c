// SPDX-License-Identifier: GPL-2.0
/* The MRH in a capture, read with the checks that the engines use. */
#include <mrh/tree.h>

#include "cli/decode.h"
#include "routes/steering.h"

static enum mrh_counter decode_bitstring(json_t *out, const struct mrh_hdr *mrh)
{
	u32 bsl = mrh_data_len(mrh) * 8, base = mrh->set * bsl;
	json_t *nodes = json_array();

	for (u32 id = base + 1; id <= base + bsl; id++) {
		if (mrh_bit_test(mrh->data, id, bsl))
			json_array_append_new(nodes, json_integer(id));
	}
	put_number(out, "bsl", bsl);
	put_number(out, "set", mrh->set);
	put(out, "nodes", nodes);
	if (bsl > MRH_MAX_BSL)
		return MRH_DROP_UNKNOWN_BSL;
	return json_array_size(nodes) ? MRH_OK : MRH_DROP_EMPTY_BITSTRING;
}

/*
 * Appends the subtree of @index to @tree, reading each vertex as its node would: from a copy of
 * the header that points at it. Blocks nest, so this visits no vertex twice.
 */
static bool subtree_read(struct mrh_hdr *copy, u32 index, u16 depth, struct tree *tree)
{
	const void *end = (u8 *)copy + mrh_len(copy);
	const struct mrh_vertex *vertex = mrh_vertex(copy, index, end);
	struct mrh_branch branch;

	copy->vertex = index;
	if (!vertex || !mrh_tree_branch(copy, end, ntohs(vertex->id), &branch))
		return false;
	tree->at[tree->n++] = (struct tree_vertex){ ntohs(vertex->id), depth };
	for (u32 i = 0; i < branch.count; i++) {
		if (!subtree_read(copy, branch.first + i, depth + 1, tree))
			return false;
	}
	return true;
}

static bool put_subtrees(json_t *out, const char *key, const struct mrh_hdr *mrh,
			 struct mrh_branch roots)
{
	struct tree *tree = xzalloc(sizeof(*tree) + MRH_MAX_VERTICES * sizeof(tree->at[0]));
	struct mrh_hdr *copy = xmemdup(mrh, mrh_len(mrh));
	bool sound = true;

	for (u32 i = 0; sound && i < roots.count; i++)
		sound = subtree_read(copy, roots.first + i, 0, tree);
	if (sound) {
		char *text = tree_format(tree);

		put_string(out, key, text);
		free(text);
	}
	free(copy);
	free(tree);
	return sound;
}

static enum mrh_counter decode_steering(json_t *out, const struct mrh_hdr *mrh, const void *end)
{
	struct mrh_branch root, addressed = { .first = mrh->vertex, .count = 1 };

	/* Only the addressed subtree decides the packet's fate. */
	if (mrh_tree_root(mrh, end, &root))
		put_subtrees(out, "tree", mrh, root);
	put_number(out, "vertex", mrh->vertex);
	return put_subtrees(out, "subtree", mrh, addressed) ? MRH_OK : MRH_DROP_BAD_TREE;
}

/* Leaves out padding. */
static void decode_tlvs(json_t *out, const struct mrh_hdr *mrh)
{
	const u8 *bytes = (const u8 *)mrh;
	json_t *tlvs = NULL;

	for (u32 at = mrh->tlv_offset * 4; at + 1 < mrh_len(mrh);
	     at += bytes[at] == MRH_TLV_PAD1 ? 1 : 2 + bytes[at + 1]) {
		if (bytes[at] == MRH_TLV_PAD1 || bytes[at] == MRH_TLV_PADN)
			continue;
		tlvs = tlvs ?: put_child(out, "tlvs", json_array());
		json_array_append_new(
			tlvs, json_pack("{si si}", "type", bytes[at], "length", bytes[at + 1]));
	}
}

static enum mrh_counter decode_payload(json_t *out, const struct ipv6hdr *ip6,
				       const struct mrh_hdr *mrh, const void *end)
{
	static const char *const forms[] = { [MRH_FORM_NATIVE] = "native",
					     [MRH_FORM_ENCAPSULATED] = "encapsulated",
					     [MRH_FORM_FRAGMENT] = "fragment" };
	struct mrh_datagram datagram = {};
	enum mrh_counter verdict;
	json_t *inner;
	u8 form;

	verdict = mrh_payload_read(ip6, mrh, (u8 *)mrh - (u8 *)ip6, end, &form, &datagram);
	put_string(out, "form", forms[form]);
	if (verdict == MRH_DROP_BAD_DATAGRAM || form == MRH_FORM_FRAGMENT)
		return verdict;
	inner = put_child(out, "datagram", json_object());
	put_addr(inner, "source", &datagram.key.source);
	put_addr(inner, "destination", &datagram.key.group);
	put_number(inner, "protocol", datagram.protocol);
	put_number(inner, "ttl", datagram.ttl);
	put_number(inner, "length", datagram.len);
	return verdict;
}

static enum mrh_counter decode_header(json_t *out, const struct ipv6hdr *ip6, u32 offset,
				      const u8 *end, struct mrh_params params)
{
	const struct mrh_hdr *mrh = mrh_at(ip6, offset, sizeof(*mrh), end);
	char mser[INET6_ADDRSTRLEN];
	enum mrh_counter verdict;
	bool bitstring;

	if (!mrh)
		return MRH_DROP_TRUNCATED;
	bitstring = mrh->type == params.type_bitstring;
	put_string(out, "subtype", bitstring ? "bitstring" : "steering");
	put_string(out, "mser", inet_ntop(AF_INET6, &mrh->mser, mser, sizeof(mser)));
	put_number(out, "subdomain", mrh->subdomain);
	put_number(out, "oam", ntohs(mrh->entropy) >> 14);
	put_number(out, "entropy", ntohs(mrh->entropy) & MRH_ENTROPY_MASK);

	/* A capture may be of any domain, so the header's own BSL and sub-domain stand. */
	params.bsl = mrh_data_len(mrh) * 8;
	params.subdomain = mrh->subdomain;
	verdict = mrh_check(ip6, mrh, end - (u8 *)mrh, &params);
	if (verdict)
		return verdict;
	verdict = bitstring ? decode_bitstring(out, mrh) : decode_steering(out, mrh, end);
	if (!mrh_tlvs_fit(mrh, end))
		return MRH_DROP_BAD_TLV;
	decode_tlvs(out, mrh);
	return verdict ?: decode_payload(out, ip6, mrh, end);
}

bool decode_mrh(json_t *out, const u8 *packet, size_t len, const struct mrh_params *params)
{
	const struct ipv6hdr *ip6 = (const struct ipv6hdr *)packet;
	struct mrh_place place;
	enum mrh_counter verdict;
	const u8 *end;

	if (packet[0] >> 4 != 6)
		return false;
	end = packet + min(len, sizeof(*ip6) + ntohs(ip6->payload_len));
	if (!mrh_find(ip6, end, params, MRH_OBSERVER, &place))
		return false;
	verdict = decode_header(put_child(out, "mrh", json_object()), ip6, place.offset, end,
				*params);
	if (verdict)
		put_string(out, "error", counter_names[verdict] + strlen("drop_"));
	return true;
}
