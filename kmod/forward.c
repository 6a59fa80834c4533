// SPDX-License-Identifier: GPL-2.0
/* A bare datagram, from wherever: what its flow entry says, and sending it to the outputs. */
#include <linux/etherdevice.h>
#include <linux/if_arp.h>
#include <linux/random.h>
#include <net/addrconf.h>
#include <net/mrh.h>

#include "mrh.h"

static void mrh_job_note(struct mrh_job *job, enum mrh_event_type event)
{
	job->has_event = true;
	job->event = event;
}

static bool mrh_job_is_watched(const struct mrh_job *job)
{
	return job->t->port_flags & MRH_PORT_PIM ||
	       (job->t->port_flags & MRH_PORT_WATCH && job->input != MRH_INPUT_CORE);
}

static bool mrh_is_own(const struct mrh_tables *t, const struct addr *addr)
{
	return ipv6_chk_addr(t->engine->mn->net, &addr->in6, NULL, 0);
}

static bool mrh_host_wants(const struct mrh_tables *t, const struct mrh_flow_key *key)
{
	const struct net_device *local = t->local ? READ_ONCE(t->local->dev) : NULL;

	return local && mrh_is_member(local, &key->source.in6, &key->group.in6);
}

/* At an inner vertex of a tree: whether this node has any use for the datagram. */
bool mrh_is_wanted(const struct mrh_tables *t, const struct mrh_flow_key *key)
{
	if (!addr_is_multicast(&key->group))
		return mrh_is_own(t, &key->group);
	return mrh_flow_match(t->engine, key) || mrh_host_wants(t, key);
}

static enum mrh_counter mrh_job_match(struct mrh_job *job)
{
	const struct mrh_flow_key *key = &job->d.key;
	bool directed = !addr_is_multicast(&key->group), arrives = job->input == MRH_INPUT_CORE;
	enum mrh_counter why;

	/* The route to the local port would also carry others' packets. */
	if (unlikely(directed)) {
		if (arrives)
			return mrh_is_own(job->t, &key->group) ? MRH_OK : MRH_DROP_NOT_OWNER;
		if (!mrh_is_own(job->t, &key->source))
			return MRH_DROP_BAD_SOURCE;
	}
	job->flow = mrh_flow_match(job->t->engine, key);
	if (mrh_job_is_watched(job) && !directed &&
	    (!job->flow || addr_is_any(&job->flow->key.source)))
		mrh_job_note(job, MRH_EVENT_NEW_SOURCE);
	if (!job->flow) {
		if (arrives && (!job->if_member || mrh_host_wants(job->t, key)))
			return MRH_OK;
		if (job->port_flags & MRH_PORT_ASK)
			mrh_job_note(job, MRH_EVENT_NO_FLOW);
		return MRH_DROP_NO_FLOW;
	}
	job->action = rcu_dereference(job->flow->action);
	why = mrh_flow_accepts(&job->action->rule, job->input, job->port_flags, job->boundaries);
	if (why == MRH_DROP_WRONG_INPUT && !job->has_event &&
	    job->t->port_flags & (MRH_PORT_PIM | MRH_PORT_WATCH))
		mrh_job_note(job, MRH_EVENT_WRONG_INPUT);
	return why;
}

void mrh_admit(struct mrh_job *job)
{
	job->refusal = mrh_job_match(job);
}

static bool mrh_job_registers(const struct mrh_job *job)
{
	return job->action && job->action->rule.flags & MRH_FLOW_REGISTER;
}

/* True if the agent now holds the datagram, to inject it later. */
static bool mrh_job_report(const struct mrh_job *job, const struct sk_buff *skb)
{
	struct mrh_event event = { MRH_EVENT_REGISTER, job->input, 0, &job->d.key };

	if (!job->refusal && mrh_job_registers(job))
		mrh_event_send(job->t, &event, skb, skb->len);
	if (likely(!job->has_event))
		return false;
	event.type = job->event;
	if (event.type == MRH_EVENT_NO_FLOW)
		return mrh_event_send(job->t, &event, skb, skb->len);
	mrh_event_send_quietly(job->t, &event, skb, job->refusal ? skb->len : 0);
	return false;
}

static int mrh_link_header(struct sk_buff *skb, struct net_device *dev, const struct addr *group)
{
	const u8 *to = dev->broadcast;
	u8 mac[ETH_ALEN];

	if (skb_cow_head(skb, LL_RESERVED_SPACE(dev)))
		return -ENOMEM;
	if (!addr_is_multicast(group)) {
		to = dev->dev_addr;
	} else if (dev->type == ARPHRD_ETHER) {
		addr_to_group_mac(group, mac);
		to = mac;
	}
	skb->dev = dev;
	skb_set_transport_header(skb, skb->protocol == htons(ETH_P_IP) ? ip_hdr(skb)->ihl * 4 :
									 sizeof(struct ipv6hdr));
	return dev_hard_header(skb, dev, ntohs(skb->protocol), to, NULL, skb->len);
}

static void mrh_output(const struct mrh_job *job, struct sk_buff *skb, struct net_device *dev,
		       bool local)
{
	bool sent;

	if (unlikely(mrh_link_header(skb, dev, &job->d.key.group) < 0)) {
		mrh_drop(job->t, skb, MRH_DROP_TRANSMIT);
		return;
	}
	if (local) {
		dev_sw_netstats_rx_add(dev, skb->len);
		skb->protocol = eth_type_trans(skb, dev);
		sent = netif_rx(skb) == NET_RX_SUCCESS;
	} else {
		sent = mrh_was_sent(dev_queue_xmit(skb));
	}
	mrh_count(job->t, !sent ? MRH_DROP_TRANSMIT : local ? MRH_TX_LOCAL : MRH_TX_EDGE);
}

/* Whether the whole datagram goes to an interface of this MTU. */
static bool mrh_job_fits(struct mrh_job *job, u32 mtu)
{
	if (likely(job->d.len <= mtu))
		return true;
	job->narrowest = min_not_zero(job->narrowest, mtu);
	return false;
}

/*
 * Sends @skb to the outputs that the whole datagram fits or, if it is a @piece, to the others.
 * With @last it may use @skb itself, and then returns true.
 */
static bool mrh_outputs(struct mrh_job *job, struct sk_buff *skb, bool piece, bool last)
{
	const struct mrh_tables *t = job->t;
	u32 n = job->action ? job->action->n_outputs : !!t->local;

	for (u32 i = 0; i < n; i++) {
		const struct mrh_port *port =
			job->action ? mrh_port(t, job->action->outputs[i]) : t->local;
		struct net_device *dev = READ_ONCE(port->dev);
		bool local = port->info.flags & MRH_PORT_LOCAL;
		struct sk_buff *copy;

		if (!dev || port->info.ifindex == job->input ||
		    !mrh_port_is_output(port->info.flags))
			continue;
		if (local && job->action && mrh_flow_was_heard(&job->action->rule, job->input))
			continue;
		job->receivers++;
		if (piece == (local || mrh_job_fits(job, READ_ONCE(dev->mtu))))
			continue;
		if (last && i == n - 1 && !job->narrowest) {
			mrh_output(job, skb, dev, local);
			return true;
		}
		copy = mrh_copy(t, skb);
		if (likely(copy))
			mrh_output(job, copy, dev, local);
	}
	return false;
}

/* Sends Packet Too Big. RFC 1112 7.2 allows no ICMP error for an IPv4 multicast datagram. */
static void mrh_advise(const struct mrh_job *job, const struct sk_buff *skb)
{
	const struct mrh_event event = { MRH_EVENT_TOO_BIG, job->input,
					 max_t(u32, job->narrowest, MRH_MIN_MTU), &job->d.key };

	if (!job->d.v4)
		mrh_event_error(job->t, &event, skb);
}

static void mrh_too_big(const struct mrh_job *job, const struct sk_buff *skb, bool for_outputs)
{
	mrh_count(job->t, MRH_DROP_TOO_BIG);
	if (for_outputs)
		mrh_count(job->t, MRH_TOO_BIG_FOR_EDGE);
	mrh_advise(job, skb);
}

static u32 mrh_job_mtu(const struct mrh_job *job)
{
	return mrh_flow_mtu(job->t->core_mtu, job->action->mtu);
}

/* What the longest of its headers adds to the datagram. */
static u32 mrh_job_overhead(const struct mrh_job *job)
{
	return job->action->longest_header + (job->native ? 0 : sizeof(struct ipv6hdr));
}

static void mrh_send_fragments(struct mrh_job *job, const struct sk_buff *skb, bool for_domain,
			       bool for_outputs)
{
	u32 header_len = ip_hdr(skb)->ihl * 4, total = skb->len - header_len, mtu = job->narrowest;
	u32 step = mtu > header_len ? round_down(mtu - header_len, 8) : 0;

	if (total > step * MRH_MAX_FRAGMENTS) {
		mrh_too_big(job, skb, for_outputs);
		return;
	}
	mrh_count(job->t, MRH_FRAGMENTED);
	for (u32 offset = 0; offset < total; offset += step) {
		struct sk_buff *piece = mrh_fragment_ipv4(skb, offset, min(step, total - offset));

		if (!piece) {
			mrh_count(job->t, MRH_DROP_NO_MEMORY);
			return;
		}
		mrh_outputs(job, piece, true, false);
		if (for_domain)
			mrh_into_domain(job, piece, IPPROTO_IPIP);
		else
			consume_skb(piece);
	}
}

/* For a datagram that must stay whole. The egress puts it together again. */
static void mrh_send_pieces(struct mrh_job *job, const struct sk_buff *skb, bool for_domain,
			    bool for_outputs)
{
	bool split = for_domain && skb->len <= MRH_MAX_SPLIT;
	__be32 id = (__force __be32)get_random_u32();
	u32 step;

	if (!split || for_outputs)
		mrh_too_big(job, skb, for_outputs);
	else if (mrh_should_advise(&job->d, job->t->core_mtu - mrh_job_overhead(job)))
		mrh_advise(job, skb);
	if (!split)
		return;
	mrh_count(job->t, MRH_FRAGMENTED);
	job->native = false;
	step = mrh_piece_len(skb->len, mrh_job_mtu(job) - mrh_job_overhead(job));
	for (u32 offset = 0; offset < skb->len; offset += step) {
		struct sk_buff *piece =
			mrh_fragment_piece(skb, id, offset, min(step, skb->len - offset));

		if (piece)
			mrh_into_domain(job, piece, IPPROTO_FRAGMENT);
		else
			mrh_count(job->t, MRH_DROP_NO_MEMORY);
	}
}

static void mrh_spread(struct mrh_job *job, struct sk_buff *skb)
{
	bool enters = job->input != MRH_INPUT_CORE && job->action->headers_len;
	bool outputs_left, domain_left;

	if (mrh_outputs(job, skb, false, !enters))
		return;
	outputs_left = job->narrowest;
	domain_left = enters && !mrh_job_fits(job, mrh_job_mtu(job) - mrh_job_overhead(job));
	if (unlikely(job->narrowest)) {
		if (job->d.v4 && mrh_may_fragment(ip_hdr(skb), job->port_flags, outputs_left))
			mrh_send_fragments(job, skb, domain_left, outputs_left);
		else
			mrh_send_pieces(job, skb, domain_left, outputs_left);
	}
	if (enters && !domain_left)
		mrh_into_domain(job, skb, job->d.v4 ? IPPROTO_IPIP : IPPROTO_IPV6);
	else if (enters || job->receivers || job->if_member || mrh_job_registers(job))
		consume_skb(skb);
	else
		mrh_drop(job->t, skb, MRH_DROP_NO_RECEIVER);
}

/* Does with job->d, which is @skb, what mrh_admit() found. */
void mrh_forward(struct mrh_job *job, struct sk_buff *skb)
{
	if (mrh_job_report(job, skb) || (job->refusal && job->if_member)) {
		consume_skb(skb);
		return;
	}
	if (unlikely(job->refusal)) {
		mrh_drop(job->t, skb, job->refusal);
		return;
	}
	if (job->flow) {
		this_cpu_inc(job->flow->stats->packets);
		this_cpu_add(job->flow->stats->bytes, skb->len);
	}
	if (job->input != MRH_INPUT_CORE) {
		if (job->d.v4)
			mrh_ipv4_decrement(ip_hdr(skb));
		else
			ipv6_hdr(skb)->hop_limit--;
	}
	mrh_spread(job, skb);
}
