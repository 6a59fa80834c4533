// SPDX-License-Identifier: GPL-2.0
/* engine kmod: the data plane's operations as requests to mrh.ko. */
#include <event2/event.h>
#include <linux/if_link.h>
#include <linux/rtnetlink.h>

#include "dataplane/dataplane.h"
#include "dataplane/kmod_family.h"
#include "kernel/record_file.h"

/* Rows go in attributes of about this size, and a message of tables ends once it is so long. */
#define CHUNK_SIZE 24576

_Static_assert(DP_NO_HOP == MRH_NO_HOP, "hops are passed on as they are");

struct kmod {
	struct family family;
	struct event *readable;
	VEC(struct mrh_port_info) inherited; /* the ports that have not been attached again */
	VEC(struct mrh_flow_key) flows;	     /* those that were there at the start */
};

static struct family *family_of(struct dataplane *dp)
{
	return &((struct kmod *)dp->state)->family;
}

static int kmod_command(struct dataplane *dp, u8 command, family_handler *handler, void *data)
{
	family_begin(family_of(dp), command, 0);
	return family_talk(family_of(dp), handler, data);
}

static struct ifinfomsg *local_begin(struct nl *rtnl, u16 type, u16 flags)
{
	struct ifinfomsg *link = nl_begin(rtnl, type, flags, sizeof(*link));

	mnl_attr_put_strz(nl_message(rtnl), IFLA_IFNAME, LOCAL_NAME);
	return link;
}

static void on_local(const struct nlmsghdr *nlh, void *ours)
{
	const struct nlattr *link[IFLA_LINKINFO + 1], *info[IFLA_INFO_KIND + 1];

	nl_parse(nlh, sizeof(struct ifinfomsg), link, IFLA_LINKINFO);
	nl_parse_nested(link[IFLA_LINKINFO], info, IFLA_INFO_KIND);
	*(bool *)ours = info[IFLA_INFO_KIND] &&
			!strcmp(mnl_attr_get_str(info[IFLA_INFO_KIND]), MRH_LINK_KIND);
}

/* 0 where mrh0 is of the module's type, -EEXIST where it is of another, or else -errno. */
static int local_find(struct nl *rtnl)
{
	bool ours = false;

	local_begin(rtnl, RTM_GETLINK, 0);
	return nl_talk(rtnl, on_local, &ours) ?: ours ? 0 : -EEXIST;
}

/* The kernel loads an installed module for this. */
static int local_create(struct nl *rtnl, struct error *err)
{
	int ret = local_find(rtnl);
	struct nlattr *info;

	if (ret == -EEXIST)
		return error_set(err,
				 "engine kmod: " LOCAL_NAME " exists and is not the module's; "
				 "if an agent with another engine left it, start and stop that");
	if (!ret)
		return 0;
	local_begin(rtnl, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL)->ifi_index =
		record_local_index(rtnl);
	info = mnl_attr_nest_start(nl_message(rtnl), IFLA_LINKINFO);
	mnl_attr_put_strz(nl_message(rtnl), IFLA_INFO_KIND, MRH_LINK_KIND);
	mnl_attr_nest_end(nl_message(rtnl), info);
	ret = nl_talk(rtnl, NULL, NULL);
	if (ret == -EOPNOTSUPP)
		return error_set(err, "engine kmod: mrh.ko is not loaded; "
				      "load it with insmod or modprobe, or use engine auto");
	return ret ? error_set(err, "cannot create " LOCAL_NAME ": %s", rtnl->reason) : 0;
}

static int kmod_make_local(struct dataplane *dp, u32 mtu, struct error *err)
{
	struct ifinfomsg *link;

	if (local_create(dp->rtnl, err))
		return -1;
	link = local_begin(dp->rtnl, RTM_SETLINK, 0);
	link->ifi_flags = link->ifi_change = IFF_UP;
	mnl_attr_put_u32(nl_message(dp->rtnl), IFLA_MTU, min(mtu, UINT16_MAX));
	if (nl_talk(dp->rtnl, NULL, NULL))
		return error_set(err, "cannot set " LOCAL_NAME " up: %s", dp->rtnl->reason);
	return 0;
}

static struct mrh_flow_key key_of(const struct nlattr **attrs)
{
	return (struct mrh_flow_key){ family_addr(attrs[MRH_A_SOURCE]),
				      family_addr(attrs[MRH_A_GROUP]) };
}

static void on_event(u8 command, const struct nlattr **attrs, void *data)
{
	const struct nlattr *packet = attrs[MRH_A_PACKET];
	struct dataplane *dp = data;
	const struct dp_event event = {
		.type = nl_u32(attrs[MRH_A_EVENT], 0),
		.input = nl_u32(attrs[MRH_A_INPUT], 0),
		.value = nl_u32(attrs[MRH_A_VALUE], 0),
		.key = key_of(attrs),
		.packet = packet ? mnl_attr_get_payload(packet) : NULL,
		.len = packet ? mnl_attr_get_payload_len(packet) : 0,
	};

	if (command == MRH_CMD_EVENT)
		dp->on_event(dp, &event);
}

/* The module counts the events that find no room, so an overrun need not discard the rest. */
static int kmod_listen(struct family *family)
{
	int on = 1;

	mnl_socket_setsockopt(family->events->socket, NETLINK_NO_ENOBUFS, &on, sizeof(on));
	nl_begin_generic(family->events, family->id, MRH_CMD_LISTEN, MRH_GENL_VERSION, 0);
	/* Events may already fill the socket, so that an acknowledgement would never come. */
	nl_message(family->events)->nlmsg_flags &= ~NLM_F_ACK;
	if (mnl_socket_sendto(family->events->socket, nl_message(family->events),
			      nl_message(family->events)->nlmsg_len) < 0)
		return -errno;
	return 0;
}

static void on_features(u8 command, const struct nlattr **attrs, void *features)
{
	*(u32 *)features = nl_u32(attrs[MRH_A_FEATURES], 0);
}

static void kmod_ask_features(struct dataplane *dp)
{
	u32 features = 0;

	kmod_command(dp, MRH_CMD_GET_FEATURES, on_features, &features);
	dp->lacks = MRH_FEATURE_ALL & ~features;
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
	struct dataplane *dp = data;
	struct family *family = family_of(dp);

	if (family_receive(family, on_event, dp) != -ENODEV)
		return;
	if (family->id < 0 || kmod_listen(family)) {
		log_error("mrh.ko was unloaded: nothing is forwarded until it is loaded again");
		return;
	}
	log_info("mrh.ko was loaded again");
	kmod_ask_features(dp);
	dp->on_reset(dp);
}

static void on_tables(u8 command, const struct nlattr **attrs, void *data)
{
	const struct mrh_port_info *ports = mnl_attr_get_payload(attrs[MRH_A_PORTS]);
	u32 n = mnl_attr_get_payload_len(attrs[MRH_A_PORTS]) / sizeof(*ports);
	struct kmod *kmod = data;

	for (u32 i = 0; i < n; i++)
		*vec_push(&kmod->inherited) = ports[i];
}

static void kmod_close(struct dataplane *dp, bool keep)
{
	struct kmod *kmod = dp->state;

	if (!keep) {
		kmod_command(dp, MRH_CMD_FLUSH, NULL, NULL);
		if (!local_find(dp->rtnl)) {
			local_begin(dp->rtnl, RTM_DELLINK, 0);
			nl_talk(dp->rtnl, NULL, NULL);
		}
	}
	if (kmod->readable)
		event_free(kmod->readable);
	family_close(&kmod->family);
	vec_free(&kmod->inherited);
	vec_free(&kmod->flows);
	free(kmod);
	dp->state = NULL;
}

static void on_flow_key(u8 command, const struct nlattr **attrs, void *kmod)
{
	*vec_push(&((struct kmod *)kmod)->flows) = key_of(attrs);
}

static int kmod_connect(struct dataplane *dp, struct kmod *kmod)
{
	struct family *family = &kmod->family;
	int ret = family_open(family);

	if (ret)
		return ret;
	ret = kmod_command(dp, MRH_CMD_GET_TABLES, on_tables, kmod);
	if (ret && ret != -ENODATA)
		return ret;
	dp->inherited = !ret;
	/* A flow that the agent does not know would forward for good, so a part will not do. */
	family_begin(family, MRH_CMD_GET_FLOW, NLM_F_DUMP);
	ret = family_talk(family, on_flow_key, kmod);
	if (ret)
		return ret;
	kmod_ask_features(dp);
	kmod->readable = event_new(dp->base, mnl_socket_get_fd(family->events->socket),
				   EV_READ | EV_PERSIST, on_readable, dp);
	if (!kmod->readable || event_add(kmod->readable, NULL))
		return -ENOMEM;
	return kmod_listen(family);
}

static int kmod_open(struct dataplane *dp, struct error *err)
{
	int ret;

	if (local_create(dp->rtnl, err))
		return -1;
	dp->state = xzalloc(sizeof(struct kmod));
	ret = kmod_connect(dp, dp->state);
	if (!ret)
		return 0;
	kmod_close(dp, true);
	return error_set(err, "engine kmod: cannot talk to mrh.ko: %s", strerror(-ret));
}

/* The module hooks a port, and has an edge hear all groups, when the tables list it. */
static int kmod_attach(struct dataplane *dp, struct dp_port *port, struct error *err)
{
	struct kmod *kmod = dp->state;

	if (port->flags & MRH_PORT_CORE && port->flags & MRH_PORT_EDGE &&
	    dp->lacks & MRH_FEATURE_CORE_EDGE)
		return error_set(err,
				 "%s: the loaded mrh.ko is too old for an interface that is both "
				 "core and edge; load the one that came with this mrhd",
				 port->name);
	port->engine = ENGINE_KMOD;
	port->note[0] = '\0';
	vec_for_each(old, &kmod->inherited) {
		if (old->ifindex != port->ifindex)
			continue;
		if (port->flags & MRH_PORT_EDGE)
			port->flags |= old->flags & MRH_PORT_STANDBY;
		vec_remove(&kmod->inherited, old);
		break;
	}
	return 0;
}

static void kmod_detach(struct dataplane *dp, struct dp_port *port)
{
}

/* Adds an array to the tables under way, sending on each message that it fills. */
static int put_rows(struct family *family, u16 type, const void *rows, size_t n, size_t size)
{
	struct nlmsghdr *nlh = nl_message(family->requests);
	size_t step = CHUNK_SIZE / size;

	for (size_t i = 0; i < n; i += step) {
		int ret;

		mnl_attr_put(nlh, type, min(step, n - i) * size, (const u8 *)rows + i * size);
		if (nlh->nlmsg_len < CHUNK_SIZE)
			continue;
		mnl_attr_put(nlh, MRH_A_MORE, 0, "");
		ret = family_talk(family, NULL, NULL);
		if (ret)
			return ret;
		family_begin(family, MRH_CMD_SET_TABLES, 0);
	}
	return 0;
}

static int put_ports(struct dataplane *dp, const struct dp_tables *tables)
{
	u32 unknown = dp->lacks & MRH_FEATURE_CORE_EDGE ? MRH_PORT_SID_ONLY : 0;
	VEC(struct mrh_port_info) rows = {};
	int ret;

	vec_for_each(port, &tables->ports)
		*vec_push(&rows) =
			(struct mrh_port_info){ (*port)->ifindex, (*port)->flags & ~unknown,
						(*port)->boundaries };
	ret = put_rows(family_of(dp), MRH_A_PORTS, rows.at, rows.n, sizeof(*rows.at));
	vec_free(&rows);
	return ret;
}

static int put_hops(struct family *family, const struct dp_tables *tables)
{
	VEC(struct mrh_hop_info) rows = {};
	int ret;

	vec_for_each(hop, &tables->hops) {
		struct mrh_hop_info *row = vec_push(&rows);

		addr_copy(row->sid, &hop->sid);
		addr_copy(row->gateway, &hop->gateway);
		row->ifindex = hop->ifindex;
		row->meter = hop->meter;
	}
	/* The module knows a SID only from a hop, so a node without a route gets one that is not
	 * used. */
	vec_for_each(node, &tables->nodes)
		if (node->direct[0] == DP_NO_HOP && node->id != tables->params.id)
			addr_copy(vec_push(&rows)->sid, &node->sid);
	ret = put_rows(family, MRH_A_HOPS, rows.at, rows.n, sizeof(*rows.at));
	vec_free(&rows);
	return ret;
}

static int put_nodes(struct family *family, const struct dp_tables *tables)
{
	VEC(struct mrh_node_info) rows = {};
	int ret;

	vec_for_each(node, &tables->nodes) {
		struct mrh_node_info *row = vec_push(&rows);

		row->id = node->id;
		memcpy(row->via, node->via, sizeof(row->via));
		memcpy(row->direct, node->direct, sizeof(row->direct));
	}
	ret = put_rows(family, MRH_A_NODES, rows.at, rows.n, sizeof(*rows.at));
	vec_free(&rows);
	return ret;
}

static int put_params(struct family *family, const struct dp_tables *tables)
{
	struct nlmsghdr *nlh = nl_message(family->requests);
	const struct mrh_params *params = &tables->params;

	mnl_attr_put_u16(nlh, MRH_A_ID, params->id);
	mnl_attr_put(nlh, MRH_A_SID, sizeof(params->sid), &params->sid);
	mnl_attr_put_u16(nlh, MRH_A_BSL, params->bsl);
	mnl_attr_put_u8(nlh, MRH_A_SUBDOMAIN, params->subdomain);
	mnl_attr_put_u8(nlh, MRH_A_TYPE_BITSTRING, params->type_bitstring);
	mnl_attr_put_u8(nlh, MRH_A_TYPE_STEERING, params->type_steering);
	mnl_attr_put_u32(nlh, MRH_A_CORE_MTU, max(tables->core_mtu, MRH_MIN_MTU));
	mnl_attr_put_u8(nlh, MRH_A_WAYS, max(tables->ways, 1));
	return family_talk(family, NULL, NULL);
}

static int kmod_set_tables(struct dataplane *dp, const struct dp_tables *tables, struct error *err)
{
	struct family *family = family_of(dp);

	mnl_attr_put(family_begin(family, MRH_CMD_SET_TABLES, 0), MRH_A_FIRST, 0, "");
	if (put_ports(dp, tables) || put_hops(family, tables) || put_nodes(family, tables) ||
	    put_params(family, tables))
		return error_set(err, "engine kmod: cannot set the tables: %s",
				 family->requests->reason);
	return 0;
}

static struct nlmsghdr *flow_begin(struct dataplane *dp, u8 command, const struct mrh_flow_key *key)
{
	struct nlmsghdr *nlh = family_begin(family_of(dp), command, 0);

	mnl_attr_put(nlh, MRH_A_SOURCE, sizeof(key->source), &key->source);
	mnl_attr_put(nlh, MRH_A_GROUP, sizeof(key->group), &key->group);
	return nlh;
}

static int kmod_set_flow(struct dataplane *dp, const struct dp_flow *flow)
{
	struct nlmsghdr *nlh = flow_begin(dp, MRH_CMD_SET_FLOW, &flow->key);
	size_t room = sizeof(family_of(dp)->requests->request);
	u32 unknown = dp->lacks & MRH_FEATURE_HEARD ? MRH_FLOW_HEARD : 0;

	mnl_attr_put_u32(nlh, MRH_A_FLAGS, flow->rule.flags & ~unknown);
	mnl_attr_put_u32(nlh, MRH_A_INPUT, flow->rule.input);
	mnl_attr_put_u32(nlh, MRH_A_BOUNDARIES, flow->rule.boundaries);
	if (flow->mtu && !(dp->lacks & MRH_FEATURE_FLOW_MTU))
		mnl_attr_put_u32(nlh, MRH_A_MTU, flow->mtu);
	if (flow->outputs.n)
		mnl_attr_put(nlh, MRH_A_OUTPUTS, flow->outputs.n * sizeof(u32), flow->outputs.at);
	vec_for_each(header, &flow->headers)
		if (!mnl_attr_put_check(nlh, room, MRH_A_HEADERS, mrh_len(&header->mrh), header))
			return -EMSGSIZE;
	return family_talk(family_of(dp), NULL, NULL);
}

static void kmod_del_flow(struct dataplane *dp, const struct mrh_flow_key *key)
{
	flow_begin(dp, MRH_CMD_DEL_FLOW, key);
	family_talk(family_of(dp), NULL, NULL);
}

static void kmod_each_flow(struct dataplane *dp, dp_flow_visitor *visit, void *data)
{
	struct kmod *kmod = dp->state;

	vec_for_each(key, &kmod->flows)
		visit(key, data);
	vec_free(&kmod->flows);
}

static void on_flow_stats(u8 command, const struct nlattr **attrs, void *stats)
{
	*(struct dp_flow_stats *)stats =
		(struct dp_flow_stats){ mnl_attr_get_u64(attrs[MRH_A_PACKETS]),
					mnl_attr_get_u64(attrs[MRH_A_BYTES]) };
}

static int kmod_flow_stats(struct dataplane *dp, const struct mrh_flow_key *key,
			   struct dp_flow_stats *stats)
{
	flow_begin(dp, MRH_CMD_GET_FLOW, key);
	return family_talk(family_of(dp), on_flow_stats, stats);
}

struct stats {
	u16 type;
	u64 *values;
	size_t size;
};

/* A module of another version may have fewer counters, or more. */
static void on_stats(u8 command, const struct nlattr **attrs, void *data)
{
	const struct stats *stats = data;
	const struct nlattr *attr = attrs[stats->type];

	memset(stats->values, 0, stats->size);
	memcpy(stats->values, mnl_attr_get_payload(attr),
	       min(stats->size, mnl_attr_get_payload_len(attr)));
}

static int kmod_counters(struct dataplane *dp, u64 values[MRH_COUNTER_COUNT])
{
	struct stats stats = { MRH_A_COUNTERS, values, MRH_COUNTER_COUNT * sizeof(u64) };

	return kmod_command(dp, MRH_CMD_GET_STATS, on_stats, &stats);
}

static int kmod_copies(struct dataplane *dp, u64 meters[MRH_MAX_METERS])
{
	struct stats stats = { MRH_A_METERS, meters, MRH_MAX_METERS * sizeof(u64) };

	return kmod_command(dp, MRH_CMD_GET_STATS, on_stats, &stats);
}

static int kmod_inject(struct dataplane *dp, u32 input, const void *packet, size_t len)
{
	struct nlmsghdr *nlh = family_begin(family_of(dp), MRH_CMD_INJECT, 0);

	mnl_attr_put_u32(nlh, MRH_A_INPUT, input);
	if (!mnl_attr_put_check(nlh, UINT16_MAX, MRH_A_PACKET, len, packet))
		return -EMSGSIZE;
	return family_talk(family_of(dp), NULL, NULL);
}

static bool kmod_serves(enum engine engine)
{
	return engine == ENGINE_KMOD;
}

static const struct dataplane_ops kmod_ops = {
	.serves = kmod_serves,
	.open = kmod_open,
	.close = kmod_close,
	.make_local = kmod_make_local,
	.attach = kmod_attach,
	.detach = kmod_detach,
	.set_tables = kmod_set_tables,
	.set_flow = kmod_set_flow,
	.del_flow = kmod_del_flow,
	.each_flow = kmod_each_flow,
	.counters = kmod_counters,
	.copies = kmod_copies,
	.flow_stats = kmod_flow_stats,
	.inject = kmod_inject,
};

REGISTER(dataplane_ops, kmod_ops);
