// SPDX-License-Identifier: GPL-2.0
/* What the packet path tells the agent. */
#include <linux/jhash.h>

#include "mrh.h"

/* So that an event fits an attribute, and a reader's buffer of 64 KiB. */
#define MRH_MAX_EVENT_PACKET 65280

static struct sk_buff *mrh_event_build(const struct mrh_event *event, const struct sk_buff *skb,
				       u32 len)
{
	size_t size = 3 * nla_total_size(sizeof(u32)) + 2 * nla_total_size(sizeof(struct addr));
	struct nlattr *packet;
	struct sk_buff *msg;
	void *header;

	if (len > MRH_MAX_EVENT_PACKET)
		return NULL;
	msg = genlmsg_new(size + nla_total_size(len), GFP_ATOMIC | __GFP_NOWARN);
	if (!msg)
		return NULL;
	header = genlmsg_put(msg, 0, 0, &mrh_family, 0, MRH_CMD_EVENT);
	if (!header || nla_put_u32(msg, MRH_A_EVENT, event->type) ||
	    nla_put_u32(msg, MRH_A_INPUT, event->input) ||
	    nla_put_u32(msg, MRH_A_VALUE, event->value))
		goto err;
	if (event->key && (nla_put_in6_addr(msg, MRH_A_SOURCE, &event->key->source.in6) ||
			   nla_put_in6_addr(msg, MRH_A_GROUP, &event->key->group.in6)))
		goto err;
	if (len) {
		packet = nla_reserve(msg, MRH_A_PACKET, len);
		if (!packet || skb_copy_bits(skb, 0, nla_data(packet), len))
			goto err;
	}
	genlmsg_end(msg, header);
	return msg;
err:
	nlmsg_free(msg);
	return NULL;
}

/* Sends the event with the first @len bytes of @skb, which stays the caller's. */
bool mrh_event_send(const struct mrh_tables *t, const struct mrh_event *event,
		    const struct sk_buff *skb, u32 len)
{
	const struct mrh_net *mn = t->engine->mn;
	u32 portid = READ_ONCE(mn->listener);
	struct sk_buff *msg = portid ? mrh_event_build(event, skb, len) : NULL;

	if (msg && !genlmsg_unicast(mn->net, msg, portid))
		return true;
	mrh_count(t, MRH_EVENTS_LOST);
	return false;
}

/*
 * The same, unless it went lately for this flow and input. Lockless: a race, or two flows in one
 * slot, can only let an event through early.
 */
void mrh_event_send_quietly(const struct mrh_tables *t, const struct mrh_event *event,
			    const struct sk_buff *skb, u32 len)
{
	u32 seed = jhash_2words(event->type, event->input, t->engine->seed);
	u32 hash = jhash(event->key, sizeof(*event->key), seed), now = jiffies;
	struct mrh_quiet *slot = &t->engine->quiet[hash % MRH_QUIET_SLOTS];

	if (READ_ONCE(slot->hash) == hash &&
	    now - READ_ONCE(slot->since) < msecs_to_jiffies(MRH_EVENT_QUIET_MS))
		return;
	if (!mrh_event_send(t, event, skb, len > MRH_MAX_EVENT_PACKET ? 0 : len))
		return;
	WRITE_ONCE(slot->hash, hash);
	WRITE_ONCE(slot->since, now);
}

/* Asks for an ICMP error about @skb, which stays the caller's. */
void mrh_event_error(const struct mrh_tables *t, const struct mrh_event *event,
		     const struct sk_buff *skb)
{
	if (__ratelimit(&t->engine->errors))
		mrh_event_send(t, event, skb, min_t(u32, skb->len, MRH_MIN_MTU));
}
