// SPDX-License-Identifier: GPL-2.0
/* The generic netlink family. include/uapi/linux/mrh.h describes its commands. */
#include <linux/module.h>
#include <linux/rtnetlink.h>
#include <net/mrh.h>
#include <net/sock.h>

#include "mrh.h"

#define MRH_POLICY_ADDR NLA_POLICY_EXACT_LEN(sizeof(struct addr))

static const struct nla_policy mrh_tables_policy[] = {
	[MRH_A_ID] = NLA_POLICY_MIN(NLA_U16, 1),
	[MRH_A_SID] = MRH_POLICY_ADDR,
	[MRH_A_BSL] = NLA_POLICY_RANGE(NLA_U16, MRH_MIN_BSL, MRH_MAX_BSL),
	[MRH_A_SUBDOMAIN] = { .type = NLA_U8 },
	[MRH_A_TYPE_BITSTRING] = { .type = NLA_U8 },
	[MRH_A_TYPE_STEERING] = { .type = NLA_U8 },
	[MRH_A_CORE_MTU] = NLA_POLICY_MIN(NLA_U32, MRH_MIN_MTU),
	[MRH_A_WAYS] = NLA_POLICY_RANGE(NLA_U8, 1, MRH_MAX_WAYS),
	[MRH_A_PORTS] = { .type = NLA_BINARY },
	[MRH_A_HOPS] = { .type = NLA_BINARY },
	[MRH_A_NODES] = { .type = NLA_BINARY },
	[MRH_A_FIRST] = { .type = NLA_FLAG },
	[MRH_A_MORE] = { .type = NLA_FLAG },
};

static const struct nla_policy mrh_flow_policy[] = {
	[MRH_A_SOURCE] = MRH_POLICY_ADDR,
	[MRH_A_GROUP] = MRH_POLICY_ADDR,
	[MRH_A_FLAGS] = NLA_POLICY_MASK(NLA_U32, MRH_FLOW_ALL),
	[MRH_A_INPUT] = { .type = NLA_U32 },
	[MRH_A_BOUNDARIES] = { .type = NLA_U32 },
	[MRH_A_OUTPUTS] = { .type = NLA_BINARY, .len = MRH_MAX_PORTS * sizeof(u32) },
	[MRH_A_HEADERS] = { .type = NLA_BINARY },
	[MRH_A_MTU] = NLA_POLICY_MIN(NLA_U32, MRH_MIN_MTU),
};

static const struct nla_policy mrh_key_policy[] = {
	[MRH_A_SOURCE] = MRH_POLICY_ADDR,
	[MRH_A_GROUP] = MRH_POLICY_ADDR,
};

static const struct nla_policy mrh_inject_policy[] = {
	[MRH_A_INPUT] = { .type = NLA_U32 },
	[MRH_A_PACKET] = NLA_POLICY_MIN_LEN(sizeof(struct iphdr)),
};

static const struct nla_policy mrh_rp_policy[] = {
	[MRH_A_GROUP] = MRH_POLICY_ADDR,
};

static struct mrh_net *mrh_info_net(struct genl_info *info)
{
	return mrh_pernet(genl_info_net(info));
}

static int mrh_fail(struct genl_info *info, int err, const char *reason)
{
	info->extack->_msg = reason;
	return err;
}

/* Replies with what @fill writes about @object, in at most @size bytes. */
static int mrh_reply(struct genl_info *info, size_t size,
		     int (*fill)(struct sk_buff *msg, const void *object), const void *object)
{
	struct sk_buff *msg = genlmsg_new(size, GFP_KERNEL);
	void *header;

	if (!msg)
		return -ENOMEM;
	header = genlmsg_put_reply(msg, info, &mrh_family, 0, info->genlhdr->cmd);
	if (!header || fill(msg, object)) {
		nlmsg_free(msg);
		return -EMSGSIZE;
	}
	genlmsg_end(msg, header);
	return genlmsg_reply(msg, info);
}

static int mrh_nl_set_tables(struct sk_buff *skb, struct genl_info *info)
{
	struct mrh_engine *engine = mrh_engine_get(mrh_info_net(info));

	return engine ? mrh_tables_set(engine, info) : -ENOMEM;
}

static int mrh_put_tables(struct sk_buff *msg, const void *object)
{
	const struct mrh_tables *t = object;
	struct nlattr *ports;

	if (nla_put_u16(msg, MRH_A_ID, t->params.id) ||
	    nla_put_in6_addr(msg, MRH_A_SID, &t->params.sid.in6) ||
	    nla_put_u16(msg, MRH_A_BSL, t->params.bsl) ||
	    nla_put_u8(msg, MRH_A_SUBDOMAIN, t->params.subdomain) ||
	    nla_put_u8(msg, MRH_A_TYPE_BITSTRING, t->params.type_bitstring) ||
	    nla_put_u8(msg, MRH_A_TYPE_STEERING, t->params.type_steering) ||
	    nla_put_u32(msg, MRH_A_CORE_MTU, t->core_mtu) || nla_put_u8(msg, MRH_A_WAYS, t->ways))
		return -EMSGSIZE;
	ports = nla_nest_start_noflag(msg, MRH_A_PORTS);
	if (!ports)
		return -EMSGSIZE;
	for (const struct mrh_port *port = t->ports; port < t->ports + t->port_slots; port++) {
		if (READ_ONCE(port->dev) && nla_append(msg, sizeof(port->info), &port->info))
			return -EMSGSIZE;
	}
	nla_nest_end(msg, ports);
	return 0;
}

/* Only commands replace the tables, and those run one at a time. */
static const struct mrh_tables *mrh_info_tables(struct genl_info *info)
{
	return rcu_dereference_protected(mrh_info_net(info)->tables, true);
}

static int mrh_nl_get_tables(struct sk_buff *skb, struct genl_info *info)
{
	const struct mrh_tables *t = mrh_info_tables(info);

	if (!t)
		return mrh_fail(info, -ENODATA, "no tables are set");
	return mrh_reply(info,
			 NLMSG_DEFAULT_SIZE + t->port_slots / 2 * sizeof(struct mrh_port_info),
			 mrh_put_tables, t);
}

static int mrh_nl_flush(struct sk_buff *skb, struct genl_info *info)
{
	mrh_engine_stop(mrh_info_net(info));
	mrh_engine_free(mrh_info_net(info));
	return 0;
}

static int mrh_read_key(struct genl_info *info, struct mrh_flow_key *key)
{
	if (GENL_REQ_ATTR_CHECK(info, MRH_A_GROUP))
		return mrh_fail(info, -EINVAL, "the group is missing");
	memset(key, 0, sizeof(*key));
	key->group.in6 = nla_get_in6_addr(info->attrs[MRH_A_GROUP]);
	if (info->attrs[MRH_A_SOURCE])
		key->source.in6 = nla_get_in6_addr(info->attrs[MRH_A_SOURCE]);
	return 0;
}

static int mrh_nl_set_flow(struct sk_buff *skb, struct genl_info *info)
{
	struct mrh_engine *engine;
	struct mrh_flow_key key;
	int err;

	err = mrh_read_key(info, &key);
	if (err)
		return err;
	if (addr_is_multicast(&key.group) ? addr_is_link_group(&key.group) :
					    !addr_is_routable(&key.group) || addr_is_v4(&key.group))
		return mrh_fail(info, -EINVAL, "packets to this group are never forwarded");
	if (!addr_is_any(&key.source) && addr_is_v4(&key.source) != addr_is_v4(&key.group))
		return mrh_fail(info, -EINVAL, "source and group are of different families");
	engine = mrh_engine_get(mrh_info_net(info));
	err = engine ? mrh_flow_set(engine, &key, info) : -ENOMEM;
	return err == -ENOSPC ? mrh_fail(info, err, "the flow table is full") : err;
}

static struct mrh_flow *mrh_info_flow(struct genl_info *info)
{
	struct mrh_engine *engine = mrh_info_net(info)->engine;
	struct mrh_flow_key key;
	struct mrh_flow *flow;
	int err;

	err = mrh_read_key(info, &key);
	if (err)
		return ERR_PTR(err);
	flow = engine ? mrh_flow_find(engine, &key) : NULL;
	return flow ?: ERR_PTR(mrh_fail(info, -ESRCH, "no such flow"));
}

static int mrh_nl_del_flow(struct sk_buff *skb, struct genl_info *info)
{
	struct mrh_flow *flow = mrh_info_flow(info);

	if (IS_ERR(flow))
		return PTR_ERR(flow);
	mrh_flow_del(mrh_info_net(info)->engine, flow);
	return 0;
}

static int mrh_put_flow(struct sk_buff *msg, const void *object)
{
	const struct mrh_flow *flow = object;
	u64 packets = 0, bytes = 0;
	int cpu;

	for_each_possible_cpu(cpu) {
		const struct mrh_flow_stats *stats = per_cpu_ptr(flow->stats, cpu);

		packets += READ_ONCE(stats->packets);
		bytes += READ_ONCE(stats->bytes);
	}
	if (nla_put_in6_addr(msg, MRH_A_SOURCE, &flow->key.source.in6) ||
	    nla_put_in6_addr(msg, MRH_A_GROUP, &flow->key.group.in6) ||
	    nla_put_u64_64bit(msg, MRH_A_PACKETS, packets, MRH_A_PAD) ||
	    nla_put_u64_64bit(msg, MRH_A_BYTES, bytes, MRH_A_PAD))
		return -EMSGSIZE;
	return 0;
}

static int mrh_nl_get_flow(struct sk_buff *skb, struct genl_info *info)
{
	size_t size = 2 * (nla_total_size(sizeof(struct addr)) + nla_total_size_64bit(sizeof(u64)));
	const struct mrh_flow *flow = mrh_info_flow(info);

	return IS_ERR(flow) ? PTR_ERR(flow) : mrh_reply(info, size, mrh_put_flow, flow);
}

static int mrh_nl_dump_flows(struct sk_buff *msg, struct netlink_callback *cb)
{
	struct mrh_engine *engine = mrh_pernet(sock_net(msg->sk))->engine;
	const struct mrh_flow *flow;
	unsigned long index;

	if (!engine)
		return 0;
	xa_for_each_start(&engine->flow_list, index, flow, cb->args[0]) {
		void *header = genlmsg_put(msg, NETLINK_CB(cb->skb).portid, cb->nlh->nlmsg_seq,
					   &mrh_family, NLM_F_MULTI, MRH_CMD_GET_FLOW);

		if (!header || mrh_put_flow(msg, flow)) {
			genlmsg_cancel(msg, header);
			break;
		}
		genlmsg_end(msg, header);
		cb->args[0] = index + 1;
	}
	return msg->len;
}

static int mrh_put_stats(struct sk_buff *msg, const void *object)
{
	const struct mrh_stats *sum = object;

	return nla_put_64bit(msg, MRH_A_COUNTERS, sizeof(sum->counters), sum->counters, MRH_A_PAD) ?:
		       nla_put_64bit(msg, MRH_A_METERS, sizeof(sum->meters), sum->meters,
				     MRH_A_PAD);
}

static void mrh_stats_sum(struct mrh_stats *sum, const struct mrh_stats __percpu *all)
{
	int cpu;

	for_each_possible_cpu(cpu) {
		const struct mrh_stats *stats = per_cpu_ptr(all, cpu);

		for (int i = 0; i < MRH_COUNTER_COUNT; i++)
			sum->counters[i] += READ_ONCE(stats->counters[i]);
		for (int i = 0; i < MRH_MAX_METERS; i++)
			sum->meters[i] += READ_ONCE(stats->meters[i]);
	}
}

static int mrh_nl_get_stats(struct sk_buff *skb, struct genl_info *info)
{
	struct mrh_engine *engine = mrh_info_net(info)->engine;
	struct mrh_stats *sum = kvzalloc(sizeof(*sum), GFP_KERNEL);
	int err;

	if (!sum)
		return -ENOMEM;
	if (engine) {
		mrh_pieces_expire(engine);
		mrh_stats_sum(sum, engine->stats);
	}
	err = mrh_reply(info, sizeof(*sum) + 2 * nla_total_size_64bit(0), mrh_put_stats, sum);
	kvfree(sum);
	return err;
}

static int mrh_nl_inject(struct sk_buff *request, struct genl_info *info)
{
	const struct nlattr *packet = info->attrs[MRH_A_PACKET];
	const struct mrh_tables *t = mrh_info_tables(info);
	struct sk_buff *skb;
	bool taken;
	u32 input;

	if (GENL_REQ_ATTR_CHECK(info, MRH_A_INPUT) || GENL_REQ_ATTR_CHECK(info, MRH_A_PACKET))
		return mrh_fail(info, -EINVAL, "the input or the packet is missing");
	if (!t)
		return mrh_fail(info, -ENODATA, "no tables are set");
	input = nla_get_u32(info->attrs[MRH_A_INPUT]);
	if (input != MRH_INPUT_REGISTER &&
	    !(mrh_port(t, input)->info.flags & (MRH_PORT_EDGE | MRH_PORT_LOCAL)))
		return mrh_fail(info, -ENODEV, "the input is no edge and not the local port");

	skb = alloc_skb(LL_MAX_HEADER + nla_len(packet), GFP_KERNEL | __GFP_NOWARN);
	if (!skb)
		return -ENOMEM;
	skb_reserve(skb, LL_MAX_HEADER);
	skb_put_data(skb, nla_data(packet), nla_len(packet));
	skb_reset_network_header(skb);
	skb->protocol = htons(ip_hdr(skb)->version == 4 ? ETH_P_IP : ETH_P_IPV6);
	skb->dev = genl_info_net(info)->loopback_dev;

	local_bh_disable();
	rcu_read_lock();
	taken = mrh_ingress(t, skb, input);
	rcu_read_unlock();
	local_bh_enable();
	if (!taken)
		consume_skb(skb);
	return 0;
}

static int mrh_nl_listen(struct sk_buff *skb, struct genl_info *info)
{
	WRITE_ONCE(mrh_info_net(info)->listener, info->snd_portid);
	return 0;
}

static int mrh_put_rp(struct sk_buff *msg, const void *rp)
{
	return nla_put_in6_addr(msg, MRH_A_RP, rp);
}

static int mrh_nl_get_rp(struct sk_buff *skb, struct genl_info *info)
{
	struct mrh_flow_key key;
	struct in6_addr rp;
	int err;

	err = mrh_read_key(info, &key);
	err = err ?: mrh_embedded_rp(&key.group.in6, &rp, info->extack);
	return err ?: mrh_reply(info, nla_total_size(sizeof(rp)), mrh_put_rp, &rp);
}

static int mrh_put_features(struct sk_buff *msg, const void *unused)
{
	return nla_put_u32(
		msg, MRH_A_FEATURES,
		MRH_FEATURE_ALL & ~(IS_ENABLED(CONFIG_NETFILTER_EGRESS) ? 0 : MRH_FEATURE_STACKED));
}

static int mrh_nl_get_features(struct sk_buff *skb, struct genl_info *info)
{
	return mrh_reply(info, nla_total_size(sizeof(u32)), mrh_put_features, NULL);
}

#define MRH_TAKES(table) .policy = table, .maxattr = ARRAY_SIZE(table) - 1

/* A command without a policy refuses every attribute. */
static const struct genl_ops mrh_ops[] = {
	{
		.cmd = MRH_CMD_SET_TABLES,
		.doit = mrh_nl_set_tables,
		.flags = GENL_UNS_ADMIN_PERM,
		MRH_TAKES(mrh_tables_policy),
	},
	{
		.cmd = MRH_CMD_GET_TABLES,
		.doit = mrh_nl_get_tables,
	},
	{
		.cmd = MRH_CMD_FLUSH,
		.doit = mrh_nl_flush,
		.flags = GENL_UNS_ADMIN_PERM,
	},
	{
		.cmd = MRH_CMD_SET_FLOW,
		.doit = mrh_nl_set_flow,
		.flags = GENL_UNS_ADMIN_PERM,
		MRH_TAKES(mrh_flow_policy),
	},
	{
		.cmd = MRH_CMD_DEL_FLOW,
		.doit = mrh_nl_del_flow,
		.flags = GENL_UNS_ADMIN_PERM,
		MRH_TAKES(mrh_key_policy),
	},
	{
		.cmd = MRH_CMD_GET_FLOW,
		.doit = mrh_nl_get_flow,
		.dumpit = mrh_nl_dump_flows,
		.flags = GENL_UNS_ADMIN_PERM,
		MRH_TAKES(mrh_key_policy),
	},
	{
		.cmd = MRH_CMD_GET_STATS,
		.doit = mrh_nl_get_stats,
	},
	{
		.cmd = MRH_CMD_INJECT,
		.doit = mrh_nl_inject,
		.flags = GENL_UNS_ADMIN_PERM,
		MRH_TAKES(mrh_inject_policy),
	},
	{
		.cmd = MRH_CMD_LISTEN,
		.doit = mrh_nl_listen,
		.flags = GENL_UNS_ADMIN_PERM,
	},
	{
		.cmd = MRH_CMD_GET_MEMBERS,
		.start = mrh_members_dump_start,
		.dumpit = mrh_members_dump,
		.flags = GENL_UNS_ADMIN_PERM,
	},
	{
		.cmd = MRH_CMD_GET_RP,
		.doit = mrh_nl_get_rp,
		MRH_TAKES(mrh_rp_policy),
	},
	{
		.cmd = MRH_CMD_GET_FEATURES,
		.doit = mrh_nl_get_features,
	},
};

static const struct genl_multicast_group mrh_groups[] = {
	{ .name = MRH_MCGRP_MEMBERS },
};

struct genl_family mrh_family __ro_after_init = {
	.name = MRH_GENL_NAME,
	.version = MRH_GENL_VERSION,
	.netnsok = true,
	.module = THIS_MODULE,
	.ops = mrh_ops,
	.n_ops = ARRAY_SIZE(mrh_ops),
	.mcgrps = mrh_groups,
	.n_mcgrps = ARRAY_SIZE(mrh_groups),
};
