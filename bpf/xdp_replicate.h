/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Replication in XDP, which can copy a frame only by broadcasting it to a whole devmap.
 *
 * The receiving program first plans all copies, changing nothing, so that it can still leave the
 * packet to tc. It then finds the devmap that lists each copy's port, queues each copy on its port,
 * and broadcasts. The devmap program takes the next copy off its port's queue and writes it.
 */
#ifndef BPF_XDP_REPLICATE_H
#define BPF_XDP_REPLICATE_H

#include "flows.h"
#include "framing.h"
#include "walk.h"

#define MISSES_PER_TICK 4
#define PLAN_STRIDE 16

#define FORM_BARE 0xff /* no MRH */

/* In place of the Ethernet header, from the broadcast to the devmap program. */
struct copy_tag {
	__u32 serial;
	__u32 bank;
	__u8 steering;
	__u8 form;
	__u8 v4;
	__u8 hops;    /* taken off the outer header here, which an output gets back */
	__be16 proto; /* 0, which tells it from a finished frame */
};

mrh_inline void plan_start(struct plan *plan)
{
	plan->key = 0;
	plan->count = 0;
	plan->mtu = NO_LIMIT;
	plan->outputs = 0;
}

mrh_inline void plan_add(struct plan *plan, __u32 slot_and_meter, __u64 weight, __u32 mtu,
			 __u32 copy)
{
	struct planned *planned = &plan->copies[wrap(plan->count++, QUEUE_DEPTH)];

	planned->slot_and_meter = slot_and_meter;
	planned->copy = copy;
	plan->key += weight;
	if (mtu < plan->mtu)
		plan->mtu = mtu;
}

mrh_inline void plan_add_row(struct cpu *cpu, const struct row *row)
{
	if (row)
		plan_add(&cpu->plan, row->slot_and_meter, row->weight, row->xdp_mtu,
			 cpu->walk.copy);
}

mrh_inline void plan_steps(struct cpu *cpu, const struct bank *bank, bool steering)
{
#pragma clang loop unroll(disable)
	for (int i = 0; i < PLAN_STRIDE && !walk_done(&cpu->walk); i++) {
		plan_add_row(cpu, walk_next(&cpu->walk, bank, steering));
		forget_memory();
	}
}

/* A loop in a loop costs less to run than bpf_loop(), and less to verify than one long loop. */
stage int plan_stride(struct cpu *cpu, const struct bank *bank)
{
	if (!cpu || !bank)
		return 0;
	if (cpu->walk.steering)
		plan_steps(cpu, bank, true);
	else
		plan_steps(cpu, bank, false);
	return 0;
}

/* Adds the neighbors that are left of a walk. A plan with too many ends with an MTU of 0. */
mrh_inline void plan_neighbors(struct cpu *cpu, const struct bank *bank)
{
#pragma clang loop unroll(disable)
	for (int i = 0; i <= XDP_MAX_COPIES / PLAN_STRIDE; i++) {
		plan_stride(cpu, bank);
		if (walk_done(&cpu->walk))
			return;
	}
	cpu->plan.mtu = 0;
}

stage int plan_output(struct cpu *cpu, const struct bank *bank, __u32 ifindex)
{
	const struct port_entry *port = cpu && bank ? output_find(&cpu->job, bank, ifindex) : NULL;

	if (port) {
		struct planned output = { .slot = port->slot };

		plan_add(&cpu->plan, output.slot_and_meter, port->weight,
			 cpu->job.datagram.len <= port->link_mtu ? port->xdp_mtu : 0, COPY_OUTPUT);
		cpu->plan.outputs++;
	}
	return 0;
}

/* These follow the neighbors in the plan. */
stage int plan_outputs(struct cpu *cpu, const struct bank *bank)
{
	const struct output_list *list;

	if (!cpu || !bank || !cpu->job.flow.outputs)
		return 0;
	if (cpu->job.flow.outputs == OUTPUTS_LOCAL)
		return plan_output(cpu, bank, bank->local);
	list = lookup(&mrh1_outputs, cpu->job.flow.outputs);
	if (!list || list->count > XDP_MAX_COPIES) {
		cpu->plan.mtu = 0;
		return 0;
	}
	for (__u32 i = 0; i < XDP_MAX_COPIES && i < list->count; i++)
		plan_output(cpu, bank, list->ifindex[i]);
	return 0;
}

/* Asks the agent for the plan's devmap. Sampling finds the busiest sets first. */
stage int set_request(struct cpu *cpu, const struct bank *bank)
{
	if (!cpu || !bank)
		return 0;
	count(cpu, MRH_XDP_SET_MISSES);
	if (!budget_take(&cpu->misses, MISSES_PER_TICK))
		return 0;
	cpu->request.count = cpu->plan.count;
	for (__u32 i = 0; i < XDP_MAX_COPIES && i < cpu->plan.count; i++)
		cpu->request.ifindex[i] =
			bank->ports[wrap(cpu->plan.copies[i].slot, PORT_SLOTS)].xdp_ifindex;
	return bpf_ringbuf_output(&mrh1_misses, &cpu->request, sizeof(cpu->request), 0);
}

/* Also by devmap: a device's batch runs the program of its first frame on all of them. */
mrh_inline bool aim_at_port(__u32 slot)
{
	return bpf_redirect_map(&mrh1_ports, slot, 0) == XDP_REDIRECT;
}

/*
 * Points the kernel at the plan's ports, for a packet of @len bytes as it will be broadcast.
 * That has no effect unless the verdict is XDP_REDIRECT. False: this one is for tc.
 */
mrh_inline bool plan_aim(struct cpu *cpu, const struct bank *bank, __u32 len)
{
	struct plan *plan = &cpu->plan;
	__u64 key = plan->key;
	void *set;

	if (len > plan->mtu || plan->count - 1 >= XDP_MAX_COPIES)
		return false;
	if (plan->count == 1)
		return aim_at_port(plan->copies[0].slot);
	set = bpf_map_lookup_elem(&mrh1_sets, &key);
	/*
	 * A larger set will not do. Where the devmap program drops a device's whole last batch, the
	 * kernel does not flush that device, and the copies of the batch before stay in its ring.
	 */
	if (unlikely(!set)) {
		set_request(cpu, bank);
		return false;
	}
	return bpf_redirect_map(set, 0, BPF_F_BROADCAST) == XDP_REDIRECT;
}

stage int plan_queue(struct cpu *cpu)
{
	__u32 serial, n;

	if (!cpu)
		return 0;
	serial = ++cpu->serial;
	n = cpu->plan.count;
#pragma clang loop unroll(disable)
	for (__u64 i = 0; i < XDP_MAX_COPIES && i < n; i++) {
		const struct planned *planned = &cpu->plan.copies[i];
		struct queue *queue = lookup(&mrh1_queues, planned->slot);

		if (!queue)
			break;
		queue->copies[wrap(queue->head++, QUEUE_DEPTH)] =
			(struct queued){ serial, planned->copy };
		count_neighbor(cpu, planned->meter);
	}
	/* That counted each output for meter 0. */
	cpu->counters.meters[0] -= cpu->plan.outputs;
	cpu->counters.values[MRH_XDP_COPIES] += n - cpu->plan.outputs;
	return 0;
}

/* Of a frame in the working form. XDP takes only packets whose MRH follows the IPv6 header. */
mrh_inline struct ipv6hdr *xdp_ip6(struct xdp_md *ctx)
{
	return mrh_at(ctx_data(ctx), ETH_HLEN, sizeof(struct ipv6hdr) + sizeof(struct mrh_hdr),
		      ctx_end(ctx));
}

mrh_inline bool neighbor_write(struct xdp_md *ctx, void *frame, const struct bank *bank, __u32 copy,
			       bool steering)
{
	const struct row *row = bift_row(bank, copy);
	void *end = ctx_end(ctx);
	struct ipv6hdr *ip6 = frame + ETH_HLEN;
	struct mrh_hdr *mrh = (struct mrh_hdr *)(ip6 + 1);

	if ((void *)(mrh + 1) > end)
		return false;
	return (steering ? copy_write(ip6, mrh, end, row, NULL, copy) :
			   copy_write(ip6, mrh, end, row, mrh->data, 0)) &&
	       xdp_frame(ctx, frame, row);
}

/* One neighbor needs no queue. */
mrh_inline int send_only_copy(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank,
			      __u32 copy, __u32 meter, bool steering)
{
	count(cpu, MRH_XDP_COPIES);
	count_neighbor(cpu, meter);
	return neighbor_write(ctx, ctx_data(ctx), bank, copy, steering) ? XDP_REDIRECT :
									  XDP_ABORTED;
}

/* Sends the plan's copies of the frame, which is now in @form and has lost @hops on its way in. */
mrh_inline int plan_send(struct xdp_md *ctx, struct cpu *cpu, const struct bank *bank, __u32 form,
			 __u32 hops)
{
	const struct planned *first = cpu->plan.copies;
	struct copy_tag *tag;

	if (cpu->plan.count == 1 && !cpu->plan.outputs)
		return send_only_copy(ctx, cpu, bank, first->copy, first->meter,
				      cpu->walk.steering);
	plan_queue(cpu);
	tag = ctx_data(ctx);
	if ((void *)tag + ETH_HLEN > ctx_end(ctx))
		return XDP_ABORTED;
	tag->serial = cpu->serial;
	tag->bank = cpu->job.bank;
	tag->steering = cpu->walk.steering;
	tag->form = form;
	tag->v4 = cpu->job.datagram.v4;
	tag->hops = hops;
	tag->proto = 0;
	return XDP_REDIRECT;
}

/* Takes the MRH, which follows the IPv6 header, out of a frame. The Ethernet header is lost. */
stage int xdp_unwrap(struct xdp_md *ctx, __u32 form, __u32 hops)
{
	void *end = ctx_end(ctx);
	struct ipv6hdr *ip6 = xdp_ip6(ctx), *moved;
	struct mrh_hdr *mrh;
	__u32 len;

	if (!ip6)
		return -1;
	mrh = (struct mrh_hdr *)(ip6 + 1);
	len = mrh_unwrap_len(form, mrh, sizeof(*ip6));
	if (form != MRH_FORM_NATIVE)
		return bpf_xdp_adjust_head(ctx, len);
	moved = mrh_at(ip6, len, sizeof(*ip6), end);
	if (!moved)
		return -1;
	mrh_native_unwrap(ip6, &ip6->nexthdr, mrh);
	ip6->hop_limit += hops;
	for (int i = 4; i >= 0; i--)
		((volatile __u64 *)moved)[i] = ((volatile __u64 *)ip6)[i];
	return bpf_xdp_adjust_head(ctx, len);
}

/*
 * The kernel skips a device in silence when it has no memory for a clone, or when the device has
 * stopped taking XDP frames. Such copies are still queued when a later frame comes.
 */
stage int queue_discard_lost(struct queue *queue, __u32 serial)
{
	struct cpu *cpu = lookup(&mrh1_cpu, 0);
	__u32 before;

	if (!cpu || !queue)
		return 0;
	before = queue->tail;
	if (queue->head - queue->tail > QUEUE_DEPTH)
		queue->tail = queue->head - QUEUE_DEPTH;
	for (int i = 0; i < QUEUE_DEPTH && queue->tail != queue->head; i++) {
		if ((__s32)(queue->copies[wrap(queue->tail, QUEUE_DEPTH)].serial - serial) >= 0)
			break;
		queue->tail++;
		forget_memory();
	}
	cpu->counters.values[MRH_DROP_TRANSMIT] += queue->tail - before;
	return 0;
}

mrh_inline const struct queued *queue_take(struct queue *queue, __u32 serial)
{
	const struct queued *queued = &queue->copies[wrap(queue->tail, QUEUE_DEPTH)];

	if (unlikely(queued->serial != serial || queue->head - queue->tail - 1 >= QUEUE_DEPTH)) {
		queue_discard_lost(queue, serial);
		queued = &queue->copies[wrap(queue->tail, QUEUE_DEPTH)];
		if (queued->serial != serial || queue->head == queue->tail)
			return NULL;
	}
	queue->tail++;
	return queued;
}

stage int output_finish(struct xdp_md *ctx, const struct port_entry *port)
{
	const struct copy_tag *tag = ctx_data(ctx);
	struct cpu *cpu = lookup(&mrh1_cpu, 0);
	bool v4;

	if (!cpu || !port || (void *)tag + ETH_HLEN > ctx_end(ctx))
		return XDP_ABORTED;
	v4 = tag->v4;
	if ((tag->form != FORM_BARE && xdp_unwrap(ctx, tag->form, tag->hops)) ||
	    !output_write(ctx_data(ctx), ctx_end(ctx), port, v4)) {
		count(cpu, MRH_DROP_TRANSMIT);
		return XDP_DROP;
	}
	count(cpu, port->flags & MRH_PORT_LOCAL ? MRH_TX_LOCAL : MRH_TX_EDGE);
	return XDP_PASS;
}

/* The devmap program. */
mrh_inline int xdp_transmit(struct xdp_md *ctx)
{
	struct copy_tag *tag = ctx_data(ctx);
	const struct port_entry *port;
	const struct queued *queued;
	const struct bank *bank;
	const struct root *root;
	struct queue *queue;

	if ((void *)tag + ETH_HLEN > ctx_end(ctx) || tag->proto)
		return XDP_PASS;
	root = lookup(&mrh1_root, 0);
	if (!root)
		return XDP_ABORTED;
	bank = bank_of(root, tag->bank);
	port = port_find(bank, ctx->egress_ifindex);
	queue = port ? lookup(&mrh1_queues, port->slot) : NULL;
	queued = queue ? queue_take(queue, tag->serial) : NULL;
	if (!queued)
		return XDP_DROP; /* its queue overflowed, which counted it */
	if (queued->copy == COPY_OUTPUT)
		return output_finish(ctx, port);
	return neighbor_write(ctx, tag, bank, queued->copy, tag->steering) ? XDP_PASS : XDP_ABORTED;
}

#endif /* BPF_XDP_REPLICATE_H */
