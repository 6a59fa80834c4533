// SPDX-License-Identifier: GPL-2.0
#include "dataplane/links.h"

#include <linux/rtnetlink.h>

#include "lib/log.h"

static void text_of(char *to, const struct nlattr *attr, size_t size)
{
	strscpy(to, attr ? mnl_attr_get_str(attr) : "", size);
}

static void on_link(const struct nlmsghdr *nlh, void *data)
{
	const struct nlattr *link[IFLA_MAX + 1], *kind[IFLA_INFO_MAX + 1], *xdp[IFLA_XDP_MAX + 1];
	const struct ifinfomsg *ifi = mnl_nlmsg_get_payload(nlh);
	struct link_info *info = data;

	nl_parse(nlh, sizeof(*ifi), link, IFLA_MAX);
	nl_parse_nested(link[IFLA_LINKINFO], kind, IFLA_INFO_MAX);
	nl_parse_nested(link[IFLA_XDP], xdp, IFLA_XDP_MAX);
	info->ifindex = ifi->ifi_index;
	info->flags = ifi->ifi_flags;
	info->mtu = nl_u32(link[IFLA_MTU], 0);
	info->master = nl_u32(link[IFLA_MASTER], 0);
	info->peer = nl_u32(link[IFLA_LINK], 0);
	info->peer_netns = nl_u32(link[IFLA_LINK_NETNSID], -1);
	text_of(info->name, link[IFLA_IFNAME], sizeof(info->name));
	text_of(info->kind, kind[IFLA_INFO_KIND], sizeof(info->kind));
	text_of(info->qdisc, link[IFLA_QDISC], sizeof(info->qdisc));
	info->xdp_native = xdp[IFLA_XDP_DRV_PROG_ID];
	info->xdp_id = nl_u32(xdp[IFLA_XDP_DRV_PROG_ID], nl_u32(xdp[IFLA_XDP_SKB_PROG_ID], 0));
}

static struct ifinfomsg *link_begin(struct nl *nl, u16 type, u16 flags, u32 ifindex)
{
	struct ifinfomsg *ifi = nl_begin(nl, type, flags, sizeof(*ifi));

	ifi->ifi_index = ifindex;
	if (type == RTM_GETLINK)
		mnl_attr_put_u32(nl_message(nl), IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	return ifi;
}

int link_query(struct nl *nl, u32 ifindex, const char *name, int netns, struct link_info *info)
{
	memset(info, 0, sizeof(*info));
	link_begin(nl, RTM_GETLINK, 0, ifindex);
	if (name)
		mnl_attr_put_strz(nl_message(nl), IFLA_IFNAME, name);
	if (netns >= 0)
		mnl_attr_put_u32(nl_message(nl), IFLA_TARGET_NETNSID, netns);
	return nl_talk(nl, on_link, info);
}

int link_set_flag(struct nl *nl, u32 ifindex, u32 flag, bool on)
{
	struct ifinfomsg *ifi = link_begin(nl, RTM_SETLINK, 0, ifindex);

	ifi->ifi_change = flag;
	ifi->ifi_flags = on ? flag : 0;
	return nl_talk(nl, NULL, NULL);
}

int link_set_mtu(struct nl *nl, u32 ifindex, u32 mtu)
{
	link_begin(nl, RTM_SETLINK, 0, ifindex);
	mnl_attr_put_u32(nl_message(nl), IFLA_MTU, mtu);
	return nl_talk(nl, NULL, NULL);
}

static void on_listed(const struct nlmsghdr *nlh, void *list)
{
	on_link(nlh, vec_push((struct link_list *)list));
}

static void list_clear(void *list)
{
	((struct link_list *)list)->n = 0;
}

/* Those of @master, or all for 0. */
static struct link_list links_dump(struct nl *nl, u32 master)
{
	struct link_list list = {};

	link_begin(nl, RTM_GETLINK, NLM_F_DUMP, 0);
	if (master)
		mnl_attr_put_u32(nl_message(nl), IFLA_MASTER, master);
	if (nl_dump(nl, list_clear, on_listed, &list))
		log_warn("cannot list all interfaces: %s", nl->reason);
	return list;
}

struct link_list link_uppers(struct nl *nl, u32 ifindex)
{
	struct link_list list = links_dump(nl, 0);

	for (u32 i = list.n; i--;) {
		struct link_info *link = &list.at[i];

		if (link->peer != ifindex || link->peer_netns >= 0 || link_is(link, "veth"))
			vec_remove(&list, link);
	}
	return list;
}

struct link_list link_members(struct nl *nl, u32 ifindex)
{
	return links_dump(nl, ifindex);
}
