// SPDX-License-Identifier: GPL-2.0
/*
 * The IPv4 source address of local applications. A socket that has one, as every connected socket
 * does, sends to a group by the interface that has that address, whatever the routes say. So mrh0
 * borrows one of the host's addresses: of two interfaces with the same, the kernel takes the later.
 */
#include <linux/rtnetlink.h>

#include "agent/private.h"

#define VALIDATION_ADDRESS 0x7f6d7268 /* 127, then "mrh"; never a source */

struct source_config {
	bool off;
	struct addr address; /* any, for the agent to choose */
};

static int parse_source(struct statement *s, void *part)
{
	struct source_config *config = part;

	config->off = statement_is(s, 1, "off");
	if (config->off || statement_is(s, 1, "auto"))
		return 0;
	if (statement_addr(s, 1, &config->address) || !addr_is_v4(&config->address) ||
	    !addr_is_routable(&config->address))
		return statement_error(s, "write auto, off, or an IPv4 address of this host");
	return 0;
}

static void source_print(const struct config *all, const void *part, FILE *out)
{
	const struct source_config *config = part;

	if (config->off || !addr_is_any(&config->address))
		fprintf(out, "ipv4-source %s\n", config->off ? "off" : addr_str(&config->address));
}

static const struct config_section source_section = {
	.keywords =
		(const struct keyword[]){
			{ "ipv4-source", "auto|off|ADDRESS", 1, 1, true, parse_source },
			{},
		},
	.size = sizeof(struct source_config),
	.print = source_print,
};
REGISTER(config_section, source_section);

/*
 * An application that names its interface by the borrowed address gets mrh0 as well. On the
 * loopback that harms nobody, and on a core link hardly.
 */
static int link_rank(const struct agent *agent, const struct link *link)
{
	const struct config_iface *iface = config_iface(agent->config, link->name);

	if (link->flags & IFF_LOOPBACK)
		return 4;
	return !iface ? 1 : iface->flags & MRH_PORT_CORE ? 3 : 2;
}

/* Any, if none is to be borrowed. The one that mrh0 has stays unless there is a better one. */
static struct addr source_choose(const struct agent *agent, const struct addr *current)
{
	const struct source_config *config = config_part(agent->config, &source_section);
	bool automatic = addr_is_any(&config->address);
	struct addr best = addr_any;
	int best_rank = 0;

	for (const struct link *link = agent->kernel.links; link; link = link->hh.next) {
		vec_for_each(own, &link->addrs) {
			int rank = link_rank(agent, link) * 2 + addr_equal(&own->addr, current);

			if (config->off || own->borrowed || !addr_is_v4(&own->addr) ||
			    !addr_is_routable(&own->addr) ||
			    (!automatic && !addr_equal(&own->addr, &config->address)))
				continue;
			if (link->ifindex == agent->local_ifindex)
				return addr_any;
			if (rank > best_rank) {
				best = own->addr;
				best_rank = rank;
			}
		}
	}
	return best;
}

static void on_route(const struct nlmsghdr *nlh, void *ifindex)
{
	const struct nlattr *attrs[RTA_OIF + 1];

	nl_parse(nlh, sizeof(struct rtmsg), attrs, RTA_OIF);
	*(u32 *)ifindex = nl_u32(attrs[RTA_OIF], 0);
}

/* Not so once the address has been given to another interface again. */
static bool source_leads_to_mrh0(struct agent *agent, const struct addr *source)
{
	struct nl *nl = agent->kernel.rtnl;
	struct rtmsg *rtm = nl_begin(nl, RTM_GETROUTE, 0, sizeof(*rtm));
	u32 ifindex = agent->local_ifindex;

	rtm->rtm_family = AF_INET;
	rtm->rtm_dst_len = rtm->rtm_src_len = 32;
	mnl_attr_put_u32(nl_message(nl), RTA_DST, htonl(INADDR_MAX_LOCAL_GROUP + 1));
	mnl_attr_put_u32(nl_message(nl), RTA_SRC, source->words[3]);
	nl_talk(nl, on_route, &ifindex);
	return ifindex == agent->local_ifindex;
}

static void mrh0_address(struct agent *agent, u16 type, __be32 address, const char *label)
{
	struct nl *nl = agent->kernel.rtnl;
	struct ifaddrmsg *ifa = nl_begin(
		nl, type, type == RTM_NEWADDR ? NLM_F_CREATE | NLM_F_EXCL : 0, sizeof(*ifa));

	ifa->ifa_family = AF_INET;
	ifa->ifa_prefixlen = 32;
	ifa->ifa_scope = ntohl(address) >> 24 == IN_LOOPBACKNET ? RT_SCOPE_HOST : RT_SCOPE_UNIVERSE;
	ifa->ifa_index = agent->local_ifindex;
	mnl_attr_put_u32(nl_message(nl), IFA_LOCAL, address);
	mnl_attr_put_strz(nl_message(nl), IFA_LABEL, label);
	nl_talk(nl, NULL, NULL);
}

void source_sync(struct agent *agent)
{
	const struct link *local = kernel_link(&agent->kernel, agent->local_ifindex);
	struct addr current = addr_any, wanted;

	/* Even the loose reverse-path filter refuses all on an interface without an address. */
	mrh0_address(agent, RTM_NEWADDR, htonl(VALIDATION_ADDRESS), LOCAL_NAME);
	if (!local)
		return;
	vec_for_each(own, &local->addrs)
		if (own->borrowed)
			current = own->addr;
	wanted = source_choose(agent, &current);
	if (addr_equal(&wanted, &current) &&
	    (addr_is_any(&wanted) || source_leads_to_mrh0(agent, &wanted)))
		return;
	if (!addr_is_any(&current))
		mrh0_address(agent, RTM_DELADDR, current.words[3], BORROWED_LABEL);
	if (!addr_is_any(&wanted))
		mrh0_address(agent, RTM_NEWADDR, wanted.words[3], BORROWED_LABEL);
}
