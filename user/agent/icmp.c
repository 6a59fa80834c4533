// SPDX-License-Identifier: GPL-2.0
/* The ICMPv6 errors that the data plane owes. IPv4 multicast gets none (RFC 1112 7.2). */
#include <netinet/icmp6.h>
#include <unistd.h>

#include "agent/private.h"

/* RFC 4443 2.4 (f): a token bucket, of 100 a second and 50 at once. */
#define ICMP_INTERVAL_MS 10
#define ICMP_BURST 50

/* RFC 4443 2.4 (c), less the IP header. */
#define ICMP6_MAX_LEN (MRH_MIN_MTU - 40)

struct icmp_error {
	u8 type, code;
	__be16 checksum;
	__be32 value;
	u8 quote[ICMP6_MAX_LEN - 8];
};

int icmp_open(struct icmp *icmp, struct error *err)
{
	struct icmp6_filter none;

	icmp->fd = socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_ICMPV6);
	if (icmp->fd < 0)
		return error_set(err, "cannot open a raw socket: %m; %s",
				 errno == EAFNOSUPPORT ? "enable IPv6" : "run mrhd as root");
	/* It only sends. */
	ICMP6_FILTER_SETBLOCKALL(&none);
	setsockopt(icmp->fd, IPPROTO_ICMPV6, ICMP6_FILTER, &none, sizeof(none));
	return 0;
}

void icmp_close(struct icmp *icmp)
{
	if (icmp->fd >= 0)
		close(icmp->fd);
}

/* RFC 4443 2.4 (e.1, e.2): none for another error, or for a Redirect. */
static bool ipv6_may_answer(const u8 *packet, u32 len)
{
	u32 offset = sizeof(struct ipv6hdr);
	u8 next = ((const struct ipv6hdr *)packet)->nexthdr;

	while (offset + 4 <= len) {
		const u8 *header = packet + offset;

		if (next == IPPROTO_ICMPV6)
			return header[0] & ICMP6_INFOMSG_MASK && header[0] != ND_REDIRECT;
		if (next == IPPROTO_FRAGMENT && !header[2] && header[3] < 8)
			offset += sizeof(struct mrh_frag_hdr);
		else if (next == IPPROTO_HOPOPTS || next == IPPROTO_ROUTING ||
			 next == IPPROTO_DSTOPTS)
			offset += (header[1] + 1) * 8;
		else
			break;
		next = header[0];
	}
	return true;
}

static bool icmp_admit(struct agent_private *priv, const struct addr *to)
{
	u64 now = clock_ms();

	if (!addr_is_routable(to))
		return false;
	if (priv->icmp.busy_until >= now + ICMP_BURST * ICMP_INTERVAL_MS) {
		priv->counters.icmp_rate_limited++;
		return false;
	}
	priv->icmp.busy_until = max(priv->icmp.busy_until, now) + ICMP_INTERVAL_MS;
	return true;
}

/* Returns the length of the message. */
static size_t icmp_quote(struct icmp_error *error, const struct dp_event *event)
{
	size_t len = min(event->len, sizeof(error->quote));

	memcpy(error->quote, event->packet, len);
	return offsetof(struct icmp_error, quote) + len;
}

static void answer(struct agent *agent, const struct dp_event *event, u8 type)
{
	struct icmp_error error = { type, 0, 0, htonl(event->value) };
	const struct ipv6hdr *ip6 = (const struct ipv6hdr *)error.quote;
	struct iovec data = { &error, icmp_quote(&error, event) };
	struct sockaddr_in6 to = { .sin6_family = AF_INET6, .sin6_addr = ip6->saddr };
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo))] = {};
	struct msghdr message = { &to, sizeof(to), &data, 1, control, sizeof(control) };
	struct cmsghdr *cmsg = (struct cmsghdr *)control;

	/* RFC 4443 2.4 (e.3): of these, only Packet Too Big answers a multicast packet. */
	if ((type != ICMP6_PACKET_TOO_BIG && IN6_IS_ADDR_MULTICAST(&ip6->daddr)) ||
	    !ipv6_may_answer(error.quote, data.iov_len - 8) ||
	    !icmp_admit(agent->private, (const struct addr *)&ip6->saddr))
		return;
	if (type == ICMP6_TIME_EXCEEDED)
		error.value = 0;
	*cmsg = (struct cmsghdr){ CMSG_LEN(sizeof(struct in6_pktinfo)), SOL_IPV6, IPV6_PKTINFO };
	/* RFC 4443 2.2: from the address that the packet was sent to, if that is ours. */
	if (addr_equal((const struct addr *)&ip6->daddr, &agent->tables.params.sid))
		memcpy(CMSG_DATA(cmsg), &ip6->daddr, sizeof(ip6->daddr));
	if (sendmsg(agent->private->icmp.fd, &message, 0) < 0)
		agent->private->counters.icmp_failed++;
	else
		agent->private->counters.icmp_sent++;
}

void icmp_answer(struct agent *agent, const struct dp_event *event)
{
	if (event->len < sizeof(struct ipv6hdr) || event->packet[0] >> 4 != 6)
		return;
	if (event->type == MRH_EVENT_TOO_BIG)
		answer(agent, event, ICMP6_PACKET_TOO_BIG);
	else if (event->type == MRH_EVENT_TIME_EXCEEDED)
		answer(agent, event, ICMP6_TIME_EXCEEDED);
	else if (event->type == MRH_EVENT_PARAMETER_PROBLEM)
		answer(agent, event, ICMP6_PARAM_PROB);
}
