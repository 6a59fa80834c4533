// SPDX-License-Identifier: GPL-2.0
/* A bare datagram, from wherever: what its flow entry says, and sending it to the outputs. */
#include <linux/etherdevice.h>
#include <linux/if_arp.h>
#include <net/addrconf.h>
#include <net/mrh.h>

#include <mrh/admit.h>

#include "mrh.h"

struct mrh_lookup {
	const struct mrh_tables *t;
	const struct mrh_flow *flow;
	const struct mrh_action *action;
};

mrh_inline const struct mrh_flow_rule *mrh_lookup_flow(struct mrh_lookup *lookup,
						       const struct mrh_flow_key *key)
{
	lookup->flow = mrh_flow_find(lookup->t->engine, key);
	if (!lookup->flow)
		return NULL;
	lookup->action = rcu_dereference(lookup->flow->action);
	return &lookup->action->rule;
}

mrh_inline bool mrh_lookup_own_address(struct mrh_lookup *lookup, const struct addr *address)
{
	return ipv6_chk_addr(lookup->t->engine->mn->net, &address->in6, NULL, 0);
}

mrh_inline bool mrh_lookup_member(struct mrh_lookup *lookup, const struct mrh_flow_key *key)
{
	const struct net_device *local = lookup->t->local ? READ_ONCE(lookup->t->local->dev) : NULL;

	return local && mrh_is_member(local, &key->source.in6, &key->group.in6);
}

void mrh_job_admit(struct mrh_job *job)
{
	struct mrh_lookup lookup = { job->t };

	job->from.all_flags = job->t->port_flags;
	job->refusal = mrh_admit(&lookup, &job->d, &job->from, &job->event);
	job->flow = lookup.flow;
	job->action = lookup.action;
}

/* At an inner vertex of a tree: whether this node has any use for the datagram. */
bool mrh_is_wanted(const struct mrh_tables *t, const struct mrh_datagram *d)
{
	struct mrh_job job __uninitialized;

	job.t = t;
	job.d = *d;
	job.from = (struct mrh_arrival){ MRH_INPUT_CORE, .if_member = true };
	mrh_job_admit(&job);
	return job.flow || !job.refusal;
}

static bool mrh_job_registers(const struct mrh_job *job)
{
	return job->action && job->action->rule.flags & MRH_FLOW_REGISTER;
}

/* True if the agent now holds the datagram, to inject it later. */
static bool mrh_job_report(const struct mrh_job *job, const struct sk_buff *skb)
{
	struct mrh_event event = { MRH_EVENT_REGISTER, job->from.input, 0, &job->d.key };

	if (!job->refusal && mrh_job_registers(job))
		mrh_event_send(job->t, &event, skb, skb->len);
	if (likely(job->event == MRH_NO_EVENT))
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
		/* By this, mrh_stacked_hook() tells it from what starts on the edge itself. */
		skb->skb_iif = skb->skb_iif ?: dev->ifindex;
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
bool mrh_outputs(struct mrh_job *job, struct sk_buff *skb, bool piece, bool last)
{
	const struct mrh_tables *t = job->t;
	u32 n = job->action ? job->action->n_outputs : !!t->local;

	for (u32 i = 0; i < n; i++) {
		const struct mrh_port *port =
			job->action ? mrh_port(t, job->action->outputs[i]) : t->local;
		struct net_device *dev = READ_ONCE(port->dev);
		bool local = port->info.flags & MRH_PORT_LOCAL;
		struct sk_buff *copy;

		if (!dev ||
		    (job->action && !mrh_flow_outputs_to(&job->action->rule, job->from.input,
							 port->info.ifindex, port->info.flags)))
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

/* The flow's MTU if the datagram does not fit that once it is wrapped, and otherwise 0. */
static u32 mrh_job_exceeds(const struct mrh_job *job)
{
	u32 mtu = mrh_flow_mtu(job->t->core_mtu, job->action->mtu);

	return job->d.len + mrh_overhead(job->form, job->action->longest_header) > mtu ? mtu : 0;
}

static void mrh_spread(struct mrh_job *job, struct sk_buff *skb)
{
	bool enters = job->from.input != MRH_INPUT_CORE && job->action->headers_len;
	u32 exceeded = enters ? mrh_job_exceeds(job) : 0;

	if (mrh_outputs(job, skb, false, !enters))
		return;
	if (unlikely(exceeded || job->narrowest))
		mrh_oversize(job, skb, exceeded);
	if (enters && !exceeded)
		mrh_into_domain(job, skb, mrh_inner_protocol(&job->d));
	else if (enters || job->receivers || job->from.if_member || mrh_job_registers(job))
		consume_skb(skb);
	else
		mrh_drop(job->t, skb, MRH_DROP_NO_RECEIVER);
}

/* Does with job->d, which is @skb, what mrh_job_admit() found. */
void mrh_forward(struct mrh_job *job, struct sk_buff *skb)
{
	if (mrh_job_report(job, skb) || (job->refusal && job->from.if_member)) {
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
	if (job->from.input != MRH_INPUT_CORE)
		mrh_datagram_decrement(skb->data, skb_tail_pointer(skb), job->d.v4);
	mrh_spread(job, skb);
}
