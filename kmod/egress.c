// SPDX-License-Identifier: GPL-2.0
/* Taking the MRH off a packet that is for this node. */
#include <mrh/ecn.h>

#include "mrh.h"

static enum mrh_counter mrh_egress_read(const struct sk_buff *skb, u32 offset, u8 *form,
					struct mrh_datagram *d)
{
	return mrh_payload_read(ipv6_hdr(skb), mrh_hdr(skb, offset), offset, skb_tail_pointer(skb),
				form, d);
}

/* At an inner vertex of a tree: whether this node is a member, and so needs a copy for itself. */
bool mrh_egress_is_wanted(const struct mrh_tables *t, const struct sk_buff *skb, u32 offset)
{
	struct mrh_datagram d;
	u8 form;

	if (mrh_egress_read(skb, offset, &form, &d))
		return false;
	/* Of a fragment, only the whole names the source. */
	return form == MRH_FORM_FRAGMENT || mrh_is_wanted(t, &d);
}

static void mrh_unwrap(struct sk_buff *skb, struct mrh_place place, u8 form,
		       const struct mrh_datagram *d)
{
	const struct mrh_hdr *mrh = mrh_hdr(skb, place.offset);
	u32 len = mrh_unwrap_len(form, mrh, place.offset);

	if (form == MRH_FORM_NATIVE) {
		mrh_native_unwrap(ipv6_hdr(skb), skb->data + place.nexthdr, mrh);
		memmove(skb->data + len, skb->data, place.offset);
	}
	__skb_pull(skb, len);
	skb_reset_network_header(skb);
	skb_clear_hash(skb);
	skb->protocol = htons(d->v4 ? ETH_P_IP : ETH_P_IPV6);
}

void mrh_egress(const struct mrh_tables *t, struct sk_buff *skb, struct mrh_place place,
		bool if_member)
{
	struct mrh_job job = { .t = t, .from = { MRH_INPUT_CORE, .if_member = if_member } };
	enum mrh_counter why;
	u8 form;

	why = mrh_egress_read(skb, place.offset, &form, &job.d);
	if (unlikely(!why && form == MRH_FORM_FRAGMENT)) {
		skb = mrh_reassemble(t, skb, place.offset);
		if (!skb)
			return;
		why = mrh_egress_read(skb, place.offset, &form, &job.d);
	}
	if (!why && form == MRH_FORM_ENCAPSULATED &&
	    unlikely(mrh_ecn_is_news(ipv6_hdr(skb), &job.d)))
		why = mrh_ecn_unwrap(ipv6_hdr(skb), mrh_hdr(skb, place.offset),
				     skb_tail_pointer(skb), &job.d);
	if (likely(!why)) {
		mrh_unwrap(skb, place, form, &job.d);
		why = pskb_trim(skb, job.d.len) ? MRH_DROP_NO_MEMORY : MRH_OK;
	}
	if (unlikely(why)) {
		mrh_drop(t, skb, why);
		return;
	}
	mrh_job_admit(&job);
	mrh_forward(&job, skb);
}
