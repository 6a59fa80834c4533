/* SPDX-License-Identifier: GPL-2.0 */
/* Datagrams, for both engines: whether one is taken, and what its flow entry says. */
#ifndef BPF_FLOWS_H
#define BPF_FLOWS_H

#include <linux/udp.h>

#include <mrh/admit.h>
#include <mrh/ecn.h>
#include <mrh/ingress.h>

#include "maps.h"

/* Notes where the packet came from. For one that bounced, that is in the tag. */
mrh_inline bool job_set_input(struct job *job, const struct bank *bank,
			      const struct port_entry *port, const struct bounce_tag *tag)
{
	job->bounced = tag;
	if (tag && tag->ifindex == MRH_INPUT_REGISTER) {
		job->from.input = MRH_INPUT_REGISTER;
		job->from.port_flags = job->from.boundaries = 0;
		return true;
	}
	if (tag)
		port = port_find(bank, tag->ifindex);
	if (!port)
		return false;
	job->from.input = port->ifindex;
	job->from.port_flags = port->flags;
	job->from.boundaries = port->boundaries;
	return true;
}

mrh_inline bool is_core_only(__u32 port_flags)
{
	return (port_flags & (MRH_PORT_CORE | MRH_PORT_EDGE)) == MRH_PORT_CORE;
}

mrh_inline void job_set_core(struct job *job)
{
	job->from.input = MRH_INPUT_CORE;
	job->from.port_flags = job->from.boundaries = 0;
}

mrh_inline __u32 job_mtu(const struct job *job, const struct bank *bank)
{
	return mrh_flow_mtu(bank->core_mtu, job->flow.mtu);
}

/* What the longest of its headers adds to the datagram. */
mrh_inline __u32 job_overhead(const struct job *job)
{
	return mrh_overhead(job->form, job->flow.header_len);
}

mrh_inline const struct bounce_tag *bounce_tag(const struct port_entry *port, const void *data,
					       const void *end)
{
	const struct bounce_tag *tag = mrh_at(data, 0, sizeof(*tag), end);

	return port->flags & MRH_PORT_LOCAL && tag && tag->magic == mrh_htonl(BOUNCE_MAGIC) ? tag :
											      NULL;
}

/*
 * A sender behind a veth leaves the UDP checksum to hardware that is not there, and the field holds
 * only the sum of the pseudo-header. BPF cannot ask; a checksum that is so by chance costs time.
 */
mrh_inline bool checksum_is_pending(const struct mrh_datagram *d, const void *l3, const void *end)
{
	const __u32 *words = (const __u32 *)&d->key;
	__u32 offset = d->v4 ? ((const struct iphdr *)l3)->ihl * 4 : sizeof(struct ipv6hdr);
	const struct udphdr *udp = mrh_at(l3, offset, sizeof(*udp), end);
	__u64 sum = mrh_native16(IPPROTO_UDP);

	if (d->protocol != IPPROTO_UDP || !udp)
		return false;
	/* The 0xffff in a mapped IPv4 address adds nothing to a one's complement sum. */
	for (int i = 0; i < 8; i++)
		sum += words[i];
	return mrh_csum_fold(sum + udp->len) == udp->check;
}

/* Addresses the frame of an unwrapped datagram for an edge or for mrh0. */
mrh_inline bool output_write(struct eth *eth, const void *end, const struct port_entry *port,
			     bool v4)
{
	const __u16 *mac = (const __u16 *)port->mac;

	if (v4) {
		const struct iphdr *ip = mrh_at(eth, ETH_HLEN, sizeof(*ip), end);

		if (!ip)
			return false;
		*(__be32 *)&eth->halves[1] =
			(ip->daddr & mrh_htonl(0x7fffff)) | mrh_htonl(0x5e << 24);
		eth->halves[0] = mrh_htons(0x0100);
		eth->proto = mrh_htons(ETH_P_IP);
	} else {
		const struct ipv6hdr *ip6 = mrh_at(eth, ETH_HLEN, sizeof(*ip6), end);
		const struct addr *to;

		if (!ip6)
			return false;
		to = (const struct addr *)&ip6->daddr;
		eth->halves[0] = to->bytes[0] == 0xff ? 0x3333 : mac[0];
		*(__u32 *)&eth->halves[1] =
			to->bytes[0] == 0xff ? to->words[3] : *(const __u32 *)&mac[1];
		eth->proto = mrh_htons(ETH_P_IPV6);
	}
	eth->halves[3] = mac[0];
	*(__u32 *)&eth->halves[4] = *(const __u32 *)&mac[1];
	return true;
}

mrh_inline const struct port_entry *output_find(const struct job *job, const struct bank *bank,
						__u32 ifindex)
{
	const struct port_entry *port = port_find(bank, ifindex);

	return port && mrh_flow_outputs_to(&job->flow.rule, job->from.input, ifindex, port->flags) ?
		       port :
		       NULL;
}

/* In job.flow.outputs: no list, but mrh0 alone. */
#define OUTPUTS_LOCAL 0xffffffffu

struct mrh_lookup {
	const struct flow_entry *flow;
};

mrh_inline const struct mrh_flow_rule *mrh_lookup_flow(struct mrh_lookup *lookup,
						       const struct mrh_flow_key *key)
{
	lookup->flow = bpf_map_lookup_elem(&mrh1_flows, key);
	return lookup->flow ? &lookup->flow->rule : NULL;
}

mrh_inline bool mrh_lookup_own_address(struct mrh_lookup *lookup, const struct addr *address)
{
	return bpf_map_lookup_elem(&mrh1_addresses, address);
}

/* BPF cannot read the kernel's memberships, so it knows only those that the agent has entered. */
mrh_inline bool mrh_lookup_member(struct mrh_lookup *lookup, const struct mrh_flow_key *key)
{
	return false;
}

/* Sets job.flow and job.event for job.datagram, and returns what mrh_admit() says. */
stage int flow_admit(struct cpu *cpu, const struct bank *bank)
{
	struct mrh_lookup lookup = {};
	enum mrh_counter reason;
	struct job *job;

	if (!cpu || !bank)
		return MRH_DROP_NO_MEMORY;
	job = &cpu->job;
	job->from.all_flags = bank->all_flags;
	reason = mrh_admit(&lookup, &job->datagram, &job->from, &job->event);
	if (lookup.flow)
		job->flow = *lookup.flow;
	else
		job->flow = (struct flow_entry){ .outputs = OUTPUTS_LOCAL };
	return reason;
}

mrh_inline void flow_count(const struct job *job)
{
	__u32 slot = job->flow.stats - 1;
	void *block = lookup(&mrh1_stats, slot / STATS_PER_BLOCK);
	struct flow_stats *stats = block ? lookup(block, slot % STATS_PER_BLOCK) : NULL;

	if (stats) {
		stats->packets++;
		stats->bytes += job->datagram.len;
	}
}

#define QUIET_TICK_SHIFT 20 /* about a millisecond */
#define QUIET_TICKS (MRH_EVENT_QUIET_MS * 1000000ull / (1 << QUIET_TICK_SHIFT) + 1)

/*
 * Whether job.event has not been reported lately for this flow and input; with @stamp, it now has.
 * A full bucket forgets an entry, which repeats an event sooner but never withholds one.
 */
stage int event_is_due(struct cpu *cpu, bool stamp)
{
	__u32 now = bpf_ktime_get_coarse_ns() >> QUIET_TICK_SHIFT, hash, victim;
	struct quiet_bucket *bucket;

	if (!cpu || cpu->job.event == MRH_NO_EVENT)
		return false;
	if (cpu->job.event == MRH_EVENT_NO_FLOW)
		return true;
	hash = mrh_flow_hash(&cpu->job.datagram.key);
	hash = (hash + cpu->job.from.input * 2 + cpu->job.event) * 0x9e3779b1;
	bucket = lookup(&mrh1_quiet, (hash >> 16) % QUIET_BUCKETS);
	if (!bucket)
		return true;
	victim = hash;
	for (int i = 0; i < QUIET_WAYS; i++) {
		if (bucket->ways[i].until - now > QUIET_TICKS)
			victim = i;
		else if (bucket->ways[i].hash == hash)
			return false;
	}
	if (stamp) {
		bucket->ways[wrap(victim, QUIET_WAYS)].hash = hash;
		bucket->ways[wrap(victim, QUIET_WAYS)].until = now + QUIET_TICKS;
	}
	return true;
}

#endif /* BPF_FLOWS_H */
