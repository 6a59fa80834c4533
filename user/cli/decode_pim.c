// SPDX-License-Identifier: GPL-2.0
/* PIM in a capture. */
#include "cli/decode.h"
#include "membership/bytes.h"
#include "pim/wire.h"

static void put_group(json_t *out, const struct pim_group *group)
{
	put_addr(out, "group", &group->addr);
	put_number(out, "mask_len", group->mask_len);
}

/* A router skips such a record, and acts on the message's others. */
static void put_if_ignored(json_t *record, bool bad)
{
	if (bad)
		put(record, "ignored", json_true());
}

static void decode_hello(json_t *out, const struct pim_message *m)
{
	json_t *options = put_child(out, "options", json_array());
	json_t *addresses = json_array();
	const struct pim_hello *hello = &m->hello;

	vec_for_each(type, &m->options)
		json_array_append_new(options, json_integer(*type));
	if (hello->has_holdtime)
		put_number(out, "holdtime", hello->holdtime);
	if (hello->has_prune_delay) {
		put(out, "tracking", json_boolean(hello->tracking));
		put_number(out, "propagation_delay", hello->propagation_delay);
		put_number(out, "override_interval", hello->override);
	}
	if (hello->has_priority)
		put_number(out, "dr_priority", hello->priority);
	if (hello->has_generation)
		put_number(out, "generation", hello->generation);
	put(out, "assert_packing", json_boolean(hello->packing));
	vec_for_each(address, &m->addresses)
		json_array_append_new(addresses, json_string(addr_str(address)));
	put(out, "addresses", addresses);
}

static void decode_register(json_t *out, const struct pim_message *m)
{
	put(out, "border", json_boolean(m->reg.border));
	put(out, "null", json_boolean(m->reg.null));
	put_addr(out, "group", &m->reg.key.group);
	put_addr(out, "source", &m->reg.key.source);
}

static void decode_register_stop(json_t *out, const struct pim_message *m)
{
	put_addr(out, "group", &m->stop.group);
	put_addr(out, "source", &m->stop.source);
}

static void decode_join_prune(json_t *out, const struct pim_message *m)
{
	json_t *joins, *prunes;

	put_addr(out, "upstream", &m->upstream);
	put_number(out, "holdtime", m->holdtime);
	put_number(out, "groups", m->groups);
	joins = put_child(out, "joins", json_array());
	prunes = put_child(out, "prunes", json_array());
	vec_for_each(join, &m->joins) {
		json_t *record = append_object(join->prune ? prunes : joins);

		put_group(record, &join->group);
		put_addr(record, "source", &join->source);
		put(record, "sparse", json_boolean(join->flags & PIM_SOURCE_SPARSE));
		put(record, "wildcard", json_boolean(join->flags & PIM_SOURCE_WILDCARD));
		put(record, "rpt", json_boolean(join->flags & PIM_SOURCE_RPT));
		put_if_ignored(record, join->bad);
	}
}

static void put_candidate(json_t *out, const struct pim_candidate *rp)
{
	put_addr(out, "rp", &rp->addr);
	put_number(out, "holdtime", rp->holdtime);
	put_number(out, "priority", rp->priority);
}

static void put_ranges(json_t *out, const struct pim_message *m)
{
	json_t *ranges = put_child(out, "ranges", json_array());

	vec_for_each(range, &m->ranges) {
		json_t *record = append_object(ranges), *rps;

		put_group(record, &range->group);
		if (m->type != PIM_BOOTSTRAP)
			continue;
		put_number(record, "rp_count", range->total);
		rps = put_child(record, "candidates", json_array());
		for (u32 i = 0; i < range->n; i++)
			put_candidate(append_object(rps), &m->rps.at[range->first + i]);
	}
}

static void decode_bootstrap(json_t *out, const struct pim_message *m)
{
	put_addr(out, "bsr", &m->bsr);
	put_number(out, "priority", m->bsr_priority);
	put_number(out, "tag", m->tag);
	put_number(out, "hash_mask_len", m->hash_len);
	put_ranges(out, m);
}

static void decode_candidate_rp(json_t *out, const struct pim_message *m)
{
	put_candidate(out, m->rps.at);
	put_ranges(out, m);
}

static void decode_assert(json_t *out, const struct pim_message *m)
{
	put_string(out, "form", pim_assert_form_names[m->form]);
}

static void put_route(json_t *out, const struct pim_assert *route)
{
	put_addr(out, "group", &route->group);
	put_addr(out, "source", &route->source);
	put(out, "rpt", json_boolean(route->rpt));
	put_number(out, "preference", route->preference);
	put_number(out, "metric", route->metric);
	put_if_ignored(out, route->bad);
}

static void put_asserts(json_t *out, const struct pim_message *m)
{
	json_t *asserts = put_child(out, "asserts", json_array());

	vec_for_each(each, &m->asserts)
		put_route(append_object(asserts), each);
}

static void decode_state_refresh(json_t *out, const struct pim_message *m)
{
	const struct pim_state_refresh *refresh = &m->refresh;

	put_route(out, &refresh->route);
	put_addr(out, "originator", &refresh->originator);
	put_number(out, "mask_len", refresh->mask_len);
	put_number(out, "ttl", refresh->ttl);
	put(out, "prune_indicator", json_boolean(refresh->flags & PIM_REFRESH_PRUNED));
	put(out, "prune_now", json_boolean(refresh->flags & PIM_REFRESH_PRUNE_NOW));
	put(out, "assert_override", json_boolean(refresh->flags & PIM_REFRESH_OVERRIDE));
	put_number(out, "interval", refresh->interval);
}

static void (*const bodies[])(json_t *out, const struct pim_message *m) = {
	[PIM_HELLO] = decode_hello,
	[PIM_REGISTER] = decode_register,
	[PIM_REGISTER_STOP] = decode_register_stop,
	[PIM_JOIN_PRUNE] = decode_join_prune,
	[PIM_BOOTSTRAP] = decode_bootstrap,
	[PIM_ASSERT] = decode_assert,
	[PIM_GRAFT] = decode_join_prune,
	[PIM_GRAFT_ACK] = decode_join_prune,
	[PIM_CANDIDATE_RP] = decode_candidate_rp,
	[PIM_STATE_REFRESH] = decode_state_refresh,
};

/* What the kernel does before the agent's socket sees a message, but for reassembly. */
struct envelope {
	struct addr from, to;
	size_t offset, total;
	u8 protocol;
	bool fragment;
};

static void envelope_read_ipv4(const u8 *packet, struct envelope *e)
{
	const struct iphdr *ip = (const struct iphdr *)packet;

	addr_set_v4(&e->from, ip->saddr);
	addr_set_v4(&e->to, ip->daddr);
	e->offset = max(ip->ihl * 4u, sizeof(*ip));
	e->total = ntohs(ip->tot_len);
	e->protocol = ip->protocol;
	e->fragment = ntohs(ip->frag_off) & (MRH_IP_MF | MRH_IP_OFFSET);
}

static void envelope_read_ipv6(const u8 *packet, size_t len, struct envelope *e)
{
	const struct ipv6hdr *ip6 = (const struct ipv6hdr *)packet;

	e->from.in6 = ip6->saddr;
	e->to.in6 = ip6->daddr;
	e->offset = sizeof(*ip6);
	e->total = sizeof(*ip6) + ntohs(ip6->payload_len);
	e->protocol = ip6->nexthdr;
	while (e->offset + 8 <= len && !e->fragment &&
	       (e->protocol == IPPROTO_HOPOPTS || e->protocol == IPPROTO_DSTOPTS ||
		e->protocol == IPPROTO_FRAGMENT)) {
		const u8 *ext = packet + e->offset;

		e->fragment = e->protocol == IPPROTO_FRAGMENT && field16(ext + 2);
		e->offset += e->protocol == IPPROTO_FRAGMENT ? 8 : (ext[1] + 1) * 8;
		e->protocol = ext[0];
	}
}

static void decode_message(json_t *out, json_t *fields, const struct pim_message *m)
{
	if (m->version != PIM_VERSION)
		return;
	put_string(fields, "type", pim_type_name(m->type));
	if (!m->complete || m->type >= ARRAY_SIZE(bodies))
		return;
	bodies[m->type](fields, m);
	if (m->type == PIM_ASSERT)
		put_asserts(out, m);
}

bool decode_pim(json_t *out, const u8 *packet, size_t len)
{
	struct pim_message message;
	struct envelope e = {};
	enum pim_fault fault;
	json_t *fields;

	if (packet[0] >> 4 == 4)
		envelope_read_ipv4(packet, &e);
	else
		envelope_read_ipv6(packet, len, &e);
	if (e.protocol != IPPROTO_PIM)
		return false;
	fields = put_child(out, "pim", json_object());
	if (e.fragment) {
		put_string(fields, "type", "fragment");
		return true;
	}
	len = min(len, e.total);
	e.offset = min(e.offset, len);
	fault = pim_parse(&e.from, &e.to, packet + e.offset, len - e.offset, &message);
	/* A message that is cut off between two records would pass for a whole one. */
	if (len < e.total) {
		fault = PIM_TRUNCATED;
		message.complete = false;
	}
	if (!fault && message.bad_records)
		fault = PIM_BAD_ADDRESS;
	decode_message(out, fields, &message);
	if (fault)
		put_string(out, "error", pim_fault_name(fault));
	pim_message_free(&message);
	return true;
}
