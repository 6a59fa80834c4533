// SPDX-License-Identifier: GPL-2.0
/* mrh0, and what it takes for an application that knows nothing of it to use it. */
#include <linux/rtnetlink.h>

#include "agent/private.h"

#define DEFAULT_CORE_MTU 1500
#define LOOSE_RP_FILTER 2
#define DISABLE_IPV6 "net/ipv6/conf/" LOCAL_NAME "/disable_ipv6"
#define IPV4_CONF "net/ipv4/conf/"

/* Those of 224.0.0.0/4 and of each ffX0::/12 that addr_is_link_group() leaves. */
#define V4_FIRST_GROUP 0xe0000100
#define V4_END_OF_GROUPS 0xf0000000
#define V6_FIRST_SCOPE 3

static u32 least_core_mtu(struct agent *agent)
{
	u32 mtu = UINT32_MAX;

	vec_for_each(iface, &agent->config->ifaces) {
		const struct link *link = iface->flags & MRH_PORT_CORE ?
						  kernel_link_by_name(&agent->kernel, iface->name) :
						  NULL;

		if (link)
			mtu = min(mtu, link->mtu);
	}
	return mtu == UINT32_MAX ? DEFAULT_CORE_MTU : min(max(mtu, MRH_MIN_MTU), UINT16_MAX);
}

/* Never more than can be split, in case a path is narrower than the core links. */
static u32 local_mtu(const struct agent *agent)
{
	u32 header = max(mrh_bitstring_header_len(agent->config->bsl), agent->flows.max_header_len);
	u32 room = agent->tables.core_mtu - mrh_overhead(MRH_FORM_ENCAPSULATED, header);

	return min(max(room, MRH_MIN_MTU), MRH_MAX_SPLIT);
}

static int local_renew(struct agent *agent, struct error *err)
{
	int error = agent->dp.ops->make_local(&agent->dp, local_mtu(agent), err);
	const struct link *link;

	kernel_poll(&agent->kernel);
	link = kernel_link_by_name(&agent->kernel, LOCAL_NAME);
	if (error)
		return error;
	if (!link)
		return error_set(err, LOCAL_NAME " went away as soon as it was made");
	if (link->ifindex != agent->local_ifindex)
		flows_touch_all(&agent->flows);
	agent->local_ifindex = link->ifindex;
	agent->private->local.changes = link->changes;
	return 0;
}

int mrh0_make(struct agent *agent, struct error *err)
{
	const struct link *link = kernel_link(&agent->kernel, agent->local_ifindex);
	struct local *local = &agent->private->local;
	u32 link_mtu = least_core_mtu(agent),
	    mtu = mrh_flow_mtu(link_mtu, agent->private->mtu_limit);

	if (agent->tables.core_mtu != mtu || agent->link_mtu != link_mtu)
		agent_tables_changed(agent);
	agent->link_mtu = link_mtu;
	agent->tables.core_mtu = mtu;
	agent->private->header_len = agent->flows.max_header_len;
	/* When an address goes, the kernel takes it out of the routes that have it as their source.
	 */
	if (!kernel_owns(&agent->kernel, &local->source))
		local->source = addr_any;
	local->routes_stale |= !addr_equal(&local->source, &agent->tables.params.sid);
	if (!link || link->mtu != local_mtu(agent) || !link->running)
		local->routes_stale = true;
	else if (link->changes == local->changes)
		return 0;
	return local_renew(agent, err);
}

/*
 * Table local comes before any rule and holds the kernel's own ff00::/8 for each interface. For a
 * group, IPv6 picks a source among the interface's own addresses only, so the route has to name
 * one.
 */
static void route_request(struct agent *agent, u16 type, u16 flags, const struct prefix *to)
{
	struct nl *nl = agent->kernel.rtnl;
	struct rtmsg *rtm = nl_begin(nl, type, flags, sizeof(*rtm));
	const struct addr *source = &agent->private->local.source;
	bool v4 = addr_is_v4(&to->addr);
	int error;

	rtm->rtm_family = addr_family(&to->addr);
	rtm->rtm_dst_len = to->len - (v4 ? 96 : 0);
	rtm->rtm_table = RT_TABLE_LOCAL;
	rtm->rtm_protocol = RTPROT_MROUTED;
	rtm->rtm_scope = v4 ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE;
	rtm->rtm_type = RTN_UNICAST;
	mnl_attr_put(nl_message(nl), RTA_DST, family_len(rtm->rtm_family), addr_raw(&to->addr));
	mnl_attr_put_u32(nl_message(nl), RTA_OIF, agent->local_ifindex);
	if (!v4 && type == RTM_NEWROUTE && !addr_is_any(source))
		mnl_attr_put(nl_message(nl), RTA_PREFSRC, sizeof(*source), source);
	error = nl_talk(nl, NULL, NULL);
	if (error && error != -EEXIST && error != -ESRCH && error != -ENODEV && error != -ENETDOWN)
		log_warn("cannot route %s to " LOCAL_NAME ": %s", prefix_str(to), nl->reason);
}

/* Each range goes in as the fewest aligned blocks. */
static void route_groups(struct agent *agent, u16 flags)
{
	struct prefix to = {};

	for (u32 group = V4_FIRST_GROUP; group < V4_END_OF_GROUPS; group += group & -group) {
		addr_set_v4(&to.addr, htonl(group));
		to.len = 128 - __builtin_ctz(group);
		route_request(agent, RTM_NEWROUTE, flags, &to);
	}
	for (u32 group_flags = 0; group_flags < 16; group_flags++) {
		for (u32 scope = V6_FIRST_SCOPE; scope < 16; scope += scope & -scope) {
			to.addr = (struct addr){ .bytes = { 0xff, group_flags << 4 | scope } };
			to.len = 16 - __builtin_ctz(scope);
			route_request(agent, RTM_NEWROUTE, flags, &to);
		}
	}
}

static bool is_directed(struct agent *agent, const struct addr *to)
{
	const struct flow *flow = flows_find(&agent->flows, &addr_any, to);

	if (!flow || flow->wants.n || flow->tree)
		return flow;
	for (flow = flow->sources; flow; flow = flow->next)
		if (flow->wants.n || flow->tree)
			return true;
	return false;
}

static void route_directed(struct agent *agent, const struct addr *to, u16 flags)
{
	if (addr_is_multicast(to) || !agent->local_ifindex)
		return;
	if (is_directed(agent, to))
		route_request(agent, RTM_NEWROUTE, flags, &(struct prefix){ *to, 128 });
	else
		route_request(agent, RTM_DELROUTE, 0, &(struct prefix){ *to, 128 });
}

void mrh0_forget_inherited(struct agent *agent)
{
	for (const struct flow *flow = agent->flows.table; flow; flow = flow->hh.next)
		if (flow->frozen && flow->group == flow)
			route_directed(agent, &flow->key.group, NLM_F_CREATE | NLM_F_EXCL);
}

/* Replacing a route is itself a change that would be reported, so it is done only for a reason. */
static void route_all(struct agent *agent)
{
	struct local *local = &agent->private->local;
	const struct addr *sid = &agent->tables.params.sid;
	u16 flags = NLM_F_CREATE | NLM_F_EXCL;

	if (!addr_equal(&local->source, sid) && kernel_owns(&agent->kernel, sid)) {
		local->source = *sid;
		flags = NLM_F_CREATE | NLM_F_REPLACE;
	}
	route_groups(agent, flags);
	for (const struct config_flow *flow = agent->config->flows; flow; flow = flow->hh.next)
		route_directed(agent, &flow->key.group, flags);
}

/* A new IPv4 address shows as a route to itself. */
void mrh0_route_changed(struct agent *agent, const struct prefix *prefix)
{
	if (!prefix || addr_is_multicast(&prefix->addr) || is_directed(agent, &prefix->addr) ||
	    (prefix->len == 128 && addr_is_v4(&prefix->addr) &&
	     kernel_owns(&agent->kernel, &prefix->addr)))
		agent->private->local.routes_stale = true;
}

/*
 * What arrives on mrh0 has its source behind another interface, or on this very node. The larger of
 * the two rp_filter settings counts. Netlink can set them where /proc/sys is read-only.
 */
static void accept_any_source(struct agent *agent)
{
	long wanted = sysctl_get(IPV4_CONF "all/rp_filter") ? LOOSE_RP_FILTER : 0;
	long current = sysctl_get(IPV4_CONF LOCAL_NAME "/rp_filter");
	struct nl *nl = agent->kernel.rtnl;
	struct nlmsghdr *nlh = nl_message(nl);
	struct nlattr *families, *inet, *conf;
	struct ifinfomsg *ifi;

	if (current < 0 ?
		    !agent->private->local.routes_stale :
		    current == wanted && sysctl_get(IPV4_CONF LOCAL_NAME "/accept_local") == 1)
		return;
	ifi = nl_begin(nl, RTM_SETLINK, 0, sizeof(*ifi));
	ifi->ifi_index = agent->local_ifindex;
	families = mnl_attr_nest_start(nlh, IFLA_AF_SPEC);
	inet = mnl_attr_nest_start(nlh, AF_INET);
	conf = mnl_attr_nest_start(nlh, IFLA_INET_CONF);
	mnl_attr_put_u32(nlh, IPV4_DEVCONF_RP_FILTER, wanted);
	mnl_attr_put_u32(nlh, IPV4_DEVCONF_ACCEPT_LOCAL, 1);
	mnl_attr_nest_end(nlh, conf);
	mnl_attr_nest_end(nlh, inet);
	mnl_attr_nest_end(nlh, families);
	nl_talk(nl, NULL, NULL);
}

/* Where new interfaces start without IPv6. */
static void enable_ipv6(void)
{
	FILE *file = sysctl_get(DISABLE_IPV6) > 0 ? fopen("/proc/sys/" DISABLE_IPV6, "we") : NULL;

	if (!file)
		return;
	fputs("0\n", file);
	fclose(file);
}

void mrh0_configure(struct agent *agent)
{
	struct local *local = &agent->private->local;

	if (!agent->local_ifindex)
		return;
	enable_ipv6();
	accept_any_source(agent);
	if (!local->routes_stale)
		return;
	local->routes_stale = false;
	source_sync(agent);
	route_all(agent);
}

static struct agent *hook_agent(struct flow_hook *hook)
{
	return container_of(hook, struct agent_private, local.hook)->agent;
}

static void on_flow_changed(struct flow_hook *hook, const struct addr *group)
{
	route_directed(hook_agent(hook), group, NLM_F_CREATE | NLM_F_EXCL);
}

/* Nobody joins a unicast address, yet the same `flow` line may be on sender and receiver. */
static void on_flow_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	struct agent *agent = hook_agent(hook);

	if (!agent->local_ifindex || addr_is_multicast(&draft->flow->key.group))
		return;
	vec_for_each(output, &draft->outputs)
		if (*output == agent->local_ifindex)
			return;
	*vec_push(&draft->outputs) = agent->local_ifindex;
}

void mrh0_add_hook(struct agent *agent)
{
	struct flow_hook *hook = &agent->private->local.hook;

	*hook = (struct flow_hook){ .changed = on_flow_changed, .adjust = on_flow_adjust };
	flows_add_hook(&agent->flows, hook);
}
