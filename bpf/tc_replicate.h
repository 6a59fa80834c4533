/* SPDX-License-Identifier: GPL-2.0 */
/* Replication in tc: rewrite the packet, send a clone, and again. The last copy is the packet. */
#ifndef BPF_TC_REPLICATE_H
#define BPF_TC_REPLICATE_H

#include "tc_packet.h"

mrh_inline bool tc_fits(struct job *job, __u32 len, __u32 mtu)
{
	if (likely(len <= mtu))
		return true;
	if (mtu < job->narrowest)
		job->narrowest = mtu;
	return false;
}

mrh_inline bool tc_send(struct __sk_buff *skb, struct cpu *cpu, __u32 ifindex, __u64 flags,
			bool last)
{
	if (last) {
		cpu->job.verdict = bpf_redirect(ifindex, flags);
		return true;
	}
	if (likely(!bpf_clone_redirect(skb, ifindex, flags)))
		return true;
	count(cpu, MRH_DROP_TRANSMIT);
	return false;
}

mrh_inline void tc_copy(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
			const struct row *row)
{
	struct job *job = &cpu->job;
	struct mrh_hdr *mrh;
	void *frame;

	if (unlikely(job->expired)) {
		cpu->walk.found |= MRH_FOUND_EXPIRED;
		return;
	}
	frame = tc_at(skb, 0, ETH_HLEN + IPV6_HLEN);
	mrh = tc_at(skb, ETH_HLEN + job->place.offset, sizeof(*mrh));
	if (!frame || !mrh)
		return;
	if (unlikely(job->len > row->mtu)) {
		count(cpu, mrh_too_big_counter(mrh));
		/* The packet itself must stay, to be quoted in the error. */
		if (job->from.input == MRH_INPUT_CORE)
			job->last = tc_fits(job, job->len, row->mtu);
		return;
	}
	if (cpu->walk.steering)
		copy_write(frame + ETH_HLEN, mrh, NULL, row, NULL, cpu->walk.copy);
	else
		copy_write(frame + ETH_HLEN, mrh, ctx_end(skb), row, job->bits, 0);
	if (tc_send(skb, cpu, tc_frame(skb, frame, row, bank), 0,
		    job->last && walk_done(&cpu->walk) && !(cpu->walk.found & MRH_FOUND_SELF))) {
		count(cpu, MRH_TC_COPIES);
		count_neighbor(cpu, row->meter);
	}
}

struct copier {
	struct __sk_buff *skb;
	struct cpu *cpu;
	const struct bank *bank;
};

static long tc_copy_next(__u32 index, struct copier *copier)
{
	struct cpu *cpu = copier->cpu;
	const struct row *row = walk_next(&cpu->walk, copier->bank, cpu->walk.steering);

	if (row)
		tc_copy(copier->skb, cpu, copier->bank, row);
	return walk_done(&cpu->walk);
}

/* Sends a copy to each neighbor of a walk that has just started. */
mrh_inline void tc_replicate(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	struct copier copier = { skb, cpu, bank };

	if (walk_done(&cpu->walk))
		return;
	for (__u32 word = 0; word < MAX_WORDS && word < cpu->walk.stop; word += 4)
		__builtin_memcpy(&cpu->job.bits[word], &cpu->walk.left[word], CHUNK);
	bpf_loop(MRH_MAX_BSL, tc_copy_next, &copier, 0);
	walk_count_drops(cpu);
}

/* Sends the packet into the domain under job.next_header. Returns whether that was the last. */
stage int tc_source_header(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	const struct header_entry *header;
	enum mrh_counter reason;
	struct job *job;

	if (!cpu || !bank)
		return true;
	job = &cpu->job;
	header = lookup(&mrh1_headers, job->next_header);
	if (!header) {
		count(cpu, MRH_DROP_NO_MEMORY);
		return true;
	}
	job->next_header = header->next;
	reason = walk_start_built(cpu, bank, header);
	if (reason) {
		count(cpu, reason);
		return !job->next_header;
	}
	job->last = !job->next_header && !job->pieces && job->narrowest == NO_LIMIT;
	if (!tc_wrap(skb, cpu, bank, header)) {
		tc_replicate(skb, cpu, bank);
		if (job->last || !tc_unwrap(skb, cpu))
			return !job->next_header;
	}
	count(cpu, MRH_DROP_NO_MEMORY);
	job->narrowest = NO_LIMIT;
	return true;
}

stage int tc_source(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank)
{
	if (!cpu)
		return 0;
	cpu->job.next_header = cpu->job.flow.headers;
	cpu->job.expired = false;
	for (int i = 0; i < MRH_MAX_HEADERS; i++)
		if (tc_source_header(skb, cpu, bank))
			break;
	return 0;
}

mrh_inline int tc_output_inline(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
				__u32 ifindex, bool last)
{
	const struct port_entry *port = cpu && bank ? output_find(&cpu->job, bank, ifindex) : NULL;
	struct job *job;
	bool local;

	if (!port)
		return 0;
	job = &cpu->job;
	job->receivers++;
	local = port->flags & MRH_PORT_LOCAL;
	if (job->pieces == (local || tc_fits(job, job->datagram.len, port->mtu)))
		return 0;
	if (!output_write(ctx_data(skb), ctx_end(skb), port, job->datagram.v4))
		count(cpu, MRH_DROP_NO_MEMORY);
	else if (tc_send(skb, cpu, ifindex, local ? BPF_F_INGRESS : 0,
			 last && job->narrowest == NO_LIMIT))
		count(cpu, local ? MRH_TX_LOCAL : MRH_TX_EDGE);
	return 0;
}

stage int tc_output(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, __u32 ifindex,
		    bool last)
{
	return tc_output_inline(skb, cpu, bank, ifindex, last);
}

struct chain {
	struct __sk_buff *skb;
	struct cpu *cpu;
	const struct bank *bank;
	__u32 list;
};

/* Serves one output of a chain of lists. A call to tc_output() would be one frame too deep. */
static long tc_output_next(__u32 index, struct chain *chain)
{
	const struct output_list *list = lookup(&mrh1_outputs, chain->list);
	__u32 at = index % OUTPUTS_PER_LINK;

	if (!list || at >= list->count)
		return true;
	tc_output_inline(chain->skb, chain->cpu, chain->bank,
			 list->ifindex[wrap(at, OUTPUTS_PER_LIST)], false);
	if (at == OUTPUTS_PER_LINK - 1)
		chain->list = list->count == OUTPUTS_GO_ON ? list->ifindex[OUTPUTS_PER_LINK] : 0;
	return false;
}

/* With @last, nothing is to be done with the packet afterwards. */
stage int tc_outputs(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, bool last)
{
	const struct output_list *list;

	if (!cpu || !bank || !cpu->job.flow.outputs)
		return 0;
	if (cpu->job.flow.outputs == OUTPUTS_LOCAL)
		return tc_output(skb, cpu, bank, bank->local, last);
	list = lookup(&mrh1_outputs, cpu->job.flow.outputs);
	if (!list || !list->count)
		return 0;
	if (unlikely(list->count == OUTPUTS_GO_ON)) {
		struct chain chain = { skb, cpu, bank, cpu->job.flow.outputs };

		bpf_loop(MRH_MAX_PORTS, tc_output_next, &chain, 0);
		return 0;
	}
	for (__u32 i = 1; i < OUTPUTS_PER_LIST && i < list->count; i++)
		tc_output(skb, cpu, bank, list->ifindex[i - 1], false);
	return tc_output(skb, cpu, bank, list->ifindex[wrap(list->count - 1, OUTPUTS_PER_LIST)],
			 last);
}

#endif /* BPF_TC_REPLICATE_H */
