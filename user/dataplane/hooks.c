// SPDX-License-Identifier: GPL-2.0
#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>
#include <unistd.h>

#include "dataplane/hooks.h"

/* Ahead of filters that were added without a priority, which get 49152 and less. */
#define FILTER_PRIORITY 109
#define FILTER_HANDLE 0x6d7268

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
	info->peer = nl_u32(link[IFLA_LINK], 0);
	info->peer_netns = nl_u32(link[IFLA_LINK_NETNSID], -1);
	if (kind[IFLA_INFO_KIND])
		strscpy(info->kind, mnl_attr_get_str(kind[IFLA_INFO_KIND]), sizeof(info->kind));
	info->xdp_native = xdp[IFLA_XDP_DRV_PROG_ID];
	info->xdp_id = nl_u32(xdp[IFLA_XDP_DRV_PROG_ID], nl_u32(xdp[IFLA_XDP_SKB_PROG_ID], 0));
}

static struct ifinfomsg *link_begin(struct nl *nl, u16 type, u32 ifindex)
{
	struct ifinfomsg *ifi = nl_begin(nl, type, 0, sizeof(*ifi));

	ifi->ifi_index = ifindex;
	return ifi;
}

int link_query(struct nl *nl, u32 ifindex, const char *name, int netns, struct link_info *info)
{
	memset(info, 0, sizeof(*info));
	link_begin(nl, RTM_GETLINK, ifindex);
	mnl_attr_put_u32(nl_message(nl), IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	if (name)
		mnl_attr_put_strz(nl_message(nl), IFLA_IFNAME, name);
	if (netns >= 0)
		mnl_attr_put_u32(nl_message(nl), IFLA_TARGET_NETNSID, netns);
	return nl_talk(nl, on_link, info);
}

int link_set_flag(struct nl *nl, u32 ifindex, u32 flag, bool on)
{
	struct ifinfomsg *ifi = link_begin(nl, RTM_SETLINK, ifindex);

	ifi->ifi_change = flag;
	ifi->ifi_flags = on ? flag : 0;
	return nl_talk(nl, NULL, NULL);
}

int xdp_replace(struct nl *nl, u32 ifindex, int fd, u32 old_id, int old_fd)
{
	int expected = old_fd >= 0 || !old_id ? old_fd : bpf_prog_get_fd_by_id(old_id), result;
	struct nlmsghdr *nlh = nl_message(nl);
	struct nlattr *nest;

	link_begin(nl, RTM_SETLINK, ifindex);
	nest = mnl_attr_nest_start(nlh, IFLA_XDP);
	mnl_attr_put_u32(nlh, IFLA_XDP_FD, fd);
	mnl_attr_put_u32(nlh, IFLA_XDP_FLAGS, XDP_FLAGS_DRV_MODE | XDP_FLAGS_REPLACE);
	mnl_attr_put_u32(nlh, IFLA_XDP_EXPECTED_FD, expected < 0 ? -1 : expected);
	mnl_attr_nest_end(nlh, nest);
	result = nl_talk(nl, NULL, NULL);
	if (expected >= 0 && expected != old_fd)
		close(expected);
	return result;
}

static int clsact_change(struct nl *nl, u16 type, u16 flags, u32 ifindex)
{
	struct tcmsg *tcm = nl_begin(nl, type, flags, sizeof(*tcm));

	tcm->tcm_ifindex = ifindex;
	tcm->tcm_handle = TC_H_MAKE(TC_H_CLSACT, 0);
	tcm->tcm_parent = TC_H_CLSACT;
	mnl_attr_put_strz(nl_message(nl), TCA_KIND, "clsact");
	return nl_talk(nl, NULL, NULL);
}

int clsact_add(struct nl *nl, u32 ifindex)
{
	return clsact_change(nl, RTM_NEWQDISC, NLM_F_CREATE | NLM_F_EXCL, ifindex);
}

int clsact_del_if_empty(struct nl *nl, u32 ifindex)
{
	struct filters in, out;
	int result = filters_list(nl, ifindex, false, &in) ?: filters_list(nl, ifindex, true, &out);

	return result || in.any || out.any ? result : clsact_change(nl, RTM_DELQDISC, 0, ifindex);
}

static struct tcmsg *filter_begin(struct nl *nl, u16 type, u16 flags, u32 ifindex, bool egress)
{
	struct tcmsg *tcm = nl_begin(nl, type, flags, sizeof(*tcm));

	tcm->tcm_ifindex = ifindex;
	tcm->tcm_parent = TC_H_MAKE(TC_H_CLSACT, egress ? TC_H_MIN_EGRESS : TC_H_MIN_INGRESS);
	if (type != RTM_GETTFILTER) {
		tcm->tcm_handle = FILTER_HANDLE;
		tcm->tcm_info = TC_H_MAKE(FILTER_PRIORITY << 16, htons(ETH_P_ALL));
		mnl_attr_put_strz(nl_message(nl), TCA_KIND, "bpf");
	}
	return tcm;
}

static void on_filter(const struct nlmsghdr *nlh, void *data)
{
	const struct nlattr *filter[TCA_MAX + 1], *options[TCA_BPF_MAX + 1];
	const struct tcmsg *tcm = mnl_nlmsg_get_payload(nlh);
	struct filters *filters = data;
	u32 id;

	filters->any = true;
	nl_parse(nlh, sizeof(*tcm), filter, TCA_MAX);
	if (!filter[TCA_KIND] || strcmp(mnl_attr_get_str(filter[TCA_KIND]), "bpf") != 0)
		return;
	nl_parse_nested(filter[TCA_OPTIONS], options, TCA_BPF_MAX);
	id = nl_u32(options[TCA_BPF_ID], 0);
	if (tcm->tcm_handle == FILTER_HANDLE && tcm->tcm_info >> 16 == FILTER_PRIORITY)
		filters->own = id;
	else if (id && filters->n_others < HOOKS_MAX_FILTERS)
		filters->others[filters->n_others++] = id;
}

int filters_list(struct nl *nl, u32 ifindex, bool egress, struct filters *filters)
{
	memset(filters, 0, sizeof(*filters));
	filter_begin(nl, RTM_GETTFILTER, NLM_F_DUMP, ifindex, egress);
	return nl_talk(nl, on_filter, filters);
}

int filter_replace(struct nl *nl, u32 ifindex, bool egress, int fd)
{
	struct nlmsghdr *nlh = nl_message(nl);
	struct nlattr *nest;

	filter_begin(nl, RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_REPLACE, ifindex, egress);
	nest = mnl_attr_nest_start(nlh, TCA_OPTIONS);
	mnl_attr_put_u32(nlh, TCA_BPF_FD, fd);
	mnl_attr_put_strz(nlh, TCA_BPF_NAME, "mrhd");
	mnl_attr_put_u32(nlh, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_nest_end(nlh, nest);
	return nl_talk(nl, NULL, NULL);
}

int filter_del(struct nl *nl, u32 ifindex, bool egress)
{
	filter_begin(nl, RTM_DELTFILTER, 0, ifindex, egress);
	return nl_talk(nl, NULL, NULL);
}
