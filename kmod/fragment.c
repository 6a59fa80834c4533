// SPDX-License-Identifier: GPL-2.0
/*
 * Cutting up datagrams that do not fit (RFC 2473 7). The kernel's own code does not serve, since it
 * fragments only on the way out of a route.
 */
#include <linux/random.h>

#include "mrh.h"

/* A packet of @front_len bytes from @front, and then @len bytes from @offset in @skb. */
static struct sk_buff *mrh_part(const struct mrh_job *job, const struct sk_buff *skb,
				const void *front, u32 front_len, u32 offset, u32 len)
{
	struct sk_buff *part = mrh_alloc(skb, front_len + len);

	if (!part) {
		mrh_count(job->t, MRH_DROP_NO_MEMORY);
		return NULL;
	}
	memcpy(part->data, front, front_len);
	skb_copy_bits(skb, offset, part->data + front_len, len);
	return part;
}

static void mrh_send_fragments(struct mrh_job *job, const struct sk_buff *skb,
			       const struct mrh_oversize *o)
{
	for (u32 at = o->start; at < skb->len; at += o->step) {
		u32 len = min(o->step, skb->len - at);
		struct sk_buff *part = mrh_part(job, skb, skb->data, o->start, at, len);

		if (!part)
			return;
		if (at > o->start)
			mrh_ipv4_blank_options(part->data, o->start);
		mrh_ipv4_fragment(ip_hdr(part), at - o->start, len);
		mrh_outputs(job, part, true, false);
		if (o->flow_mtu)
			mrh_into_domain(job, part, IPPROTO_IPIP);
		else
			consume_skb(part);
	}
}

/* Nothing else enters the domain in job->form afterwards, so the pieces may change that. */
static void mrh_send_pieces(struct mrh_job *job, const struct sk_buff *skb,
			    const struct mrh_oversize *o)
{
	__be32 id = (__force __be32)get_random_u32();

	job->form = MRH_FORM_FRAGMENT;
	for (u32 at = 0; at < skb->len; at += o->step) {
		u32 len = min(o->step, skb->len - at);
		struct mrh_frag_hdr frag = mrh_piece_header(&job->d, id, at, len);
		struct sk_buff *part = mrh_part(job, skb, &frag, sizeof(frag), at, len);

		if (!part)
			return;
		mrh_into_domain(job, part, IPPROTO_FRAGMENT);
	}
}

/* Serves the edges that the whole datagram did not fit, and with a @flow_mtu the domain too. */
void mrh_oversize(struct mrh_job *job, const struct sk_buff *skb, u32 flow_mtu)
{
	struct mrh_oversize o = {
		.edge_mtu = job->narrowest,
		.flow_mtu = flow_mtu,
		.core_mtu = job->t->core_mtu,
		.header_len = job->action->longest_header,
		.port_flags = job->from.port_flags,
		.form = job->form,
		.longest = U32_MAX,
	};

	mrh_oversize_plan(&o, &job->d, skb->data);
	if (o.dropped)
		mrh_count(job->t, MRH_DROP_TOO_BIG);
	if (o.dropped && o.edge_mtu)
		mrh_count(job->t, MRH_TOO_BIG_FOR_EDGE);
	if (o.cut)
		mrh_count(job->t, MRH_FRAGMENTED);
	if (o.advice)
		mrh_event_error(job->t,
				&(struct mrh_event){ MRH_EVENT_TOO_BIG, job->from.input, o.advice,
						     &job->d.key },
				skb);
	if (o.cut == MRH_CUT_FRAGMENTS)
		mrh_send_fragments(job, skb, &o);
	else if (o.cut == MRH_CUT_PIECES)
		mrh_send_pieces(job, skb, &o);
}
