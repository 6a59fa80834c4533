// SPDX-License-Identifier: GPL-2.0
/*
 * RFC 4605 4.2 sends upstream all that arrives downstream, since a router never says what it wants.
 * No node can want every group. Instead the nodes announce their senders, as they do for a PIM
 * border, and an upstream edge wants each of those. What came from upstream is not announced, so
 * it is never sent to another upstream edge, and what is announced is not taken back in from one.
 */
#include "lib/hash.h"
#include "membership/boundary.h"
#include "membership/senders.h"

#define HOOK_ORDER 25 /* after the scope boundaries, which set the rule's bits anew */

struct sender {
	struct mrh_flow_key key;
	VEC(u16) nodes; /* that announce it: two do while it moves from one to the other */
	UT_hash_handle hh;
};

static struct sender *senders;

static struct sender *sender_find(const struct mrh_flow_key *key)
{
	struct sender *sender;

	HASH_FIND(hh, senders, key, sizeof(*key), sender);
	return sender;
}

bool senders_include(const struct mrh_flow_key *key)
{
	return sender_find(key);
}

static void sender_want(const struct uplink *uplink, const struct mrh_flow_key *key, bool wanted)
{
	struct agent *agent = membership.agent;
	struct want want = { uplink->lan->site.ifindex, TARGET_PORT, OWNER_MEMBERSHIP, WANT_NONE };

	/* A stream that a boundary stops at this edge would cross the domain for nothing. */
	if (wanted && !boundary_blocks(agent, want.id, &key->group))
		want.mode = WANT_INCLUDE;
	if (flows_want(&agent->flows, &key->source, &key->group, want))
		membership.counters[GMP_LIMIT_FLOWS]++;
}

void senders_serve(struct uplink *uplink, bool sends)
{
	uplink->sends = sends;
	for (const struct sender *sender = senders; sender; sender = sender->hh.next)
		sender_want(uplink, &sender->key, sends);
}

static void sender_changed(const struct mrh_flow_key *key, bool present)
{
	for_each_uplink(uplink)
		sender_want(uplink, key, present && uplink->sends);
	if (edges.uplinks)
		flows_touch(&membership.agent->flows, &key->source, &key->group);
}

static void sender_free(struct sender *sender)
{
	HASH_DEL(senders, sender);
	vec_free(&sender->nodes);
	free(sender);
}

static bool sender_add(u16 node, const struct mrh_flow_key *key)
{
	struct sender *sender;

	if (HASH_COUNT(senders) == MRH_MAX_FLOWS) {
		membership.counters[GMP_LIMIT_FLOWS]++;
		return false;
	}
	sender = xzalloc(sizeof(*sender));
	sender->key = *key;
	*vec_push(&sender->nodes) = node;
	HASH_ADD(hh, senders, key, sizeof(*key), sender);
	sender_changed(key, true);
	return true;
}

bool senders_update(u16 node, const struct mrh_flow_key *key, bool present)
{
	struct sender *sender = sender_find(key);

	if (membership.stopping || addr_is_any(&key->source))
		return false;
	if (!sender)
		return present && sender_add(node, key);
	for (u32 i = sender->nodes.n; i--;)
		if (sender->nodes.at[i] == node)
			vec_remove(&sender->nodes, &sender->nodes.at[i]);
	if (present)
		*vec_push(&sender->nodes) = node;
	if (sender->nodes.n)
		return false;
	sender_free(sender);
	sender_changed(key, false);
	return true;
}

static void senders_adjust(struct flow_hook *flow_hook, struct flow_draft *draft)
{
	if (edges.uplinks && sender_find(&draft->flow->key))
		draft->rule.boundaries |= BOUNDARY_OF_DOMAIN;
}

static struct flow_hook hook = { .order = HOOK_ORDER, .adjust = senders_adjust };

void senders_start(void)
{
	flows_add_hook(&membership.agent->flows, &hook);
}

void senders_stop(void)
{
	flows_del_hook(&membership.agent->flows, &hook);
	while (senders)
		sender_free(senders);
}
