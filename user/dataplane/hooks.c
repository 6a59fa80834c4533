// SPDX-License-Identifier: GPL-2.0
#include "dataplane/hooks.h"

#include <arpa/inet.h>
#include <bpf/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <linux/rtnetlink.h>

/* The agent's filters have this handle or the next, so that one can replace another gaplessly. */
#define FILTER_HANDLE 0x6d7268

/* From linux/bpf.h of Linux 6.6. */
#define TCX_INGRESS 46
#define TCX_EGRESS 47
#define TCX_BEFORE (1 << 3)

/* Ahead of filters that were added without a priority, which get 49152 and less. */
const struct filter filter_home = { .priority = 109,
				    .protocol = ETH_P_ALL,
				    .handle = FILTER_HANDLE };

int xdp_replace(struct nl *nl, u32 ifindex, int fd, int old_fd)
{
	struct ifinfomsg *ifi = nl_begin(nl, RTM_SETLINK, 0, sizeof(*ifi));
	struct nlmsghdr *nlh = nl_message(nl);
	struct nlattr *nest;

	ifi->ifi_index = ifindex;
	nest = mnl_attr_nest_start(nlh, IFLA_XDP);
	mnl_attr_put_u32(nlh, IFLA_XDP_FD, fd);
	mnl_attr_put_u32(nlh, IFLA_XDP_FLAGS, XDP_FLAGS_DRV_MODE | XDP_FLAGS_REPLACE);
	mnl_attr_put_u32(nlh, IFLA_XDP_EXPECTED_FD, old_fd);
	mnl_attr_nest_end(nlh, nest);
	return nl_talk(nl, NULL, NULL);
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

/* For the filter at @place, or for all. */
static void filter_begin(struct nl *nl, u16 type, u16 flags, u32 ifindex, bool egress,
			 const struct filter *place)
{
	struct tcmsg *tcm = nl_begin(nl, type, flags, sizeof(*tcm));

	tcm->tcm_ifindex = ifindex;
	tcm->tcm_parent = TC_H_MAKE(TC_H_CLSACT, egress ? TC_H_MIN_EGRESS : TC_H_MIN_INGRESS);
	if (place) {
		tcm->tcm_handle = place->handle;
		tcm->tcm_info = TC_H_MAKE((u32)place->priority << 16, htons(place->protocol));
		mnl_attr_put_strz(nl_message(nl), TCA_KIND, "bpf");
	}
}

static bool own_filter_takes(const struct filters *filters, u16 protocol)
{
	for (u32 i = 0; i < filters->n_own; i++)
		if (filters->own[i].protocol == ETH_P_ALL || filters->own[i].protocol == protocol)
			return true;
	return false;
}

/* They come in the order in which they run. */
static void filters_add(struct filters *filters, const struct filter *filter)
{
	u16 protocol = filter->protocol;

	if (filter->program && (filter->handle & ~1) == FILTER_HANDLE) {
		if (filter->priority == filter_home.priority && filter->handle == FILTER_HANDLE)
			filters->home = filter->program;
		if (filters->n_own < HOOKS_MAX_OWN)
			filters->own[filters->n_own++] = *filter;
		return;
	}
	if (filter->program && filters->n_others < HOOKS_MAX_FILTERS)
		filters->others[filters->n_others++] = filter->program;
	if (!filters->ahead.priority && !own_filter_takes(filters, protocol) &&
	    (protocol == ETH_P_ALL || protocol == ETH_P_IP || protocol == ETH_P_IPV6))
		filters->ahead = *filter;
}

static void on_filter(const struct nlmsghdr *nlh, void *data)
{
	const struct nlattr *attrs[TCA_MAX + 1], *options[TCA_BPF_MAX + 1];
	const struct tcmsg *tcm = mnl_nlmsg_get_payload(nlh);
	struct filters *filters = data;
	struct filter filter = {
		.priority = tcm->tcm_info >> 16,
		.protocol = ntohs(TC_H_MIN(tcm->tcm_info)),
		.handle = tcm->tcm_handle,
	};

	filters->any = true;
	nl_parse(nlh, sizeof(*tcm), attrs, TCA_MAX);
	/* What has no handle only heads the filters of one priority. */
	if (!attrs[TCA_KIND] || !filter.handle || nl_u32(attrs[TCA_CHAIN], 0))
		return;
	strscpy(filter.kind, mnl_attr_get_str(attrs[TCA_KIND]), sizeof(filter.kind));
	if (!strcmp(filter.kind, "bpf")) {
		nl_parse_nested(attrs[TCA_OPTIONS], options, TCA_BPF_MAX);
		filter.program = nl_u32(options[TCA_BPF_ID], 0);
	}
	filters_add(filters, &filter);
}

static void filters_clear(void *filters)
{
	memset(filters, 0, sizeof(struct filters));
}

int filters_list(struct nl *nl, u32 ifindex, bool egress, struct filters *filters)
{
	filter_begin(nl, RTM_GETTFILTER, NLM_F_DUMP, ifindex, egress, NULL);
	return nl_dump(nl, filters_clear, on_filter, filters);
}

int filter_replace(struct nl *nl, u32 ifindex, bool egress, const struct filter *place, int fd)
{
	struct nlmsghdr *nlh = nl_message(nl);
	struct nlattr *nest;

	filter_begin(nl, RTM_NEWTFILTER, NLM_F_CREATE | NLM_F_REPLACE, ifindex, egress, place);
	nest = mnl_attr_nest_start(nlh, TCA_OPTIONS);
	mnl_attr_put_u32(nlh, TCA_BPF_FD, fd);
	mnl_attr_put_strz(nlh, TCA_BPF_NAME, "mrhd");
	mnl_attr_put_u32(nlh, TCA_BPF_FLAGS, TCA_BPF_FLAG_ACT_DIRECT);
	mnl_attr_nest_end(nlh, nest);
	return nl_talk(nl, NULL, NULL);
}

int filter_del(struct nl *nl, u32 ifindex, bool egress, const struct filter *place)
{
	filter_begin(nl, RTM_DELTFILTER, 0, ifindex, egress, place);
	return nl_talk(nl, NULL, NULL);
}

u32 filter_spare_handle(const struct filters *filters, u16 priority)
{
	for (u32 i = 0; i < filters->n_own; i++)
		if (filters->own[i].priority == priority)
			return filters->own[i].handle ^ 1;
	return FILTER_HANDLE;
}

static void on_qdisc(const struct nlmsghdr *nlh, void *data)
{
	const struct tcmsg *tcm = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[TCA_KIND + 1];
	u32 *ifindex = data;

	nl_parse(nlh, sizeof(*tcm), attrs, TCA_KIND);
	if ((u32)tcm->tcm_ifindex == *ifindex && attrs[TCA_KIND] &&
	    !strcmp(mnl_attr_get_str(attrs[TCA_KIND]), "ingress"))
		*ifindex = 0;
}

bool has_ingress_qdisc(struct nl *nl, u32 ifindex)
{
	nl_begin(nl, RTM_GETQDISC, NLM_F_DUMP, sizeof(struct tcmsg));
	return !nl_dump(nl, NULL, on_qdisc, &ifindex) && !ifindex;
}

static enum bpf_attach_type tcx_hook(bool egress)
{
	return egress ? TCX_EGRESS : TCX_INGRESS;
}

int tcx_list(u32 ifindex, bool egress, struct tcx_programs *programs)
{
	int result;

	programs->n = TCX_MAX_PROGRAMS;
	result = bpf_prog_query(ifindex, tcx_hook(egress), 0, NULL, programs->ids, &programs->n);
	if (result)
		programs->n = 0;
	return result;
}

int tcx_prepend(u32 ifindex, bool egress, int fd)
{
	return bpf_prog_attach(fd, ifindex, tcx_hook(egress), TCX_BEFORE);
}

int tcx_detach(u32 ifindex, bool egress, int fd)
{
	return bpf_prog_detach2(fd, ifindex, tcx_hook(egress));
}
