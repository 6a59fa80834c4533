/* SPDX-License-Identifier: GPL-2.0 */
/* What tc does with a packet that arrives. What is not for mrh goes on to the next filter. */
#ifndef BPF_TC_RECEIVE_H
#define BPF_TC_RECEIVE_H

#include "sharing.h"
#include "tc_reassemble.h"

#define MAX_MRH_LEN 2048
#define VLAN_ID_MASK 0xfff

/* How much to pull. Each clone copies what was pulled, so the payload had better stay in its pages.
 */
mrh_inline __u32 headers_len(struct __sk_buff *skb, __u32 l2_len, __u8 nexthdr,
			     const struct mrh_params *params)
{
	__u8 ext[3];

	if (nexthdr == IPPROTO_ROUTING &&
	    !bpf_skb_load_bytes(skb, l2_len + IPV6_HLEN, ext, sizeof(ext)) &&
	    (ext[2] == params->type_bitstring || ext[2] == params->type_steering))
		return l2_len + IPV6_HLEN + (ext[1] + 1) * 8 + MAX_IP_HLEN;
	return l2_len + MRH_MAX_OFFSET + MAX_MRH_LEN + MAX_IP_HLEN;
}

/* Sets job.place, and has all headers up to the payload's readable. */
stage int tc_find_mrh(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, __u32 seeker)
{
	const struct ipv6hdr *ip6;

	if (!cpu || !bank)
		return false;
	ip6 = tc_at(skb, cpu->job.l2_len, IPV6_HLEN);
	if (!ip6 || ip6->version != 6 || !mrh_may_precede(ip6->nexthdr, seeker))
		return false;
	if (ctx_end(skb) - ctx_data(skb) < skb->len)
		tc_pull(skb, headers_len(skb, cpu->job.l2_len, ip6->nexthdr, &bank->params));
	ip6 = tc_at(skb, cpu->job.l2_len, IPV6_HLEN);
	return ip6 && mrh_find(ip6, ctx_end(skb), &bank->params, seeker, &cpu->job.place);
}

/* Reports job.event if it is due, with the datagram where that goes no further. */
mrh_inline bool tc_report_flow(struct __sk_buff *skb, struct cpu *cpu, enum mrh_counter reason)
{
	struct job *job = &cpu->job;

	if (!reason && job->flow.rule.flags & MRH_FLOW_REGISTER)
		tc_report(skb, cpu, MRH_EVENT_REGISTER, 0, job->len);
	if (job->event == MRH_NO_EVENT || !event_is_due(cpu, false) ||
	    tc_report(skb, cpu, job->event, 0, reason && job->len <= MAX_DATAGRAM ? job->len : 0))
		return false;
	event_is_due(cpu, true);
	return job->event == MRH_EVENT_NO_FLOW;
}

/* Forwards job.datagram, which is the packet, as flow_admit() said with @reason. */
stage int tc_forward(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, __u32 reason)
{
	__u32 exceeded = 0; /* the flow's MTU, if the datagram does not fit that */
	struct job *job;
	bool source;

	if (!cpu || !bank)
		return TC_ACT_SHOT;
	job = &cpu->job;
	if (tc_report_flow(skb, cpu, reason) || (reason && job->from.if_member))
		return TC_ACT_STOLEN;
	if (reason)
		return tc_drop(cpu, reason);
	flow_count(job);
	if (job->from.input != MRH_INPUT_CORE)
		mrh_datagram_decrement(ctx_data(skb) + ETH_HLEN, ctx_end(skb), job->datagram.v4);
	source = job->from.input != MRH_INPUT_CORE && job->flow.headers;
	job->narrowest = NO_LIMIT;
	job->receivers = 0;
	job->pieces = false;
	job->verdict = TC_ACT_STOLEN;
	tc_outputs(skb, cpu, bank, !source);
	if (source) {
		job->hash = mrh_flow_hash(&job->datagram.key);
		job->nexthdr = mrh_inner_protocol(&job->datagram);
		if (job->len + job_overhead(job) <= job_mtu(job, bank))
			tc_source(skb, cpu, bank);
		else
			exceeded = job_mtu(job, bank);
	} else if (!job->receivers && !job->from.if_member &&
		   !(job->flow.rule.flags & MRH_FLOW_REGISTER)) {
		return tc_drop(cpu, MRH_DROP_NO_RECEIVER);
	}
	if (exceeded || job->narrowest != NO_LIMIT)
		tc_oversize(skb, cpu, bank, exceeded);
	return job->verdict;
}

mrh_inline struct mrh_hdr *tc_mrh(struct __sk_buff *skb, const struct job *job)
{
	return tc_at(skb, job->l2_len + job->place.offset, sizeof(struct mrh_hdr));
}

stage int tc_payload_read(struct __sk_buff *skb, struct cpu *cpu)
{
	const struct ipv6hdr *ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	const struct mrh_hdr *mrh = cpu ? tc_mrh(skb, &cpu->job) : NULL;

	if (!ip6 || !mrh)
		return MRH_DROP_TRUNCATED;
	return mrh_payload_read(ip6, mrh, cpu->job.place.offset, ctx_end(skb), &cpu->job.form,
				&cpu->job.datagram);
}

stage int tc_ecn_unwrap(struct __sk_buff *skb, struct cpu *cpu)
{
	const struct ipv6hdr *ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	const struct mrh_hdr *mrh = cpu ? tc_mrh(skb, &cpu->job) : NULL;

	if (!ip6 || !mrh || !mrh_ecn_is_news(ip6, &cpu->job.datagram))
		return MRH_OK;
	return mrh_ecn_unwrap(ip6, mrh, ctx_end(skb), &cpu->job.datagram);
}

mrh_inline int tc_egress(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	enum mrh_counter reason = tc_payload_read(skb, cpu);
	struct job *job = &cpu->job;

	if (!reason && job->form == MRH_FORM_FRAGMENT) {
		int result = tc_reassemble(skb, cpu);

		if (result == REASSEMBLY_WAITS)
			return TC_ACT_STOLEN;
		reason =
			result == REASSEMBLY_DONE ? tc_payload_read(skb, cpu) : MRH_DROP_REASSEMBLY;
	}
	if (!reason && job->form == MRH_FORM_ENCAPSULATED)
		reason = tc_ecn_unwrap(skb, cpu);
	if (reason)
		return tc_drop(cpu, reason);
	if (tc_unwrap(skb, cpu) || tc_claim(skb, job, job->datagram.len))
		return tc_drop(cpu, MRH_DROP_NO_MEMORY);
	return tc_forward(skb, cpu, bank, flow_admit(cpu, bank));
}

stage int tc_tlvs_fit(struct __sk_buff *skb, struct cpu *cpu)
{
	const struct mrh_hdr *mrh = cpu ? tc_mrh(skb, &cpu->job) : NULL;

	return mrh && mrh_tlvs_fit(mrh, ctx_end(skb));
}

stage int tc_check(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	const struct ipv6hdr *ip6;
	const struct mrh_hdr *mrh;
	enum mrh_counter reason;
	struct job *job;

	if (!cpu || !bank)
		return MRH_DROP_NO_MEMORY;
	job = &cpu->job;
	ip6 = tc_at(skb, job->l2_len, IPV6_HLEN);
	mrh = tc_mrh(skb, job);
	if (!ip6 || !mrh)
		return MRH_DROP_TRUNCATED;
	job->len = IPV6_HLEN + mrh_ntohs(ip6->payload_len);
	if (job->l2_len + job->len > skb->len)
		return MRH_DROP_TRUNCATED;
	reason = mrh_check(ip6, mrh, job->len - job->place.offset, &bank->params);
	if (reason)
		return reason;
	return mrh_is_only_padded(mrh, ctx_end(skb)) || tc_tlvs_fit(skb, cpu) ? MRH_OK :
										MRH_DROP_BAD_TLV;
}

stage int tc_walk_start(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	const struct mrh_hdr *mrh = cpu ? tc_mrh(skb, &cpu->job) : NULL;

	if (!mrh || !bank)
		return MRH_DROP_TRUNCATED;
	if (mrh->type == bank->params.type_bitstring)
		return bitstring_receive(cpu, bank, mrh, ctx_end(skb));
	return steering_receive(cpu, bank, mrh, ctx_end(skb));
}

/* Undoes what the copies wrote, so that an ICMP error tells the ingress whom the packet was for. */
stage int tc_restore(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, __u32 vertex)
{
	struct ipv6hdr *ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	struct mrh_hdr *mrh = cpu ? tc_mrh(skb, &cpu->job) : NULL;

	if (!ip6 || !mrh || !bank)
		return 0;
	addr_copy(&ip6->daddr, &bank->params.sid);
	mrh->vertex = vertex;
	if (!cpu->walk.steering)
		bits_copy(mrh->data, cpu->job.bits, NULL, mrh_data_len(mrh), MRH_MAX_BSL / 8,
			  mrh->data, ctx_end(skb));
	return 0;
}

/* Sends the neighbors their copies, and leaves the packet as it came if it is for this node too. */
stage int tc_transit(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	struct ipv6hdr *ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	const struct mrh_hdr *mrh = cpu ? tc_mrh(skb, &cpu->job) : NULL;
	__u8 hop_limit, vertex;
	struct job *job;

	if (!mrh || !bank || !ip6)
		return 0;
	job = &cpu->job;
	vertex = mrh->vertex;
	job->expired = mrh_hop_limit_is_spent(ip6);
	hop_limit = ip6->hop_limit--;
	job->narrowest = NO_LIMIT;
	job->last = true;
	job->verdict = TC_ACT_STOLEN;
	tc_replicate(skb, cpu, bank);
	ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	mrh = tc_mrh(skb, job);
	if (job->verdict != TC_ACT_STOLEN || !ip6 || !mrh)
		return 0;
	ip6->hop_limit = hop_limit;
	if (mrh_owes_time_exceeded(mrh, cpu->walk.found)) {
		tc_report_error(skb, cpu, MRH_EVENT_TIME_EXCEEDED, 0);
	} else if (unlikely(job->narrowest != NO_LIMIT)) {
		tc_restore(skb, cpu, bank, vertex);
		tc_report_error(skb, cpu, MRH_EVENT_TOO_BIG, job->narrowest);
	}
	return 0;
}

stage int tc_endpoint(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	const struct ipv6hdr *ip6 = cpu ? tc_at(skb, cpu->job.l2_len, IPV6_HLEN) : NULL;
	enum mrh_counter reason;
	struct job *job;

	if (!ip6 || !bank || !addr_equal((const struct addr *)&ip6->daddr, &bank->params.sid) ||
	    !tc_find_mrh(skb, cpu, bank, MRH_ENDPOINT))
		return TC_ACT_UNSPEC;
	job = &cpu->job;
	if (unlikely(skb->gso_size) && !job->bounced)
		return tc_bounce(skb, cpu, bank, false);
	count(cpu, MRH_RX_CORE);
	job_set_core(job);
	reason = tc_check(skb, cpu, bank) ?: tc_walk_start(skb, cpu, bank);
	if (reason == MRH_DROP_X_FLAG)
		tc_report_error(skb, cpu, MRH_EVENT_PARAMETER_PROBLEM,
				job->place.offset + offsetof(struct mrh_hdr, type));
	if (reason)
		return tc_drop(cpu, reason);
	if (tc_claim(skb, job, job->len))
		return tc_drop(cpu, MRH_DROP_NO_MEMORY);
	tc_transit(skb, cpu, bank);
	return cpu->walk.found & MRH_FOUND_SELF ? tc_egress(skb, cpu, bank) : job->verdict;
}

#define READ_NOT_OURS (-1)

/* Reads a packet from an edge or from mrh0 into the job; returns a counter or READ_NOT_OURS. */
stage int tc_datagram_read(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	bool v4 = skb->protocol == mrh_htons(ETH_P_IP), local;
	struct mrh_datagram *d;
	struct job *job;
	void *l3, *end;

	if (!cpu || !bank)
		return READ_NOT_OURS;
	job = &cpu->job;
	d = &job->datagram;
	local = job->from.port_flags & MRH_PORT_LOCAL;
	l3 = tc_at(skb, job->l2_len, IPV4_HLEN);
	if (!l3 || !mrh_datagram_is_ours(l3, ctx_end(skb), v4, local))
		return READ_NOT_OURS;
	tc_pull(skb, job->l2_len + MAX_IP_HLEN + sizeof(struct udphdr));
	l3 = tc_at(skb, job->l2_len, IPV4_HLEN);
	end = ctx_end(skb);
	if (!l3 || !mrh_datagram_read(l3, end, skb->len - job->l2_len, v4, d))
		return MRH_DROP_BAD_DATAGRAM;
	/* Behind IPv6 options the UDP header is too far to look for, so assume the worst. */
	job->offloaded =
		skb->gso_size || checksum_is_pending(d, l3, end) ||
		(!v4 && (d->protocol == IPPROTO_HOPOPTS || d->protocol == IPPROTO_DSTOPTS));
	job->form = mrh_form_of(d, l3, end, job->from.port_flags, &bank->params.sid, &job->place);
	return mrh_datagram_check(d);
}

/* For an MRH from an edge or from mrh0. Only a core interface lets one in, and only a node's. */
stage int tc_guard(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	const struct ipv6hdr *ip6;
	const struct port_entry *port;

	if (!cpu || !bank || !(cpu->job.from.port_flags & MRH_PORT_CORE))
		return MRH_DROP_NOT_CORE;
	port = port_find(bank, cpu->job.from.input);
	ip6 = tc_at(skb, cpu->job.l2_len, IPV6_HLEN);
	return ip6 && is_from_a_node(ip6, bank, port) ? MRH_OK : MRH_DROP_STRANGER;
}

stage int tc_ingress(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	bool on_edge, keep;
	struct job *job;
	int reason;

	if (!cpu || !bank)
		return TC_ACT_UNSPEC;
	job = &cpu->job;
	reason = tc_datagram_read(skb, cpu, bank);
	if (reason == READ_NOT_OURS)
		return TC_ACT_UNSPEC;
	on_edge = job->from.port_flags & MRH_PORT_EDGE && !job->bounced;
	if (reason) {
		count(cpu, job->from.port_flags & MRH_PORT_LOCAL ? MRH_RX_LOCAL : MRH_RX_EDGE);
		count(cpu, reason);
		/* What must stay on its link may still be for this node, as a host on that link. */
		return on_edge ? TC_ACT_UNSPEC : TC_ACT_SHOT;
	}
	job->from.if_member = false;
	reason = flow_admit(cpu, bank);
	keep = job->flow.rule.flags & MRH_FLOW_KEEP || job->from.port_flags & PORT_STACKED;
	if (on_edge && (keep || job->offloaded))
		return tc_bounce(skb, cpu, bank, keep);
	count(cpu, job->from.port_flags & MRH_PORT_LOCAL ? MRH_RX_LOCAL : MRH_RX_EDGE);
	if (tc_claim(skb, job, job->datagram.len))
		return tc_drop(cpu, MRH_DROP_NO_MEMORY);
	return tc_forward(skb, cpu, bank, reason);
}

mrh_inline int tc_take(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
		       const struct port_entry *port, bool v6)
{
	const struct bounce_tag *tag;
	struct job *job = &cpu->job;
	bool unframed;

	job->ifindex = port->ifindex;
	job->l2_len = port->l2_len;
	tc_pull(skb, port->l2_len + (v6 ? IPV6_HLEN : IPV4_HLEN));
	tag = bounce_tag(port, ctx_data(skb), ctx_end(skb));
	if (tag && tag->kind == BOUNCE_NEIGH)
		return bpf_redirect_neigh(tag->ifindex, NULL, 0, 0);
	if (!job_set_input(job, bank, port, tag))
		return tc_drop(cpu, MRH_DROP_WRONG_INPUT);
	unframed = job->from.port_flags & MRH_PORT_CORE && tc_unframe(skb, port);
	if (!is_core_only(job->from.port_flags)) {
		enum mrh_counter reason;

		if (skb->protocol != mrh_htons(ETH_P_IPV6) ||
		    !tc_find_mrh(skb, cpu, bank, MRH_GUARD))
			return tc_ingress(skb, cpu, bank);
		reason = tc_guard(skb, cpu, bank);
		if (reason)
			return tc_drop(cpu, reason);
	}
	return unframed ? tc_endpoint(skb, cpu, bank) : TC_ACT_UNSPEC;
}

mrh_inline int tc_receive(struct __sk_buff *skb)
{
	const struct root *root = lookup(&mrh1_root, 0);
	struct cpu *cpu = lookup(&mrh1_cpu, 0);
	bool v6 = skb->protocol == mrh_htons(ETH_P_IPV6);
	const struct port_entry *port;
	const struct bank *bank;
	int verdict;

	/* A tagged frame is its VLAN device's, where this runs again if that is a port. */
	if (!root || !cpu || (!v6 && skb->protocol != mrh_htons(ETH_P_IP)) ||
	    (skb->vlan_present && skb->vlan_tci & VLAN_ID_MASK))
		return TC_ACT_UNSPEC;
	cpu->job.bank = *(const volatile __u32 *)&root->active;
	bank = bank_of(root, cpu->job.bank);
	port = port_find(bank, skb->ifindex);
	if (!port || (skb->pkt_type == PACKET_OTHERHOST && !(port->flags & MRH_PORT_LOCAL)) ||
	    !port_is_served(root, port) || tc_was_seen(skb, bank))
		return TC_ACT_UNSPEC;
	verdict = tc_take(skb, cpu, bank, port, v6);
	if (verdict == TC_ACT_UNSPEC)
		tc_mark_seen(skb, bank);
	return verdict;
}

#endif /* BPF_TC_RECEIVE_H */
