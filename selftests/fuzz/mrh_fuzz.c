// SPDX-License-Identifier: GPL-2.0
/* An IPv6 packet goes through the checks that all three engines share, both sub-types. */
#include <mrh/bitstring.h>
#include <mrh/tree.h>
#include <mrh/wrap.h>

#include "fuzz.h"

/* Plays every node that a copy reaches: no header may address one vertex twice. */
static void tree_follow(struct mrh_hdr *mrh, const void *end, u32 index, bool *reached)
{
	u32 vertices = mrh_data_len(mrh) / sizeof(struct mrh_vertex);
	const struct mrh_vertex *vertex = mrh_vertex(mrh, index, end);
	struct mrh_branch branch;

	must(!reached[index]);
	reached[index] = true;
	mrh->vertex = index;
	if (!vertex || !mrh_tree_branch(mrh, end, ntohs(vertex->id), &branch))
		return;
	must(branch.first > index && (u32)branch.first + branch.count <= vertices);
	for (u32 i = 0; i < branch.count; i++)
		tree_follow(mrh, end, branch.first + i, reached);
}

static void tree_try(struct mrh_hdr *mrh, const void *end)
{
	bool reached[256] = {}, from_root[256] = {};
	struct mrh_branch root;

	tree_follow(mrh, end, mrh->vertex, reached);
	if (!mrh_tree_root(mrh, end, &root))
		return;
	for (u32 i = 0; i < root.count; i++)
		tree_follow(mrh, end, root.first + i, from_root);
}

static void endpoint_try(struct ipv6hdr *ip6, const u8 *end, u32 offset, struct mrh_params params)
{
	struct mrh_hdr *mrh = mrh_at(ip6, offset, sizeof(*mrh), end);
	struct mrh_datagram datagram = {};
	u8 form;

	if (!mrh)
		return;
	params.bsl = mrh_data_len(mrh) * 8;
	if (mrh_check(ip6, mrh, end - (u8 *)mrh, &params) || !mrh_tlvs_fit(mrh, end))
		return;
	must(mrh->data + mrh_data_len(mrh) <= (u8 *)mrh + mrh_len(mrh));
	must((u8 *)mrh + mrh_len(mrh) <= end);
	if (mrh->type == params.type_steering)
		tree_try(mrh, end);
	if (mrh_payload_read(ip6, mrh, offset, end, &form, &datagram) || form == MRH_FORM_FRAGMENT)
		return;
	must(datagram.len + mrh_len(mrh) <= (size_t)(end - (u8 *)ip6));
	must(!addr_is_link_group(&datagram.key.group) && addr_is_routable(&datagram.key.source));
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct mrh_params params = { .type_bitstring = MRH_TYPE_BITSTRING,
				     .type_steering = MRH_TYPE_STEERING };
	struct ipv6hdr *ip6 = xmemdup(data, size);
	const u8 *end = (u8 *)ip6 + size;
	struct mrh_datagram datagram = {};
	struct mrh_place place;
	bool guarded;

	if (mrh_datagram_read(ip6, end, size, true, &datagram))
		must(datagram.len <= size);
	if (mrh_datagram_read(ip6, end, size, false, &datagram)) {
		end = (u8 *)ip6 + datagram.len;
		if (mrh_native_place(ip6, end, &place))
			must(place.offset <= datagram.len);
		guarded = mrh_find(ip6, end, &params, MRH_GUARD, &place);
		/* What an endpoint would act on, the guard on an edge must find. */
		if (mrh_find(ip6, end, &params, MRH_ENDPOINT, &place)) {
			must(guarded);
			endpoint_try(ip6, end, place.offset, params);
		}
	}
	free(ip6);
	return 0;
}
