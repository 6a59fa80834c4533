/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What XDP does with a frame that arrives. It takes the common cases, and passes the rest to tc
 * unchanged and uncounted: extension headers, fragments, packets too big, and all that the agent
 * must hear of.
 */
#ifndef BPF_XDP_RECEIVE_H
#define BPF_XDP_RECEIVE_H

#include "sharing.h"
#include "xdp_replicate.h"

/* mrh_guest.bpf.c builds a program that may not change a frame's length. */
#ifndef XDP_RESIZES
#define XDP_RESIZES true
#endif

mrh_inline int xdp_to_tc(struct cpu *cpu)
{
	count(cpu, MRH_XDP_TO_TC);
	return XDP_PASS;
}

mrh_inline int xdp_drop(struct cpu *cpu, enum mrh_counter received, enum mrh_counter reason)
{
	count(cpu, received);
	count(cpu, reason);
	return XDP_DROP;
}

mrh_inline struct mrh_hdr *xdp_mrh(struct xdp_md *ctx)
{
	return mrh_at(ctx_data(ctx), ETH_HLEN + sizeof(struct ipv6hdr), sizeof(struct mrh_hdr),
		      ctx_end(ctx));
}

stage int xdp_tlvs_fit(struct xdp_md *ctx)
{
	const struct mrh_hdr *mrh = xdp_mrh(ctx);

	return mrh && mrh_tlvs_fit(mrh, ctx_end(ctx));
}

mrh_inline void xdp_take_hop(struct xdp_md *ctx)
{
	mrh_datagram_decrement(ctx_data(ctx) + ETH_HLEN, ctx_end(ctx), false);
}

/*
 * Cuts off the @padding behind an encapsulated datagram, and gives it the outer header's congestion
 * mark. The packet means the same afterwards, so tc can still have it. False: it must.
 */
stage int xdp_payload_tidy(struct xdp_md *ctx, struct cpu *cpu, __u32 padding)
{
	struct ipv6hdr *ip6;

	/* The neighbors get the packet as it came. */
	if (!cpu || cpu->plan.count || (padding && bpf_xdp_adjust_tail(ctx, -padding)))
		return false;
	ip6 = xdp_ip6(ctx);
	if (!ip6)
		return false;
	ip6->payload_len = mrh_htons(mrh_ntohs(ip6->payload_len) - padding);
	return !mrh_ecn_is_news(ip6, &cpu->job.datagram) ||
	       !mrh_ecn_unwrap(ip6, (struct mrh_hdr *)(ip6 + 1), ctx_end(ctx), &cpu->job.datagram);
}

/* Reads the datagram in a packet of @len bytes. False: it is bad or a piece, and for tc. */
stage int xdp_payload_read(struct xdp_md *ctx, struct cpu *cpu, __u32 len)
{
	const struct mrh_hdr *mrh = xdp_mrh(ctx);
	struct job *job;

	if (!mrh || !cpu)
		return false;
	job = &cpu->job;
	if (mrh_payload_read((const struct ipv6hdr *)mrh - 1, mrh, sizeof(struct ipv6hdr),
			     ctx_end(ctx), &job->form, &job->datagram))
		return false;
	if (job->form != MRH_FORM_ENCAPSULATED)
		return job->form == MRH_FORM_NATIVE;
	len -= sizeof(struct ipv6hdr) + mrh_len(mrh) + job->datagram.len;
	if (likely(!len && !mrh_ecn_is_news((const struct ipv6hdr *)mrh - 1, &job->datagram)))
		return true;
	return xdp_payload_tidy(ctx, cpu, len);
}

/* The packet is for this node, and perhaps for the neighbors in the plan too. */
stage int xdp_egress(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank, __u32 len)
{
	enum mrh_counter reason;
	struct job *job;
	bool wrapped;
	__u32 form;

	if (!cpu || !bank)
		return XDP_ABORTED;
	job = &cpu->job;
	wrapped = !XDP_RESIZES || cpu->plan.count;
	if (!xdp_payload_read(ctx, cpu, len))
		return xdp_to_tc(cpu);
	job_set_core(job);
	reason = flow_admit(cpu, bank);
	if ((job->event != MRH_NO_EVENT && event_is_due(cpu, false)) ||
	    (!reason && job->flow.rule.flags & MRH_FLOW_REGISTER))
		return xdp_to_tc(cpu);
	if (!reason)
		plan_outputs(cpu, bank);
	if (!cpu->plan.mtu ||
	    (cpu->plan.count && !plan_aim(cpu, bank, wrapped ? len : job->datagram.len)))
		return xdp_to_tc(cpu);

	count(cpu, MRH_RX_CORE);
	walk_count_drops(cpu);
	if (!reason)
		flow_count(job);
	if (!cpu->plan.outputs && !job->from.if_member)
		count(cpu, reason ?: MRH_DROP_NO_RECEIVER);
	if (!cpu->plan.count)
		return XDP_DROP;
	/* Unwrapped first where it can be: the kernel holds the frame against an edge's MTU. */
	form = job->form;
	if (!wrapped && !xdp_unwrap(ctx, form, 0))
		form = FORM_BARE;
	else
		xdp_take_hop(ctx);
	return plan_send(ctx, cpu, bank, form, 1);
}

/* For a packet of @len bytes whose plan has started. */
stage int xdp_replicate(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank, __u32 len)
{
	if (!cpu || !bank)
		return XDP_ABORTED;
	if (!walk_done(&cpu->walk))
		plan_neighbors(cpu, bank);
	if (cpu->walk.found & MRH_FOUND_SELF)
		return xdp_egress(ctx, cpu, bank, len);
	if (!plan_aim(cpu, bank, len))
		return xdp_to_tc(cpu);
	count(cpu, MRH_RX_CORE);
	walk_count_drops(cpu);
	xdp_take_hop(ctx);
	return plan_send(ctx, cpu, bank, FORM_BARE, 1);
}

/* Takes the first step of a walk. Where that is all, as in most of a tree, there is no plan. */
mrh_inline int xdp_transit(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank, __u32 len,
			   bool steering)
{
	struct walk *walk = &cpu->walk;
	const struct row *row =
		steering && walk_done(walk) ? NULL : walk_next(walk, bank, steering);

	if (row && walk_done(walk) && !walk->found && len <= row->xdp_mtu &&
	    aim_at_port(row->slot)) {
		count(cpu, MRH_RX_CORE);
		xdp_take_hop(ctx);
		return send_only_copy(ctx, cpu, bank, walk->copy, row->meter, steering);
	}
	plan_start(&cpu->plan);
	plan_add_row(cpu, row);
	return xdp_replicate(ctx, cpu, bank, len);
}

stage int xdp_steer(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank, __u32 len)
{
	const struct mrh_hdr *mrh = xdp_mrh(ctx);
	enum mrh_counter reason;

	if (!mrh || !cpu || !bank)
		return XDP_ABORTED;
	reason = steering_receive(cpu, bank, mrh, ctx_end(ctx));
	forget_memory();
	return reason ? xdp_drop(cpu, MRH_RX_CORE, reason) : xdp_transit(ctx, cpu, bank, len, true);
}

/* The segment endpoint, for a frame in the working form. */
mrh_inline int xdp_core(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank)
{
	struct ipv6hdr *ip6 = ctx_data(ctx) + ETH_HLEN;
	struct mrh_hdr *mrh = (struct mrh_hdr *)(ip6 + 1);
	void *end = ctx_end(ctx);
	enum mrh_counter reason;
	__u32 len;

	if ((void *)(mrh + 1) > end || ip6->nexthdr != IPPROTO_ROUTING || ip6->version != 6 ||
	    !addr_equal((struct addr *)&ip6->daddr, &bank->params.sid) ||
	    (mrh->type != bank->params.type_bitstring && mrh->type != bank->params.type_steering))
		return XDP_PASS;
	len = sizeof(*ip6) + mrh_ntohs(ip6->payload_len);
	if (unlikely(len != end - (void *)ip6 || mrh_hop_limit_is_spent(ip6)))
		return xdp_to_tc(cpu);
	reason = mrh_check(ip6, mrh, len - sizeof(*ip6), &bank->params);
	if (unlikely(reason))
		return reason == MRH_DROP_X_FLAG ? xdp_to_tc(cpu) :
						   xdp_drop(cpu, MRH_RX_CORE, reason);
	if (!mrh_is_only_padded(mrh, end) && !xdp_tlvs_fit(ctx))
		return xdp_drop(cpu, MRH_RX_CORE, MRH_DROP_BAD_TLV);
	if (mrh->type != bank->params.type_bitstring)
		return xdp_steer(ctx, cpu, bank, len);
	reason = bitstring_receive(cpu, bank, mrh, end);
	forget_memory();
	return reason ? xdp_drop(cpu, MRH_RX_CORE, reason) :
			xdp_transit(ctx, cpu, bank, len, false);
}

/*
 * A driver may need room in front of a frame that it sends, and drops the frame in silence if there
 * is none: virtio takes 12 to 24 bytes. Every driver's frames have enough to spare after a header
 * of SURE_HEADROOM bytes; for a longer one, XDP finds out by trying.
 */
#define DRIVER_HEADROOM 32
#define SURE_HEADROOM 120

mrh_inline long xdp_push(struct xdp_md *ctx, __u32 len)
{
	if (likely(len <= SURE_HEADROOM))
		return bpf_xdp_adjust_head(ctx, -len);
	return bpf_xdp_adjust_head(ctx, -len - DRIVER_HEADROOM) ?:
		       bpf_xdp_adjust_head(ctx, DRIVER_HEADROOM);
}

/* Puts @header on the datagram, in job.form, and takes a hop off. On failure nothing changed. */
stage int xdp_wrap(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank,
		   const struct header_entry *header)
{
	const struct mrh_datagram *d;
	const struct mrh_hdr *built;
	struct ipv6hdr *ip6;
	struct mrh_hdr *mrh;
	__u32 len, room;
	void *end, *old;
	__u8 nexthdr;

	if (!cpu || !bank || !header)
		return -1;
	d = &cpu->job.datagram;
	built = (const struct mrh_hdr *)header->bytes;
	len = mrh_len(built);
	room = mrh_overhead(cpu->job.form, len);
	if (xdp_push(ctx, room))
		return -1;
	end = ctx_end(ctx);
	ip6 = xdp_ip6(ctx);
	old = ip6 ? mrh_at(ip6, room, sizeof(struct iphdr), end) : NULL;
	if (!old)
		return -1;
	mrh = (struct mrh_hdr *)(ip6 + 1);
	mrh_datagram_decrement(old, end, d->v4);
	if (cpu->job.form == MRH_FORM_NATIVE) {
		*(__u64 *)ip6 = *(const __u64 *)old;
		addr_copy(&ip6->saddr, &d->key.source);
		nexthdr = mrh_native_wrap(ip6, &ip6->nexthdr, len);
	} else {
		nexthdr = mrh_inner_protocol(d);
		mrh_outer_fill(ip6, &bank->params.sid, d->tclass, cpu->job.hash, len + d->len);
	}
	*(__u32 *)mrh = *(const __u32 *)built;
	mrh->subdomain = built->subdomain;
	mrh->set = built->set;
	bits_copy(mrh->data, built->data, NULL, len - sizeof(*mrh), MRH_MAX_BUILT - sizeof(*mrh),
		  mrh->data, end);
	mrh_fill(mrh, nexthdr, &d->key.group, cpu->job.hash);
	return 0;
}

/* Sends a datagram that its flow entry accepted. XDP_PASS: nothing changed, and it is for tc. */
stage int xdp_source(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank)
{
	const struct header_entry *header;
	struct job *job;
	__u32 len;

	if (!cpu || !bank)
		return XDP_PASS;
	job = &cpu->job;
	len = job->datagram.len;
	plan_start(&cpu->plan);
	if (!job->flow.headers) {
		cpu->walk.steering = false;
		plan_outputs(cpu, bank);
		if (!plan_aim(cpu, bank, len))
			return XDP_PASS;
		mrh_datagram_decrement(ctx_data(ctx) + ETH_HLEN, ctx_end(ctx), job->datagram.v4);
		return plan_send(ctx, cpu, bank, FORM_BARE, 0);
	}
	job->hash = mrh_flow_hash(&job->datagram.key);
	header = lookup(&mrh1_headers, job->flow.headers);
	if (!header || header->next || walk_start_built(cpu, bank, header))
		return XDP_PASS;
	plan_neighbors(cpu, bank);
	if (job->flow.outputs)
		plan_outputs(cpu, bank);
	len += job_overhead(job);
	if (len > job_mtu(job, bank) || !plan_aim(cpu, bank, len) ||
	    xdp_wrap(ctx, cpu, bank, header))
		return XDP_PASS;
	walk_count_drops(cpu);
	return plan_send(ctx, cpu, bank, job->form, 0);
}

/* Reads a datagram from an edge or from mrh0 into the job. False: it is for tc. */
stage int xdp_datagram_read(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank, bool v4)
{
	void *l3 = ctx_data(ctx) + ETH_HLEN, *end = ctx_end(ctx);
	struct mrh_datagram *d;
	__u32 left = end - l3;
	struct job *job;

	if (!cpu || !bank || !mrh_at(l3, 0, sizeof(struct iphdr), end))
		return false;
	job = &cpu->job;
	d = &job->datagram;
	if (!mrh_datagram_read(l3, end, left, v4, d) || mrh_datagram_check(d))
		return false;
	if (!v4 && (d->protocol == IPPROTO_HOPOPTS || d->protocol == IPPROTO_ROUTING ||
		    d->protocol == IPPROTO_DSTOPTS))
		return false;
	if (!(job->from.port_flags & MRH_PORT_LOCAL) && !job->bounced &&
	    checksum_is_pending(d, l3, end))
		return false;
	job->form = mrh_form_of(d, l3, end, job->from.port_flags, &bank->params.sid, &job->place);
	/* Only Ethernet's padding may follow. */
	return d->len == left || (left < ETH_ZLEN && !bpf_xdp_adjust_tail(ctx, d->len - left));
}

stage int xdp_ingress(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank,
		      const struct port_entry *port)
{
	struct eth *eth = ctx_data(ctx);
	enum mrh_counter reason, received;
	const struct bounce_tag *tag;
	void *end = ctx_end(ctx);
	struct job *job;
	int verdict;
	bool v4;

	if (!cpu || !bank || !port || (void *)(eth + 1) > end)
		return XDP_PASS;
	job = &cpu->job;
	v4 = eth->proto == mrh_htons(ETH_P_IP);
	tag = bounce_tag(port, eth, end);
	if ((!v4 && eth->proto != mrh_htons(ETH_P_IPV6)) ||
	    (tag ? tag->kind != BOUNCE_INPUT : !(eth->dest[0] & 1) && port->flags & MRH_PORT_EDGE))
		return XDP_PASS;
	if (!job_set_input(job, bank, port, tag) || is_core_only(job->from.port_flags) ||
	    !mrh_datagram_is_ours(eth + 1, end, v4, job->from.port_flags & MRH_PORT_LOCAL))
		return XDP_PASS;
	if (!xdp_datagram_read(ctx, cpu, bank, v4))
		return xdp_to_tc(cpu);
	reason = flow_admit(cpu, bank);
	if ((job->event != MRH_NO_EVENT && event_is_due(cpu, false)) ||
	    job->flow.rule.flags &
		    (job->bounced ? MRH_FLOW_REGISTER : MRH_FLOW_REGISTER | MRH_FLOW_KEEP))
		return xdp_to_tc(cpu);
	received = job->from.port_flags & MRH_PORT_LOCAL ? MRH_RX_LOCAL : MRH_RX_EDGE;
	if (reason)
		return xdp_drop(cpu, received, reason);
	verdict = xdp_source(ctx, cpu, bank);
	if (verdict == XDP_PASS)
		return xdp_to_tc(cpu);
	count(cpu, received);
	flow_count(job);
	return verdict;
}

/* On a port that is core and edge, whether the frame is for the core. tc drops a stranger's MRH. */
stage int xdp_is_from_a_node(struct xdp_md *ctx, const struct bank *bank,
			     const struct port_entry *port)
{
	const struct ipv6hdr *ip6 = xdp_ip6(ctx);

	return ip6 && ip6->nexthdr == IPPROTO_ROUTING && is_from_a_node(ip6, bank, port);
}

mrh_inline int xdp_receive(struct xdp_md *ctx, bool reads_kernel)
{
	const struct root *root = lookup(&mrh1_root, 0);
	struct cpu *cpu = lookup(&mrh1_cpu, 0);
	const struct port_entry *port;
	const struct bank *bank;
	__u32 active;

	if (!root || !cpu)
		return XDP_PASS;
	active = *(const volatile __u32 *)&root->active;
	bank = bank_of(root, active);
	port = port_find(bank, ctx->ingress_ifindex);
	if (!port || !xdp_may_take(ctx, port, reads_kernel))
		return XDP_PASS;
	cpu->job.bank = active;
	if (port->flags & MRH_PORT_CORE && xdp_unframe(ctx, port) &&
	    (likely(is_core_only(port->flags)) || xdp_is_from_a_node(ctx, bank, port)))
		return xdp_core(ctx, cpu, bank);
	if (is_core_only(port->flags))
		return XDP_PASS;
	return xdp_ingress(ctx, cpu, bank, port);
}

#endif /* BPF_XDP_RECEIVE_H */
