// SPDX-License-Identifier: GPL-2.0
/* The native framing: the MRH packet is the IPv6 packet on the link. */
#include <linux/if_ether.h>

#include "dataplane/framing.h"

/* On a link without addresses, tc takes this header off again. */
static void native_link_header(const struct dp_hop *hop, const struct dp_port *port,
			       u8 header[FRAMING_LINK_HEADER])
{
	struct ethhdr eth = { .h_proto = htons(ETH_P_IPV6) };

	memcpy(eth.h_dest, hop->mac, ETH_ALEN);
	memcpy(eth.h_source, port->mac, ETH_ALEN);
	memcpy(header, &eth, sizeof(eth));
}

static int native_open(void)
{
	return socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_RAW);
}

/* With one way, the SID's own route is taken, as the module does: that route may have an MTU. */
static int native_send(int fd, const struct dp_tables *tables, const struct dp_hop *hop,
		       void *packet, size_t len)
{
	const struct addr *to = tables->ways > 1 ? &hop->gateway : &hop->sid;
	struct sockaddr_in6 name = { AF_INET6, .sin6_addr = to->in6,
				     .sin6_scope_id = hop->ifindex };
	struct in6_pktinfo info = { .ipi6_ifindex = hop->ifindex };
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(info))] = {};
	struct iovec data = { packet, len };
	struct msghdr message = { &name, sizeof(name), &data, 1, control, sizeof(control) };
	struct cmsghdr *cmsg = (struct cmsghdr *)control;

	*cmsg = (struct cmsghdr){ CMSG_LEN(sizeof(info)), SOL_IPV6, IPV6_PKTINFO };
	memcpy(CMSG_DATA(cmsg), &info, sizeof(info));
	return sendmsg(fd, &message, 0) < 0 ? -errno : 0;
}

const struct framing framing_native = {
	.kind = MRH_FRAMING_NATIVE,
	.link_header = native_link_header,
	.open = native_open,
	.send = native_send,
};
