// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "domain/socket.h"

#define READ_BUDGET 64 /* then timers and the other sockets have their turn */

union ancillary {
	char bytes[CMSG_SPACE(sizeof(struct in6_pktinfo)) + 2 * CMSG_SPACE(sizeof(int))];
	struct cmsghdr align;
};

static void read_ancillary(struct domain_socket *sock, struct msghdr *msg,
			   struct envelope *envelope)
{
	for (struct cmsghdr *cmsg = CMSG_FIRSTHDR(msg); cmsg; cmsg = CMSG_NXTHDR(msg, cmsg)) {
		const void *data = CMSG_DATA(cmsg);

		if (cmsg->cmsg_level == SOL_SOCKET) {
			sock->counters->domain_drop_overrun += *(const u32 *)data - sock->overruns;
			sock->overruns = *(const u32 *)data;
		} else if (cmsg->cmsg_type == IPV6_PKTINFO) {
			envelope->destination.in6 = ((const struct in6_pktinfo *)data)->ipi6_addr;
		} else if (cmsg->cmsg_type == IPV6_HOPLIMIT) {
			envelope->hop_limit = *(const int *)data;
		}
	}
}

static bool read_one(struct domain_socket *sock)
{
	u8 buf[DOMAIN_MAX_MESSAGE + 1]; /* so that a longer one is seen to be */
	struct iovec iov = { buf, sizeof(buf) };
	struct envelope envelope = { .data = buf };
	union ancillary ancillary;
	struct sockaddr_in6 from;
	struct msghdr msg = { &from, sizeof(from), &iov, 1, &ancillary, sizeof(ancillary) };
	ssize_t len = recvmsg(sock->fd, &msg, 0);

	if (len < 0)
		return false;
	envelope.source.in6 = from.sin6_addr;
	envelope.len = len;
	read_ancillary(sock, &msg, &envelope);
	if (ntohs(from.sin6_port) == sock->port && addr_is_multicast(&envelope.destination))
		sock->receive(sock, &envelope);
	else
		sock->counters->domain_drop_unlisted++;
	return true;
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
	for (int i = 0; i < READ_BUDGET && read_one(data); i++)
		;
}

static int configure(const struct domain_socket *sock, const struct addr *groups, u32 n_groups)
{
	const struct {
		int level, name, value;
	} options[] = {
		{ SOL_SOCKET, SO_BINDTOIFINDEX, sock->ifindex },
		{ SOL_SOCKET, SO_RXQ_OVFL, 1 },
		{ IPPROTO_IPV6, IPV6_V6ONLY, 1 },
		{ IPPROTO_IPV6, IPV6_RECVPKTINFO, 1 },
		{ IPPROTO_IPV6, IPV6_RECVHOPLIMIT, 1 },
		{ IPPROTO_IPV6, IPV6_MULTICAST_ALL, 0 },
		{ IPPROTO_IPV6, IPV6_MULTICAST_LOOP, 0 },
		{ IPPROTO_IPV6, IPV6_MULTICAST_HOPS, sock->hop_limit },
		{ IPPROTO_IPV6, IPV6_TCLASS, DOMAIN_TCLASS },
	};
	struct sockaddr_in6 local = { .sin6_family = AF_INET6, .sin6_port = htons(sock->port) };

	for (size_t i = 0; i < ARRAY_SIZE(options); i++)
		if (setsockopt(sock->fd, options[i].level, options[i].name, &options[i].value,
			       sizeof(int)))
			return -errno;
	/* A user namespace may not exceed rmem_max; requests then make up for what is lost. */
	if (setsockopt(sock->fd, SOL_SOCKET, SO_RCVBUFFORCE, &sock->buffer, sizeof(int)))
		setsockopt(sock->fd, SOL_SOCKET, SO_RCVBUF, &sock->buffer, sizeof(int));
	for (u32 i = 0; i < n_groups; i++) {
		struct ipv6_mreq join = { groups[i].in6, sock->ifindex };

		if (setsockopt(sock->fd, IPPROTO_IPV6, IPV6_JOIN_GROUP, &join, sizeof(join)))
			return -errno;
	}
	return bind(sock->fd, (struct sockaddr *)&local, sizeof(local)) ? -errno : 0;
}

int domain_socket_open(struct domain_socket *sock, struct event_base *base,
		       const struct addr *groups, u32 n_groups)
{
	int error;

	sock->overruns = 0;
	sock->fd = socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (sock->fd < 0)
		return -errno;
	error = configure(sock, groups, n_groups);
	if (!error)
		sock->readable = event_new(base, sock->fd, EV_READ | EV_PERSIST, on_readable, sock);
	if (!sock->readable) {
		close(sock->fd);
		return error ?: -ENOMEM;
	}
	event_add(sock->readable, NULL);
	return 0;
}

void domain_socket_close(struct domain_socket *sock)
{
	if (!sock->readable)
		return;
	event_free(sock->readable);
	sock->readable = NULL;
	close(sock->fd);
}

bool domain_socket_send(struct domain_socket *sock, const struct envelope *envelope)
{
	struct sockaddr_in6 to = { AF_INET6, htons(sock->port), 0, envelope->destination.in6 };
	struct in6_pktinfo info = { envelope->source.in6, sock->ifindex };
	struct iovec iov = { (void *)envelope->data, envelope->len };
	union ancillary ancillary = {};
	struct msghdr msg = { &to, sizeof(to), &iov, 1, &ancillary, CMSG_SPACE(sizeof(info)) };

	ancillary.align = (struct cmsghdr){ CMSG_LEN(sizeof(info)), IPPROTO_IPV6, IPV6_PKTINFO };
	memcpy(CMSG_DATA(&ancillary.align), &info, sizeof(info));
	if (sock->readable && sendmsg(sock->fd, &msg, 0) >= 0)
		return true;
	sock->counters->domain_drop_transmit++;
	return false;
}
