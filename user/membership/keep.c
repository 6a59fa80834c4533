// SPDX-License-Identifier: GPL-2.0
/*
 * Groups that this host's applications joined on an edge itself. The data plane consumes a LAN's
 * multicast, so these need MRH_FLOW_KEEP to go on receiving it. The kernel applies the sockets'
 * source filters, so its list of groups is enough; its own reports tell when to read that again.
 */
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <unistd.h>

#include "kernel/joins.h"
#include "kernel/socket.h"
#include "membership/edges.h"
#include "membership/keep.h"

#define SCAN_SHARE 20 /* the lists are slow to read when long: at most 1/20 of the time */
#define MIN_GAP_MS 10
#define LONG_GAP_MS 500

static struct {
	struct joins list;
	struct event *reports[FAMILIES];
	struct timer scan;
	u64 next_scan;
	struct flow_hook hook;
} keep;

static void keep_want(const struct join_key *key, enum want_mode mode)
{
	struct want want = { key->ifindex, TARGET_HOLD, OWNER_MEMBERSHIP, mode };

	if (flows_want(&membership.agent->flows, &addr_any, &key->group, want))
		membership.counters[GMP_LIMIT_FLOWS]++;
}

/* On an upstream edge the kernel reports from the same link and address as the node's proxy. */
static struct proxy *proxy_beside(u32 ifindex, int family)
{
	struct lan *lan = lan_find(ifindex);

	return lan && lan->uplink ? &lan->uplink->proxies[family == AF_INET6] : NULL;
}

/* The router takes the kernel's leave for the proxy's too, so the proxy has to join again. */
static void keep_left(const struct join_key *key)
{
	struct proxy *proxy = proxy_beside(key->ifindex, addr_family(&key->group));

	keep_want(key, WANT_NONE);
	if (proxy)
		proxy_repeat(proxy, &key->group, clock_ms());
}

static bool is_on_edge(const struct join_key *key)
{
	return group_is_forwarded(&key->group) && lan_find(key->ifindex);
}

static void keep_scan(struct timer *timer, u64 now)
{
	struct joins list = {};
	u64 start = clock_ms();

	if (edges.lans)
		joins_read_groups(&list, is_on_edge);
	if (list.partial)
		log_warn(
			"cannot read /proc/net/igmp or igmp6; sockets that joined on an edge will not receive from it");
	vec_for_each(old, &keep.list)
		if (!joins_find(&list, old->key.ifindex, &old->key.group))
			keep_left(&old->key);
	vec_for_each(join, &list)
		keep_want(&join->key, WANT_INCLUDE);
	joins_free(&keep.list);
	keep.list = list;
	keep.next_scan = start + MIN_GAP_MS + (clock_ms() - start) * SCAN_SHARE;
}

bool keep_holds(u32 ifindex, const struct addr *group)
{
	return joins_find(&keep.list, ifindex, group);
}

/* Whether a report tells of a join or a leave. An answer to a query says nothing new. */
static bool tells_of_change(const u8 *message, size_t len, int family)
{
	const size_t first_record = 8;

	if (gmp_report_level(family, message[0]) == GMP_CURRENT)
		return len > first_record && message[first_record] > RECORD_IS_EXCLUDE;
	if (family == AF_INET)
		return message[0] != IGMP_QUERY;
	return message[0] == MLD_LISTENER_REPORT || message[0] == MLD_LISTENER_REDUCTION;
}

static u32 arrival_ifindex(struct msghdr *msg, int family)
{
	struct cmsghdr *info = CMSG_FIRSTHDR(msg);

	if (!info)
		return 0;
	if (family == AF_INET)
		return ((struct in_pktinfo *)CMSG_DATA(info))->ipi_ifindex;
	return ((struct in6_pktinfo *)CMSG_DATA(info))->ipi6_ifindex;
}

static bool report_read(int fd, int family)
{
	u8 packet[80];
	struct cmsghdr control[4];
	struct msghdr msg = {
		.msg_iov = &(struct iovec){ packet, sizeof(packet) },
		.msg_iovlen = 1,
		.msg_control = control,
		.msg_controllen = sizeof(control),
	};
	ssize_t len = recvmsg(fd, &msg, 0);
	/* A raw IPv6 socket shows no IP header. */
	ssize_t start = len > 0 && family == AF_INET ? (packet[0] & 0xf) * 4 : 0;
	struct proxy *proxy;

	if (len <= start)
		return false;
	if (tells_of_change(packet + start, len - start, family))
		timer_set(&membership.agent->timers, &keep.scan, keep.next_scan);
	/* The kernel heard the querier before the agent started, so its version is a good guess. */
	proxy = proxy_beside(arrival_ifindex(&msg, family), family);
	if (proxy)
		proxy_presume(proxy, gmp_report_level(family, packet[start]), clock_ms());
	return true;
}

static void report_readable(evutil_socket_t fd, short what, void *data)
{
	int family = data == &keep.reports[TAP_IGMP] ? AF_INET : AF_INET6;

	for (int i = 0; i < 64 && report_read(fd, family); i++)
		;
}

static int tell_ifindex(int fd, int family)
{
	const int on = 1;

	if (family == AF_INET)
		return setsockopt(fd, IPPROTO_IP, IP_PKTINFO, &on, sizeof(on));
	return setsockopt(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof(on));
}

/* The kernel loops its reports back because the agent joined the groups that they go to. */
static void reports_open(struct event **event, int family, int protocol)
{
	int fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
	struct cbpf looped_only = {};

	cbpf_match(&looped_only, BPF_W, SKF_AD_OFF + SKF_AD_PKTTYPE, PACKET_LOOPBACK, true);
	if (fd >= 0 && !tell_ifindex(fd, family) && !cbpf_attach(&looped_only, fd, UINT32_MAX))
		*event = event_new(membership.agent->base, fd, EV_READ | EV_PERSIST,
				   report_readable, event);
	if (*event) {
		event_add(*event, NULL);
		return;
	}
	log_warn("cannot follow this host's joins on edges: %m");
	if (fd >= 0)
		close(fd);
}

void keep_listen(void)
{
	if (!keep.reports[TAP_IGMP])
		reports_open(&keep.reports[TAP_IGMP], AF_INET, IPPROTO_IGMP);
	if (!keep.reports[TAP_MLD])
		reports_open(&keep.reports[TAP_MLD], AF_INET6, IPPROTO_ICMPV6);
}

/* With thousands of edges a scan is slow, so those that come in quick succession share one. */
void keep_edges_changed(void)
{
	if (keep.next_scan > clock_ms() + LONG_GAP_MS)
		timer_set(&membership.agent->timers, &keep.scan, keep.next_scan);
	else
		keep_scan(&keep.scan, 0);
}

static void keep_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	if (!keep.list.n)
		return;
	vec_for_each(want, &draft->flow->group->wants)
		if (want->kind == TARGET_HOLD && want->owner == OWNER_MEMBERSHIP)
			draft->rule.flags |= MRH_FLOW_KEEP;
}

void keep_start(void)
{
	keep.scan.fire = keep_scan;
	keep.hook = (struct flow_hook){ .order = 30, .adjust = keep_adjust };
	flows_add_hook(&membership.agent->flows, &keep.hook);
}

void keep_stop(void)
{
	flows_del_hook(&membership.agent->flows, &keep.hook);
	timer_stop(&membership.agent->timers, &keep.scan);
	for (int i = 0; i < FAMILIES; i++)
		socket_event_free(&keep.reports[i]);
	joins_free(&keep.list);
}
