// SPDX-License-Identifier: GPL-2.0
/* The (S,G) and (*,G) entries of an edge node. */
#include <linux/rhashtable.h>

#include "mrh.h"

struct kmem_cache *mrh_flow_cache __read_mostly;

static const struct rhashtable_params mrh_flow_params = {
	.head_offset = offsetof(struct mrh_flow, node),
	.key_offset = offsetof(struct mrh_flow, key),
	.key_len = sizeof(struct mrh_flow_key),
	.automatic_shrinking = true,
};

struct mrh_flow *mrh_flow_find(struct mrh_engine *engine, const struct mrh_flow_key *key)
{
	/* A node that only forwards has none, and is spared the hash. */
	if (!atomic_read(&engine->flows.nelems))
		return NULL;
	return rhashtable_lookup_fast(&engine->flows, key, mrh_flow_params);
}

/* The packet path trusts a header's lengths; what is in its bitstring or tree, it checks itself. */
static bool mrh_header_is_valid(const struct mrh_hdr *mrh, u32 left)
{
	u32 tlvs;

	if (left < sizeof(*mrh) || mrh_len(mrh) > min_t(u32, left, MRH_MAX_BUILT))
		return false;
	tlvs = mrh->tlv_offset * 4;
	return !(mrh->tlv_offset & MRH_X_FLAG) && tlvs > sizeof(*mrh) && tlvs <= mrh_len(mrh) &&
	       mrh_tlvs_fit(mrh, (const u8 *)mrh + mrh_len(mrh));
}

static bool mrh_action_check_headers(struct mrh_action *action)
{
	const struct mrh_hdr *mrh;

	for (u32 at = 0, n = 0; at < action->headers_len; at += mrh_len(mrh)) {
		mrh = (const struct mrh_hdr *)(action->headers + at);
		if (++n > MRH_MAX_HEADERS || !mrh_header_is_valid(mrh, action->headers_len - at))
			return false;
		action->longest_header = max(action->longest_header, mrh_len(mrh));
	}
	return true;
}

/* Returns the length of all MRH_A_HEADERS together, and joins them at @to unless that is NULL. */
static u32 mrh_gather_headers(const struct genl_info *info, u8 *to)
{
	const struct nlattr *attr;
	u32 len = 0;
	int left;

	nla_for_each_attr(attr, genlmsg_data(info->genlhdr), genlmsg_len(info->genlhdr), left) {
		if (nla_type(attr) != MRH_A_HEADERS)
			continue;
		if (to)
			memcpy(to + len, nla_data(attr), nla_len(attr));
		len += nla_len(attr);
	}
	return len;
}

static u32 mrh_optional_u32(const struct nlattr *attr)
{
	return attr ? nla_get_u32(attr) : 0;
}

static struct mrh_action *mrh_action_new(struct genl_info *info)
{
	const struct nlattr *outputs = info->attrs[MRH_A_OUTPUTS];
	u32 outputs_len = outputs ? nla_len(outputs) : 0;
	u32 headers_len = mrh_gather_headers(info, NULL);
	struct mrh_action *action;

	if (outputs_len % sizeof(u32)) {
		NL_SET_ERR_MSG_ATTR(info->extack, outputs, "an array ends in the middle of a row");
		return ERR_PTR(-EINVAL);
	}
	if (headers_len > MRH_MAX_HEADERS * MRH_MAX_BUILT)
		goto bad_headers;
	action = kvzalloc(sizeof(*action) + outputs_len + headers_len, GFP_KERNEL_ACCOUNT);
	if (!action)
		return ERR_PTR(-ENOMEM);
	action->rule.flags = mrh_optional_u32(info->attrs[MRH_A_FLAGS]);
	action->rule.input = mrh_optional_u32(info->attrs[MRH_A_INPUT]);
	action->rule.boundaries = mrh_optional_u32(info->attrs[MRH_A_BOUNDARIES]);
	action->mtu = mrh_optional_u32(info->attrs[MRH_A_MTU]);
	action->n_outputs = outputs_len / sizeof(u32);
	if (outputs)
		memcpy(action->outputs, nla_data(outputs), outputs_len);
	action->headers = (u8 *)&action->outputs[action->n_outputs];
	action->headers_len = mrh_gather_headers(info, action->headers);
	if (mrh_action_check_headers(action))
		return action;
	kvfree(action);
bad_headers:
	NL_SET_ERR_MSG(info->extack, "a header is malformed, or there are too many");
	return ERR_PTR(-EINVAL);
}

static void mrh_flow_free(struct mrh_flow *flow)
{
	kvfree(rcu_dereference_protected(flow->action, true));
	free_percpu(flow->stats);
	kmem_cache_free(mrh_flow_cache, flow);
}

static void mrh_flow_free_rcu(struct rcu_head *rcu)
{
	mrh_flow_free(container_of(rcu, struct mrh_flow, rcu));
}

/* Takes over @action. */
static int mrh_flow_add(struct mrh_engine *engine, const struct mrh_flow_key *key,
			struct mrh_action *action)
{
	struct mrh_flow *flow = kmem_cache_zalloc(mrh_flow_cache, GFP_KERNEL);
	int err = -ENOMEM;

	if (!flow) {
		kvfree(action);
		return err;
	}
	flow->key = *key;
	RCU_INIT_POINTER(flow->action, action);
	flow->stats = alloc_percpu_gfp(struct mrh_flow_stats, GFP_KERNEL_ACCOUNT);
	if (!flow->stats)
		goto err_free;
	err = xa_alloc(&engine->flow_list, &flow->index, flow, XA_LIMIT(0, MRH_MAX_FLOWS - 1),
		       GFP_KERNEL_ACCOUNT);
	if (err) {
		err = err == -EBUSY ? -ENOSPC : err;
		goto err_free;
	}
	err = rhashtable_insert_fast(&engine->flows, &flow->node, mrh_flow_params);
	if (!err)
		return 0;

	xa_erase(&engine->flow_list, flow->index);
err_free:
	mrh_flow_free(flow);
	return err;
}

int mrh_flow_set(struct mrh_engine *engine, const struct mrh_flow_key *key, struct genl_info *info)
{
	struct mrh_flow *flow = mrh_flow_find(engine, key);
	struct mrh_action *action = mrh_action_new(info);

	if (IS_ERR(action))
		return PTR_ERR(action);
	if (!flow)
		return mrh_flow_add(engine, key, action);
	action = rcu_replace_pointer(flow->action, action, true);
	kvfree_rcu(action, rcu);
	return 0;
}

void mrh_flow_del(struct mrh_engine *engine, struct mrh_flow *flow)
{
	rhashtable_remove_fast(&engine->flows, &flow->node, mrh_flow_params);
	xa_erase(&engine->flow_list, flow->index);
	call_rcu(&flow->rcu, mrh_flow_free_rcu);
}

int mrh_flows_init(struct mrh_engine *engine)
{
	xa_init_flags(&engine->flow_list, XA_FLAGS_ALLOC);
	return rhashtable_init(&engine->flows, &mrh_flow_params);
}

static void mrh_flow_free_entry(void *flow, void *unused)
{
	mrh_flow_free(flow);
}

void mrh_flows_free(struct mrh_engine *engine)
{
	rhashtable_free_and_destroy(&engine->flows, mrh_flow_free_entry, NULL);
	xa_destroy(&engine->flow_list);
}
