// SPDX-License-Identifier: GPL-2.0
#include <linux/rtnetlink.h>
#include <poll.h>

#include "lib/hash.h"
#include "routes/mirror.h"
#include "routes/neighbor.h"

#define MAX_REREADS 3

struct mirror_prefix {
	struct mirror_key {
		struct addr addr;
		u32 len, table;
	} key;
	VEC(struct mirror_route) routes; /* in the kernel's order: by metric, then by age */
	UT_hash_handle hh;
};

struct mirror {
	struct mirror_prefix *prefixes;
	bool whole;  /* a dump has ended well; until then it answers nothing */
	u32 rereads; /* dumps still to make, as routes changed during the last one */
	bool doubted;
	bool overflowed; /* it lacks routes, and so answers nothing */
};

static struct mirror_prefix *prefix_find(const struct mirror *mirror, const struct mirror_key *key)
{
	struct mirror_prefix *prefix;

	HASH_FIND(hh, mirror->prefixes, key, sizeof(*key), prefix);
	return prefix;
}

static void prefix_free(struct mirror *mirror, struct mirror_prefix *prefix)
{
	HASH_DEL(mirror->prefixes, prefix);
	vec_free(&prefix->routes);
	free(prefix);
}

/* Removes @route; or with @replaced, the first of its metric. */
static void route_remove(struct mirror *mirror, const struct mirror_key *key,
			 const struct mirror_route *route, bool replaced)
{
	struct mirror_prefix *prefix = prefix_find(mirror, key);

	if (!prefix)
		return;
	vec_for_each(old, &prefix->routes) {
		if (old->metric != route->metric || (!replaced && old->nexthop != route->nexthop))
			continue;
		memmove(old, old + 1,
			(prefix->routes.at + --prefix->routes.n - old) * sizeof(*old));
		break;
	}
	if (!prefix->routes.n)
		prefix_free(mirror, prefix);
}

static void route_add(struct mirror *mirror, const struct mirror_key *key,
		      const struct mirror_route *route)
{
	struct mirror_prefix *prefix = prefix_find(mirror, key);
	struct mirror_route *place;

	if (!prefix && HASH_COUNT(mirror->prefixes) >= MIRROR_MAX_PREFIXES) {
		if (!mirror->overflowed)
			log_warn(
				"over %d IPv6 routes use nexthop objects, so copies may take wrong "
				"next hops; have the routing daemon use none",
				MIRROR_MAX_PREFIXES);
		mirror->overflowed = true;
		return;
	}
	if (!prefix) {
		prefix = xzalloc(sizeof(*prefix));
		prefix->key = *key;
		HASH_ADD(hh, mirror->prefixes, key, sizeof(*key), prefix);
	}
	for (place = vec_push(&prefix->routes);
	     place > prefix->routes.at && place[-1].metric > route->metric; place--)
		*place = place[-1];
	*place = *route;
}

static void on_route(const struct nlmsghdr *nlh, void *mirror)
{
	const struct nlattr *attrs[RTA_MAX + 1], *metrics[RTAX_MAX + 1];
	const struct rtmsg *rtm = mnl_nlmsg_get_payload(nlh);
	struct mirror_route route;
	struct mirror_key key;

	if (rtm->rtm_family != AF_INET6 || rtm->rtm_src_len || rtm->rtm_flags & RTM_F_CLONED)
		return;
	nl_parse(nlh, sizeof(*rtm), attrs, RTA_MAX);
	nl_parse_nested(attrs[RTA_METRICS], metrics, RTAX_MAX);
	key = (struct mirror_key){ nl_addr(attrs[RTA_DST], AF_INET6), rtm->rtm_dst_len,
				   nl_u32(attrs[RTA_TABLE], rtm->rtm_table) };
	route = (struct mirror_route){
		.nexthop = nl_u32(attrs[RTA_NH_ID], 0),
		.metric = nl_u32(attrs[RTA_PRIORITY], 0),
		.mtu = nl_u32(metrics[RTAX_MTU], 0),
		.protocol = rtm->rtm_protocol,
		.len = rtm->rtm_dst_len,
	};
	route_remove(mirror, &key, &route, nlh->nlmsg_flags & NLM_F_REPLACE);
	if (nlh->nlmsg_type == RTM_NEWROUTE && route.nexthop)
		route_add(mirror, &key, &route);
}

/*
 * What changes during the dump is also notified, and so put right afterwards. But a change makes
 * the kernel find its place again by counting, so it may skip other routes, and it sets no
 * NLM_F_DUMP_INTR for that. A dump only adds to the copy, so a further one fills such gaps.
 */
static void mirror_read(struct kernel *kernel)
{
	struct rtmsg *rtm = nl_begin(kernel->rtnl, RTM_GETROUTE, NLM_F_DUMP, sizeof(*rtm));
	struct pollfd monitor = { mnl_socket_get_fd(kernel->monitor->socket), POLLIN };
	struct mirror *mirror = kernel->mirror;

	rtm->rtm_family = AF_INET6;
	if (nl_dump(kernel->rtnl, NULL, on_route, mirror))
		return;
	if (!poll(&monitor, 1, 0))
		mirror->rereads = 0;
	else
		mirror->rereads = mirror->whole ? mirror->rereads - 1 : MAX_REREADS;
	mirror->whole = true;
}

bool mirror_tick(struct kernel *kernel)
{
	if (!kernel->mirror || (kernel->mirror->whole && !kernel->mirror->rereads))
		return false;
	mirror_read(kernel);
	return kernel->mirror->whole;
}

bool mirror_search(struct kernel *kernel, u32 table, const struct addr *to, bool silence,
		   mirror_visitor *visit, void *data)
{
	if (kernel->mirror && kernel->mirror->doubted && silence)
		mirror_free(kernel);
	if (!kernel->mirror) {
		kernel->mirror = xzalloc(sizeof(*kernel->mirror));
		mirror_read(kernel);
	}
	if (!kernel->mirror->whole || kernel->mirror->overflowed)
		return false;
	for (int len = 128; len >= 0; len--) {
		const struct mirror_key key = { addr_masked(to, len), len, table };
		const struct mirror_prefix *prefix = prefix_find(kernel->mirror, &key);

		for (u32 i = 0; prefix && i < prefix->routes.n; i++)
			if (visit(&prefix->routes.at[i], data))
				return true;
	}
	return false;
}

void mirror_notice(struct kernel *kernel, const struct nlmsghdr *nlh)
{
	if (kernel->mirror)
		on_route(nlh, kernel->mirror);
}

void mirror_doubt(struct kernel *kernel)
{
	if (kernel->mirror)
		kernel->mirror->doubted = true;
}

void mirror_free(struct kernel *kernel)
{
	while (kernel->mirror && kernel->mirror->prefixes)
		prefix_free(kernel->mirror, kernel->mirror->prefixes);
	free(kernel->mirror);
	kernel->mirror = NULL;
}
