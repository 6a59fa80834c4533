// SPDX-License-Identifier: GPL-2.0
/* Datagrams from an edge or from this host, and putting an MRH on them. */
#include <mrh/ingress.h>

#include "mrh.h"

/* Gives the caller the error to count, or MRH_OK with job->d filled in. */
static enum mrh_counter mrh_ingress_read(struct mrh_job *job, struct sk_buff *skb)
{
	struct mrh_datagram *d = &job->d;

	if (mrh_finish_checksum(skb) || !mrh_pull_headers(skb))
		return MRH_DROP_NO_MEMORY;
	if (!mrh_datagram_read(skb->data, skb_tail_pointer(skb), skb->len,
			       skb->protocol == htons(ETH_P_IP), d))
		return MRH_DROP_BAD_DATAGRAM;
	job->form = mrh_form_of(d, skb->data, skb_tail_pointer(skb), job->from.port_flags,
				&job->t->params.sid, &job->place);
	return mrh_datagram_check(d);
}

/* False if @skb stays the caller's, for the stack of the edge that it came from. */
static bool mrh_ingress_one(const struct mrh_tables *t, struct sk_buff *skb, u32 input)
{
	const struct mrh_port_info *port = &mrh_port(t, input)->info;
	struct mrh_job job = {
		.t = t,
		.from = { input, port->flags, port->boundaries },
	};
	enum mrh_counter why = mrh_ingress_read(&job, skb);
	bool keep;

	mrh_count(t, port->flags & MRH_PORT_LOCAL ? MRH_RX_LOCAL : MRH_RX_EDGE);
	if (unlikely(why)) {
		/* What must stay on its link may still be for this node, as a host on that link. */
		mrh_count(t, why);
		return false;
	}
	mrh_job_admit(&job);
	keep = port->flags & MRH_PORT_EDGE && job.action && job.action->rule.flags & MRH_FLOW_KEEP;
	keep |= !!(port->flags & MRH_PORT_STACKED);
	if (keep)
		skb = skb_clone(skb, GFP_ATOMIC);
	if (unlikely(!skb || mrh_claim(skb, job.d.len)))
		mrh_drop(t, skb, MRH_DROP_NO_MEMORY);
	else
		mrh_forward(&job, skb);
	return !keep;
}

static bool mrh_ingress_segments(const struct mrh_tables *t, struct sk_buff *skb, u32 input)
{
	struct sk_buff *seg, *next;
	bool taken = true;

	skb_list_walk_safe(mrh_segment(t, skb), seg, next) {
		skb_mark_not_on_list(seg);
		if (!mrh_ingress_one(t, seg, input)) {
			consume_skb(seg);
			taken = false;
		}
	}
	if (taken)
		consume_skb(skb);
	return taken;
}

/*
 * For any packet from @input, which is an edge, the local port or MRH_INPUT_REGISTER. False if
 * @skb stays the caller's.
 */
bool mrh_ingress(const struct mrh_tables *t, struct sk_buff *skb, u32 input)
{
	bool v4 = skb->protocol == htons(ETH_P_IP);
	enum mrh_counter why;

	if ((!v4 && skb->protocol != htons(ETH_P_IPV6)) ||
	    !pskb_may_pull(skb, v4 ? sizeof(struct iphdr) : sizeof(struct ipv6hdr)))
		return false;
	why = v4 ? MRH_OK : mrh_guard(t, skb);
	if (unlikely(why)) {
		mrh_drop(t, skb, why);
		return true;
	}
	if (!mrh_datagram_is_ours(skb->data, skb_tail_pointer(skb), v4,
				  t->local && input == t->local->info.ifindex))
		return false;
	if (skb_is_gso(skb))
		return mrh_ingress_segments(t, skb, input);
	return mrh_ingress_one(t, skb, input);
}

static void mrh_wrap_and_send(const struct mrh_job *job, struct sk_buff *skb,
			      const struct mrh_hdr *header, u8 nexthdr, u32 hash)
{
	u32 len = mrh_len(header), offset = sizeof(struct ipv6hdr);

	if (unlikely(skb_cow_head(skb, HH_DATA_MOD + offset + len))) {
		mrh_drop(job->t, skb, MRH_DROP_NO_MEMORY);
		return;
	}
	if (job->form == MRH_FORM_NATIVE) {
		offset = job->place.offset;
		nexthdr = mrh_native_wrap((struct ipv6hdr *)skb->data,
					  skb->data + job->place.nexthdr, len);
		__skb_push(skb, len);
		memmove(skb->data, skb->data + len, offset);
	} else {
		struct ipv6hdr *outer = __skb_push(skb, offset + len);

		mrh_outer_fill(outer, &job->t->params.sid, job->d.tclass, hash, skb->len - offset);
	}
	skb_reset_network_header(skb);
	skb_set_transport_header(skb, sizeof(struct ipv6hdr));
	skb->protocol = htons(ETH_P_IPV6);
	memcpy(skb->data + offset, header, len);
	mrh_fill(mrh_hdr(skb, offset), nexthdr, &job->d.key.group, hash);
	mrh_originate(job->t, skb, offset);
}

/* Sends @skb once under each of the flow's headers; @nexthdr says what it is, if encapsulated. */
void mrh_into_domain(const struct mrh_job *job, struct sk_buff *skb, u8 nexthdr)
{
	const u8 *at = job->action->headers, *end = at + job->action->headers_len;
	u32 hash = mrh_flow_hash(&job->d.key);

	while (at < end) {
		const struct mrh_hdr *header = (const struct mrh_hdr *)at;
		struct sk_buff *copy;

		at += mrh_len(header);
		copy = at < end ? mrh_copy(job->t, skb) : skb;
		if (likely(copy))
			mrh_wrap_and_send(job, copy, header, nexthdr, hash);
	}
}
