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
#include "walk.h"

#define MISSES_PER_TICK 4

#define FORM_BARE 0xff /* no MRH */

/* In place of the Ethernet header, from the broadcast to the devmap program. */
struct copy_tag {
	__u32 serial;
	__u8 bank;
	__u8 form;
	__u8 v4;
	__u8 steering;
	__u32 decrement;
	__be16 proto; /* 0, which tells it from a finished frame */
};

mrh_inline void plan_start(struct plan *plan)
{
	plan->key = 0;
	plan->count = 0;
	plan->mtu = NO_LIMIT;
}

mrh_inline void plan_add(struct plan *plan, __u32 slot, __u64 weight, __u32 mtu, __u32 row,
			 __u8 vertex)
{
	plan->copies[wrap(plan->count++, QUEUE_DEPTH)] = (struct copy){ slot, row, vertex };
	plan->key += weight;
	if (mtu < plan->mtu)
		plan->mtu = mtu;
}

struct planner {
	struct cpu *cpu;
	void *bift;
};

static long plan_neighbor(__u32 index, struct planner *planner)
{
	struct cpu *cpu = planner->cpu;
	const struct row *row = walk_next(&cpu->walk, planner->bift);

	if (row)
		plan_add(&cpu->plan, row->slot, row->weight, row->xdp_mtu, cpu->walk.row,
			 cpu->walk.vertex);
	return walk_done(&cpu->walk);
}

/* Adds what is left of the walk. A plan with too many copies ends with an MTU of 0. */
stage int plan_neighbors(struct cpu *cpu)
{
	struct planner planner = { .cpu = cpu };

	if (!cpu || walk_done(&cpu->walk))
		return 0;
	planner.bift = bpf_map_lookup_elem(&mrh1_bifts, &cpu->job.bank);
	if (planner.bift)
		bpf_loop(QUEUE_DEPTH, plan_neighbor, &planner, 0);
	if (!walk_done(&cpu->walk))
		cpu->plan.mtu = 0;
	return 0;
}

stage int plan_output(struct cpu *cpu, const struct bank *bank, __u32 ifindex)
{
	const struct port_entry *port = cpu && bank ? output_find(&cpu->job, bank, ifindex) : NULL;

	if (port)
		plan_add(&cpu->plan, port->slot, port->weight, port->xdp_mtu, COPY_OUTPUT, 0);
	return 0;
}

stage int plan_outputs(struct cpu *cpu, const struct bank *bank)
{
	const struct output_list *list;

	if (!cpu || !bank || !cpu->job.flow.outputs)
		return 0;
	if (cpu->job.flow.outputs == OUTPUTS_LOCAL)
		return plan_output(cpu, bank, bank->local);
	list = bpf_map_lookup_elem(&mrh1_outputs, &cpu->job.flow.outputs);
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
			bank->ports[wrap(cpu->plan.copies[i].serial, PORT_SLOTS)].xdp_ifindex;
	return bpf_ringbuf_output(&mrh1_misses, &cpu->request, sizeof(cpu->request), 0);
}

/*
 * Points the kernel at the plan's ports, for a packet of @len bytes as it will be broadcast.
 * That has no effect unless the verdict is XDP_REDIRECT. False: this one is for tc.
 */
stage int plan_aim(struct cpu *cpu, const struct bank *bank, __u32 len)
{
	struct plan *plan;
	void *set;

	if (!cpu || !bank)
		return false;
	plan = &cpu->plan;
	if (len > plan->mtu || plan->count > XDP_MAX_COPIES)
		return false;
	/* Also by devmap: a device's batch runs the program of its first frame on all of them. */
	if (plan->count == 1)
		return bpf_redirect_map(&mrh1_ports, plan->copies[0].serial, 0) == XDP_REDIRECT;
	set = bpf_map_lookup_elem(&mrh1_sets, &plan->key);
	if (unlikely(!set)) {
		__u64 key = bank->all_key;

		set_request(cpu, bank);
		if (cpu->walk.steering || plan->count * SPARE_FACTOR < bank->all_count)
			return false;
		set = bpf_map_lookup_elem(&mrh1_sets, &key);
		if (!set)
			return false;
	}
	return bpf_redirect_map(set, 0, BPF_F_BROADCAST) == XDP_REDIRECT;
}

/* Queues the copies and tags the frame. @form is that of the frame as it now is. */
stage int plan_send(struct xdp_md *ctx, struct cpu *cpu, __u32 form, __u32 decrement)
{
	struct copy_tag *tag = mrh_at(ctx_data(ctx), 0, ETH_HLEN, ctx_end(ctx));
	__u32 serial;

	if (!cpu || !tag)
		return XDP_ABORTED;
	serial = ++cpu->serial;
	tag->serial = serial;
	tag->bank = cpu->job.bank;
	tag->form = form;
	tag->v4 = cpu->job.datagram.v4;
	tag->steering = cpu->walk.steering;
	tag->decrement = decrement;
	tag->proto = 0;
	for (__u32 i = 0; i < XDP_MAX_COPIES && i < cpu->plan.count; i++) {
		struct queue *queue =
			bpf_map_lookup_elem(&mrh1_queues, &cpu->plan.copies[i].serial);
		struct copy *copy;

		if (!queue)
			break;
		copy = &queue->copies[wrap(queue->head++, QUEUE_DEPTH)];
		*copy = cpu->plan.copies[i];
		copy->serial = serial;
	}
	return XDP_REDIRECT;
}

/* Takes the MRH, which follows the IPv6 header, out of a frame. The Ethernet header is lost. */
stage int xdp_unwrap(struct xdp_md *ctx, __u32 form)
{
	void *end = ctx_end(ctx);
	struct ipv6hdr *ip6 =
		mrh_at(ctx_data(ctx), ETH_HLEN, sizeof(*ip6) + sizeof(struct mrh_hdr), end);
	struct ipv6hdr *moved;
	struct mrh_hdr *mrh;
	__u32 len;

	if (!ip6)
		return -1;
	mrh = (struct mrh_hdr *)(ip6 + 1);
	len = mrh_len(mrh);
	if (form != MRH_FORM_NATIVE)
		return bpf_xdp_adjust_head(ctx, sizeof(*ip6) + len);
	moved = mrh_at(ip6, len, sizeof(*ip6), end);
	if (!moved)
		return -1;
	ip6->nexthdr = mrh->nexthdr;
	ip6->payload_len = mrh_htons(mrh_ntohs(ip6->payload_len) - len);
	addr_copy(&ip6->daddr, &mrh->mser);
	for (int i = 4; i >= 0; i--)
		((volatile __u64 *)moved)[i] = ((volatile __u64 *)ip6)[i];
	return bpf_xdp_adjust_head(ctx, len);
}

/*
 * The kernel skips a device in silence when it has no memory for a clone, or when the device has
 * stopped taking XDP frames. Such copies are still queued when a later frame comes.
 */
stage int queue_discard_lost(struct cpu *cpu, struct queue *queue, __u32 serial)
{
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
		asm volatile("" ::: "memory");
	}
	cpu->counters.values[MRH_DROP_TRANSMIT] += queue->tail - before;
	return 0;
}

mrh_inline const struct copy *queue_take(struct cpu *cpu, struct queue *queue, __u32 serial)
{
	const struct copy *copy = &queue->copies[wrap(queue->tail, QUEUE_DEPTH)];

	if (unlikely(copy->serial != serial || queue->head - queue->tail - 1 >= QUEUE_DEPTH)) {
		queue_discard_lost(cpu, queue, serial);
		copy = &queue->copies[wrap(queue->tail, QUEUE_DEPTH)];
		if (copy->serial != serial || queue->head == queue->tail)
			return NULL;
	}
	queue->tail++;
	return copy;
}

mrh_inline bool finish_output(struct xdp_md *ctx, struct cpu *cpu, const struct port_entry *port,
			      const struct copy_tag *tag)
{
	bool v4 = tag->v4;

	if (tag->form != FORM_BARE && xdp_unwrap(ctx, tag->form))
		return false;
	if (!output_write(ctx_data(ctx), ctx_end(ctx), port, v4))
		return false;
	count(cpu, port->flags & MRH_PORT_LOCAL ? MRH_TX_LOCAL : MRH_TX_EDGE);
	return true;
}

mrh_inline bool finish_copy(struct cpu *cpu, struct copy copy, struct copy_tag *tag, void *end)
{
	struct ipv6hdr *ip6 = mrh_at(tag, ETH_HLEN, sizeof(*ip6) + sizeof(struct mrh_hdr), end);
	void *bift = lookup(&mrh1_bifts, tag->bank);
	const struct row *row = bift ? lookup(bift, copy.row) : NULL;
	struct mrh_hdr *mrh;

	if (!ip6 || !row)
		return false;
	mrh = (struct mrh_hdr *)(ip6 + 1);
	ip6->hop_limit -= tag->decrement;
	count_copy(cpu, MRH_XDP_COPIES, row);
	return tag->steering ? copy_write(tag, mrh, end, row, NULL, copy.vertex) :
			       copy_write(tag, mrh, end, row, mrh->data, 0);
}

stage int xdp_finish(struct xdp_md *ctx)
{
	struct copy_tag *tag = ctx_data(ctx);
	const struct root *root = lookup(&mrh1_root, 0);
	struct cpu *cpu = lookup(&mrh1_cpu, 0);
	const struct port_entry *port;
	void *end = ctx_end(ctx);
	const struct copy *copy;
	struct queue *queue;

	if (!root || !cpu || (void *)tag + ETH_HLEN > end)
		return XDP_ABORTED;
	port = port_find(&root->banks[wrap(tag->bank, BANKS)], ctx->egress_ifindex);
	queue = port ? lookup(&mrh1_queues, port->slot) : NULL;
	copy = queue ? queue_take(cpu, queue, tag->serial) : NULL;
	if (!copy)
		return XDP_DROP; /* a spare one, from the set of all ports */
	if (copy->row == COPY_OUTPUT ? finish_output(ctx, cpu, port, tag) :
				       finish_copy(cpu, *copy, tag, end))
		return XDP_PASS;
	count(cpu, MRH_DROP_TRANSMIT);
	return XDP_DROP;
}

mrh_inline int xdp_transmit(struct xdp_md *ctx)
{
	const struct eth *eth = ctx_data(ctx);

	if ((void *)(eth + 1) <= ctx_end(ctx) && eth->proto)
		return XDP_PASS;
	return xdp_finish(ctx);
}

#endif /* BPF_XDP_REPLICATE_H */
