// SPDX-License-Identifier: GPL-2.0
/* The MAC addresses of next hops. Only those in use are followed, so a LAN cannot fill the table.
 */
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>
#include <netinet/icmp6.h>
#include <unistd.h>

#include "routes/neighbor.h"

#define ND_HOP_LIMIT 255
#define NUD_CONFIRMED (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE)
#define NUD_USABLE (NUD_CONFIRMED | NUD_STALE | NUD_DELAY | NUD_PROBE)

struct neighbor {
	struct route_hop key;
	enum neighbor_state state;
	u8 mac[6];
	bool idle;	/* the kernel will do nothing about it unless it is used */
	bool confirmed; /* it has answered lately, or need not */
	bool asked;
	UT_hash_handle hh;
};

static struct neighbor *neighbor_find(const struct kernel *kernel, const struct route_hop *key)
{
	struct neighbor *neighbor;

	/* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): it loses the union */
	HASH_FIND(hh, kernel->neighbors, key, sizeof(*key), neighbor);
	return neighbor;
}

/* An entry that was flushed keeps its address while it is resolved again, so no packet is lost. */
void neighbors_notice(struct kernel *kernel, const struct nlmsghdr *nlh)
{
	const struct ndmsg *ndm = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[NDA_MAX + 1], *mac;
	struct neighbor *neighbor;

	if (ndm->ndm_family != AF_INET6 || ndm->ndm_flags & NTF_PROXY)
		return;
	nl_parse(nlh, sizeof(*ndm), attrs, NDA_MAX);
	neighbor = neighbor_find(
		kernel, &(struct route_hop){ ndm->ndm_ifindex, nl_addr(attrs[NDA_DST], AF_INET6) });
	if (!neighbor)
		return;
	mac = attrs[NDA_LLADDR];
	neighbor->idle = !(ndm->ndm_state & ~(NUD_STALE | NUD_FAILED)) &&
			 !(ndm->ndm_flags & NTF_EXT_LEARNED);
	neighbor->confirmed = nlh->nlmsg_type == RTM_NEWNEIGH &&
			      (ndm->ndm_state & NUD_CONFIRMED || ndm->ndm_flags & NTF_EXT_LEARNED);
	if (nlh->nlmsg_type == RTM_DELNEIGH) {
		neighbor->idle = true;
	} else if (ndm->ndm_state & NUD_USABLE && mac && mnl_attr_get_payload_len(mac) == 6) {
		kernel->neighbor_changed |=
			neighbor->state != NEIGHBOR_RESOLVED ||
			memcmp(neighbor->mac, mnl_attr_get_payload(mac), 6) != 0;
		neighbor->state = NEIGHBOR_RESOLVED;
		memcpy(neighbor->mac, mnl_attr_get_payload(mac), 6);
	} else if (ndm->ndm_state & NUD_FAILED && !nlh->nlmsg_pid && nl_u32(attrs[NDA_PROBES], 0)) {
		/* Deleting an entry passes through this state too, but on somebody's request. */
		kernel->neighbor_changed |= neighbor->state != NEIGHBOR_FAILED;
		neighbor->state = NEIGHBOR_FAILED;
	}
}

static void on_reply(const struct nlmsghdr *nlh, void *kernel)
{
	neighbors_notice(kernel, nlh);
}

static int neighbor_request(struct kernel *kernel, const struct neighbor *neighbor, bool use)
{
	struct ndmsg *ndm = nl_begin(kernel->rtnl, use ? RTM_NEWNEIGH : RTM_GETNEIGH,
				     use ? NLM_F_CREATE : 0, sizeof(*ndm));

	ndm->ndm_family = AF_INET6;
	ndm->ndm_ifindex = neighbor->key.ifindex;
	ndm->ndm_flags = use ? NTF_USE : 0;
	mnl_attr_put(nl_message(kernel->rtnl), NDA_DST, sizeof(struct addr),
		     &neighbor->key.gateway);
	return nl_talk(kernel->rtnl, on_reply, kernel);
}

/* An address to solicit @neighbor from, on a link that has no link-local one. */
static const struct addr *global_source(const struct link *link, const struct addr *neighbor)
{
	const struct addr *source = NULL;

	if (!link || link_source(link, AF_INET6))
		return NULL;
	vec_for_each(own, &link->addrs)
		if (!addr_is_v4(&own->addr) && (!source || prefix_contains(&own->subnet, neighbor)))
			source = &own->addr;
	return source;
}

/*
 * Linux solicits only from a link-local address, or from the source of a waiting packet if the link
 * has that. RFC 4861 7.2.2 allows any address of the link, so the agent asks in its place, and the
 * answer completes the kernel's entry.
 */
static void neighbor_solicit(const struct link *link, const struct addr *source,
			     const struct addr *target)
{
	struct {
		struct nd_neighbor_solicit header;
		struct nd_opt_hdr option;
		u8 mac[6];
	} message = { { { ND_NEIGHBOR_SOLICIT }, target->in6 }, { ND_OPT_SOURCE_LINKADDR, 1 } };
	const struct addr group = { .words = { htonl(0xff020000), 0, htonl(1),
					       target->words[3] | htonl(0xff000000) } };
	struct sockaddr_storage from = addr_to_sockaddr(source), to = addr_to_sockaddr(&group);
	int fd = socket(AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_ICMPV6);
	const int hops = ND_HOP_LIMIT;

	if (fd < 0)
		return;
	memcpy(message.mac, link->mac, sizeof(message.mac));
	if (setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &link->ifindex, sizeof(link->ifindex)) ||
	    setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &hops, sizeof(hops)) ||
	    bind(fd, (struct sockaddr *)&from, sizeof(from)) ||
	    sendto(fd, &message, sizeof(message), 0, (struct sockaddr *)&to, sizeof(to)) < 0)
		log_debug("%s: cannot solicit %s: %s", link->name, addr_str(target),
			  strerror(errno));
	close(fd);
}

/* NULL unless the neighbor is in doubt, and the kernel cannot ask it. */
static const struct addr *neighbor_asker(const struct kernel *kernel,
					 const struct neighbor *neighbor)
{
	const struct link *link = kernel_link(kernel, neighbor->key.ifindex);

	return neighbor->confirmed ? NULL : global_source(link, &neighbor->key.gateway);
}

/* It looks first, since NTF_USE would turn a permanent entry into a dynamic one. */
static void neighbor_refresh(struct kernel *kernel, struct neighbor *neighbor)
{
	const struct addr *source;

	if (neighbor_request(kernel, neighbor, false)) {
		neighbor->idle = true;
		neighbor->confirmed = false;
	}
	if (neighbor->idle)
		neighbor_request(kernel, neighbor, true);
	source = neighbor_asker(kernel, neighbor);
	if (source)
		neighbor_solicit(kernel_link(kernel, neighbor->key.ifindex), source,
				 &neighbor->key.gateway);
}

void neighbors_refresh(struct kernel *kernel, bool all)
{
	for (struct neighbor *neighbor = kernel->neighbors; neighbor; neighbor = neighbor->hh.next)
		if (all || neighbor->idle || neighbor->state != NEIGHBOR_RESOLVED ||
		    neighbor_asker(kernel, neighbor))
			neighbor_refresh(kernel, neighbor);
}

enum neighbor_state kernel_neighbor(struct kernel *kernel, u32 ifindex, const struct addr *addr,
				    u8 mac[6])
{
	struct route_hop key = { ifindex, *addr };
	struct neighbor *neighbor = neighbor_find(kernel, &key);

	if (!neighbor) {
		bool changed = kernel->neighbor_changed;

		neighbor = xzalloc(sizeof(*neighbor));
		neighbor->key = key;
		HASH_ADD(hh, kernel->neighbors, key, sizeof(key), neighbor);
		neighbor_refresh(kernel, neighbor);
		kernel->neighbor_changed = changed;
	}
	neighbor->asked = true;
	if (neighbor->state == NEIGHBOR_RESOLVED)
		memcpy(mac, neighbor->mac, sizeof(neighbor->mac));
	return neighbor->state;
}

void kernel_sweep_neighbors(struct kernel *kernel)
{
	struct neighbor *neighbor, *next;

	HASH_ITER(hh, kernel->neighbors, neighbor, next) {
		if (neighbor->asked) {
			neighbor->asked = false;
			continue;
		}
		HASH_DEL(kernel->neighbors, neighbor);
		free(neighbor);
	}
}

void neighbors_free(struct kernel *kernel)
{
	while (kernel->neighbors)
		kernel_sweep_neighbors(kernel);
}
