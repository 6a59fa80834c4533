// SPDX-License-Identifier: GPL-2.0
/* The ICMP errors that the data plane owes. */
#include <netinet/icmp6.h>
#include <unistd.h>

#include "agent/private.h"
#include "lib/checksum.h"

/* RFC 4443 2.4 (f): a token bucket, of 100 a second and 50 at once. */
#define ICMP_INTERVAL_MS 10
#define ICMP_BURST 50

/* RFC 1812 4.3.2.3 and RFC 4443 2.4 (c), less the IP header. */
#define ICMP4_MAX_LEN (576 - 20)
#define ICMP6_MAX_LEN (MRH_MIN_MTU - 40)

/* Both headers that have these clash with others that are needed here. */
#define ICMP4_FILTER 1
#define ICMP4_UNREACHABLE 3
#define ICMP4_FRAGMENTATION_NEEDED 4
#define ICMP4_ECHO_REPLY 0
#define ICMP4_ECHO 8

struct icmp_error {
	u8 type, code;
	__be16 checksum;
	__be32 value;
	u8 quote[ICMP6_MAX_LEN - 8];
};

int icmp_open(struct icmp *icmp, struct error *err)
{
	struct icmp6_filter none;
	int small = 1;

	icmp->fd4 = socket(AF_INET, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_ICMP);
	icmp->fd6 = socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_ICMPV6);
	if (icmp->fd4 < 0 || icmp->fd6 < 0)
		return error_set(err, "cannot open a raw socket: %m; %s",
				 errno == EAFNOSUPPORT ? "enable IPv6" : "run mrhd as root");
	/* They only send. */
	ICMP6_FILTER_SETBLOCKALL(&none);
	setsockopt(icmp->fd6, IPPROTO_ICMPV6, ICMP6_FILTER, &none, sizeof(none));
	setsockopt(icmp->fd4, SOL_RAW, ICMP4_FILTER, &none, sizeof(u32));
	setsockopt(icmp->fd4, SOL_SOCKET, SO_RCVBUF, &small, sizeof(small));
	return 0;
}

void icmp_close(struct icmp *icmp)
{
	if (icmp->fd4 >= 0)
		close(icmp->fd4);
	if (icmp->fd6 >= 0)
		close(icmp->fd6);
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

/* RFC 1812 4.3.2.7: none for a later fragment, or for another error. */
static bool ipv4_may_answer(const u8 *packet, u32 len)
{
	const struct iphdr *ip = (const struct iphdr *)packet;
	u32 payload = ip->ihl * 4;

	if (ntohs(ip->frag_off) & MRH_IP_OFFSET)
		return false;
	return ip->protocol != IPPROTO_ICMP ||
	       (payload < len &&
		(packet[payload] == ICMP4_ECHO || packet[payload] == ICMP4_ECHO_REPLY));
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
static size_t icmp_quote(struct icmp_error *error, const struct dp_event *event, size_t max_len)
{
	size_t len = min(event->len, max_len - offsetof(struct icmp_error, quote));

	memcpy(error->quote, event->packet, len);
	return offsetof(struct icmp_error, quote) + len;
}

static void icmp_send(struct agent_private *priv, int fd, const struct msghdr *message)
{
	if (sendmsg(fd, message, 0) < 0)
		priv->counters.icmp_failed++;
	else
		priv->counters.icmp_sent++;
}

static void answer_ipv4(struct agent *agent, const struct dp_event *event)
{
	struct icmp_error error = { ICMP4_UNREACHABLE, ICMP4_FRAGMENTATION_NEEDED, 0,
				    htonl(event->value) };
	struct addr source = addr_from_raw(AF_INET, event->packet + offsetof(struct iphdr, saddr));
	struct sockaddr_in to = { .sin_family = AF_INET, .sin_addr.s_addr = source.words[3] };
	struct iovec data = { &error, icmp_quote(&error, event, ICMP4_MAX_LEN) };

	if (!ipv4_may_answer(error.quote, data.iov_len - 8) || !icmp_admit(agent->private, &source))
		return;
	error.checksum = htons(checksum_finish(checksum_add(0, &error, data.iov_len)));
	icmp_send(agent->private, agent->private->icmp.fd4,
		  &(struct msghdr){ &to, sizeof(to), &data, 1 });
}

static void answer_ipv6(struct agent *agent, const struct dp_event *event, u8 type)
{
	struct icmp_error error = { type, 0, 0, htonl(event->value) };
	const struct ipv6hdr *ip6 = (const struct ipv6hdr *)error.quote;
	struct iovec data = { &error, icmp_quote(&error, event, ICMP6_MAX_LEN) };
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
	icmp_send(agent->private, agent->private->icmp.fd6, &message);
}

void icmp_answer(struct agent *agent, const struct dp_event *event)
{
	bool v4 = event->len >= sizeof(struct iphdr) && event->packet[0] >> 4 == 4;
	bool v6 = event->len >= sizeof(struct ipv6hdr) && event->packet[0] >> 4 == 6;

	if (v4 && event->type == MRH_EVENT_TOO_BIG)
		answer_ipv4(agent, event);
	else if (v6 && event->type == MRH_EVENT_TOO_BIG)
		answer_ipv6(agent, event, ICMP6_PACKET_TOO_BIG);
	else if (v6 && event->type == MRH_EVENT_TIME_EXCEEDED)
		answer_ipv6(agent, event, ICMP6_TIME_EXCEEDED);
	else if (v6 && event->type == MRH_EVENT_PARAMETER_PROBLEM)
		answer_ipv6(agent, event, ICMP6_PARAM_PROB);
}
