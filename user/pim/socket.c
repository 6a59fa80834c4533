// SPDX-License-Identifier: GPL-2.0
#include <event2/event.h>
#include <linux/filter.h>
#include <sys/random.h>
#include <unistd.h>

#include "pim/socket.h"

#define HOP_LIMIT 64
#define READ_BUDGET 64
#define HELLO_BUFFER (256 << 10)
/* Room for an election of 10,000 flows in plain Asserts. */
#define BURST_BUFFER (8 << 20)

union control {
	struct cmsghdr align;
	char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))];
};

union endpoint {
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

static void control_read(struct pim_socket *sock, const struct cmsghdr *c,
			 struct pim_packet *packet)
{
	const union {
		struct in_pktinfo v4;
		struct in6_pktinfo v6;
		u32 number;
	} *data = (const void *)CMSG_DATA(c);

	if (c->cmsg_level == SOL_SOCKET) {
		sock->pim->counters[PIMC_DROP_OVERRUN] += data->number - sock->overruns;
		sock->overruns = data->number;
	} else if (c->cmsg_level == IPPROTO_IP) {
		packet->ifindex = data->v4.ipi_ifindex;
		addr_set_v4(&packet->to, data->v4.ipi_addr.s_addr);
	} else if (c->cmsg_type == IPV6_PKTINFO) {
		packet->ifindex = data->v6.ipi6_ifindex;
		packet->to.in6 = data->v6.ipi6_addr;
	} else {
		packet->tclass = data->number;
	}
}

static bool receive(struct pim_socket *sock)
{
	static _Alignas(struct iphdr) u8 bytes[PIM_MAX_LEN];
	const struct iphdr *ip = (const struct iphdr *)bytes;
	struct iovec iov = { bytes, sizeof(bytes) };
	union control control;
	union endpoint from;
	struct msghdr msg = { &from, sizeof(from), &iov, 1, &control, sizeof(control) };
	ssize_t len = recvmsg(sock->fd, &msg, 0);
	struct pim_packet packet = { .data = bytes, .len = len };

	if (len < 0)
		return false;
	for (struct cmsghdr *c = CMSG_FIRSTHDR(&msg); c; c = CMSG_NXTHDR(&msg, c))
		control_read(sock, c, &packet);
	if (sock->family == AF_INET) {
		addr_set_v4(&packet.from, ip->saddr);
		packet.tclass = ip->tos;
		packet.data += ip->ihl * 4;
		packet.len -= ip->ihl * 4;
	} else {
		packet.from.in6 = from.v6.sin6_addr;
	}
	if (addr_family(&packet.from) == sock->family && addr_family(&packet.to) == sock->family)
		pim_receive(sock->pim, &packet, clock_ms());
	else
		sock->pim->counters[PIMC_DROP_BAD_FAMILY]++;
	return true;
}

static void on_readable(evutil_socket_t fd, short what, void *sock)
{
	int budget = READ_BUDGET;

	while (budget-- && receive(sock))
		;
}

static int set_int(const struct pim_socket *sock, int level, int name, int value)
{
	return setsockopt(sock->fd, level, name, &value, sizeof(value));
}

/* Sorts by the PIM header's first byte. IPv4 sockets see the IP header before it. */
static int filter_attach(const struct pim_socket *sock)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LDX | (sock->family == AF_INET ? BPF_B | BPF_MSH : BPF_IMM), 0),
		BPF_STMT(BPF_LD | BPF_LEN, 0),
		BPF_JUMP(BPF_JMP | BPF_JGT | BPF_X, 0, 0, 6),
		BPF_STMT(BPF_LD | BPF_B | BPF_IND, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PIM_VERSION << 4 | PIM_HELLO, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PIM_VERSION << 4 | PIM_REGISTER, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, PIM_VERSION << 4 | PIM_REGISTER_STOP, 1, 2),
		BPF_STMT(BPF_RET | BPF_K, sock->kind == PIM_SOCKET_HELLO ? UINT32_MAX : 0),
		BPF_STMT(BPF_RET | BPF_K, sock->kind == PIM_SOCKET_UNICAST ? UINT32_MAX : 0),
		BPF_STMT(BPF_RET | BPF_K, sock->kind == PIM_SOCKET_LINK ? UINT32_MAX : 0),
	};
	struct sock_fprog program = { ARRAY_SIZE(code), code };

	return setsockopt(sock->fd, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

static void buffers_grow(const struct pim_socket *sock)
{
	int size = sock->kind == PIM_SOCKET_HELLO ? HELLO_BUFFER : BURST_BUFFER;

	/* A user namespace has to make do with the system's maximum. */
	if (set_int(sock, SOL_SOCKET, SO_RCVBUFFORCE, size))
		set_int(sock, SOL_SOCKET, SO_RCVBUF, size);
	if (set_int(sock, SOL_SOCKET, SO_SNDBUFFORCE, size))
		set_int(sock, SOL_SOCKET, SO_SNDBUF, size);
}

/* RFC 7761 4.3.1: a goodbye comes from the address that the link has just lost. */
static void allow_lost_source(const struct pim_socket *sock)
{
	if (sock->family == AF_INET)
		set_int(sock, IPPROTO_IP, IP_TRANSPARENT, 1);
	else
		set_int(sock, IPPROTO_IPV6, IPV6_FREEBIND, 1);
}

/* A Register of a full-size datagram has to be fragmented, so IPv4 goes without DF. */
static bool configure_v4(const struct pim_socket *sock)
{
	struct ip_mreqn join = { { pim_all_routers(AF_INET).words[3] }, {}, sock->ifindex };

	return !set_int(sock, IPPROTO_IP, IP_PKTINFO, 1) &&
	       !set_int(sock, IPPROTO_IP, IP_MULTICAST_LOOP, 0) &&
	       !set_int(sock, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DONT) &&
	       (!sock->ifindex ||
		!setsockopt(sock->fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &join, sizeof(join)));
}

static bool configure_v6(const struct pim_socket *sock)
{
	struct ipv6_mreq join = { pim_all_routers(AF_INET6).in6, sock->ifindex };

	return !set_int(sock, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) &&
	       !set_int(sock, IPPROTO_IPV6, IPV6_RECVTCLASS, 1) &&
	       !set_int(sock, IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0) &&
	       (!sock->ifindex ||
		!setsockopt(sock->fd, IPPROTO_IPV6, IPV6_JOIN_GROUP, &join, sizeof(join)));
}

int pim_socket_open(struct pim_socket *sock, struct event_base *base)
{
	int error;

	sock->fd = socket(sock->family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_PIM);
	if (sock->fd < 0)
		return -errno;
	sock->overruns = 0;
	buffers_grow(sock);
	if (sock->ifindex)
		allow_lost_source(sock);
	if (!filter_attach(sock) && !set_int(sock, SOL_SOCKET, SO_BINDTOIFINDEX, sock->ifindex) &&
	    !set_int(sock, SOL_SOCKET, SO_RXQ_OVFL, 1) &&
	    (sock->family == AF_INET ? configure_v4(sock) : configure_v6(sock)))
		sock->readable = event_new(base, sock->fd, EV_READ | EV_PERSIST, on_readable, sock);
	if (sock->readable)
		return event_add(sock->readable, NULL);
	error = -errno;
	close(sock->fd);
	return error;
}

void pim_socket_close(struct pim_socket *sock)
{
	if (sock->readable) {
		event_free(sock->readable);
		close(sock->fd);
	}
	sock->readable = NULL;
}

static void control_add(struct msghdr *msg, int level, int type, const void *data, size_t len)
{
	struct cmsghdr *c = (struct cmsghdr *)((char *)msg->msg_control + msg->msg_controllen);

	*c = (struct cmsghdr){ CMSG_LEN(len), level, type };
	memcpy(CMSG_DATA(c), data, len);
	msg->msg_controllen += CMSG_SPACE(len);
}

static bool transmit(const struct pim_socket *sock, const struct pim_packet *packet,
		     struct iovec *parts, size_t n_parts)
{
	union control control = {};
	union endpoint to = {};
	struct msghdr msg = { &to, sizeof(to), parts, n_parts, &control };
	int tclass = packet->tclass;

	if (sock->family == AF_INET) {
		struct in_pktinfo info = { packet->ifindex, { packet->from.words[3] } };

		to.v4 = (struct sockaddr_in){ AF_INET, 0, { packet->to.words[3] } };
		control_add(&msg, IPPROTO_IP, IP_PKTINFO, &info, sizeof(info));
		control_add(&msg, IPPROTO_IP, IP_TOS, &tclass, sizeof(tclass));
	} else {
		struct in6_pktinfo info = { packet->from.in6, packet->ifindex };

		to.v6 = (struct sockaddr_in6){ AF_INET6, 0, 0, packet->to.in6 };
		control_add(&msg, IPPROTO_IPV6, IPV6_PKTINFO, &info, sizeof(info));
		control_add(&msg, IPPROTO_IPV6, IPV6_TCLASS, &tclass, sizeof(tclass));
	}
	return sendmsg(sock->fd, &msg, 0) >= 0;
}

/*
 * Cuts an IPv6 Register to the size that every path carries (RFC 8200 5). Path MTU discovery needs
 * ICMP to pass, and loses a source's first datagrams, which are what Registers are for. IPV6_MTU
 * does not help, since the kernel fragments only what exceeds the route's MTU.
 */
static bool transmit_fragments(const struct pim_socket *sock, const struct pim_packet *packet)
{
	struct ipv6hdr ip6 = { .nexthdr = IPPROTO_FRAGMENT, .hop_limit = HOP_LIMIT };
	struct mrh_frag_hdr fragment = { IPPROTO_PIM };
	const u32 room = MRH_MIN_MTU - sizeof(ip6) - sizeof(fragment);
	__be32 first_word = htonl(6 << 28 | packet->tclass << 20);
	bool sent = getrandom(&fragment.id, sizeof(fragment.id), 0) > 0 &&
		    !set_int(sock, IPPROTO_IPV6, IPV6_HDRINCL, 1);

	memcpy(&ip6, &first_word, sizeof(first_word));
	ip6.saddr = packet->from.in6;
	ip6.daddr = packet->to.in6;
	for (u32 offset = 0; sent && offset < packet->len; offset += room) {
		u32 len = min(room, packet->len - offset);
		struct iovec parts[] = { { &ip6, sizeof(ip6) },
					 { &fragment, sizeof(fragment) },
					 { (void *)(packet->data + offset), len } };

		ip6.payload_len = htons(sizeof(fragment) + len);
		fragment.offset = htons(offset | (offset + len < packet->len));
		sent = transmit(sock, packet, parts, ARRAY_SIZE(parts));
	}
	set_int(sock, IPPROTO_IPV6, IPV6_HDRINCL, 0);
	return sent;
}

bool pim_socket_send(const struct pim_socket *sock, const struct pim_packet *packet)
{
	struct iovec whole = { (void *)packet->data, packet->len };

	if (!sock->readable)
		return false;
	if (sock->family == AF_INET6 && sock->kind == PIM_SOCKET_UNICAST &&
	    sizeof(struct ipv6hdr) + packet->len > MRH_MIN_MTU)
		return transmit_fragments(sock, packet);
	return transmit(sock, packet, &whole, 1);
}
