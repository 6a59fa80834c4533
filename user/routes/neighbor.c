// SPDX-License-Identifier: GPL-2.0
/* The MAC addresses of next hops. Only those in use are followed, so a LAN cannot fill the table.
 */
#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

#include "routes/neighbor.h"

#define NUD_USABLE (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

struct neighbor {
	struct route_hop key;
	enum neighbor_state state;
	u8 mac[6];
	bool idle; /* the kernel will do nothing about it unless it is used */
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

/* It looks first, since NTF_USE would turn a permanent entry into a dynamic one. */
static void neighbor_refresh(struct kernel *kernel, struct neighbor *neighbor)
{
	if (neighbor_request(kernel, neighbor, false))
		neighbor->idle = true;
	if (neighbor->idle)
		neighbor_request(kernel, neighbor, true);
}

void neighbors_refresh(struct kernel *kernel, bool all)
{
	for (struct neighbor *neighbor = kernel->neighbors; neighbor; neighbor = neighbor->hh.next)
		if (all || neighbor->idle || neighbor->state != NEIGHBOR_RESOLVED)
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
