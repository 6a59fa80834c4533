// SPDX-License-Identifier: GPL-2.0
#include "domain/message.h"
#include "host/sockets.h"
#include "lib/netlink.h"

/* After <netinet/in.h>, which they defer to. */
#include <linux/inet_diag.h>
#include <linux/sock_diag.h>

struct listing {
	struct udp_sockets *sockets;
	u32 start; /* of this family's sockets */
	bool overflowed;
};

static bool holds_option_memory(const struct nlattr *meminfo)
{
	return meminfo && mnl_attr_get_payload_len(meminfo) > SK_MEMINFO_OPTMEM * sizeof(u32) &&
	       ((const u32 *)mnl_attr_get_payload(meminfo))[SK_MEMINFO_OPTMEM];
}

static bool hears_all_groups(const struct nlattr *options)
{
	return !options ||
	       ((const struct inet_diag_sockopt *)mnl_attr_get_payload(options))->mc_all;
}

static void on_socket(const struct nlmsghdr *nlh, void *data)
{
	const struct inet_diag_msg *m = mnl_nlmsg_get_payload(nlh);
	struct addr bound = addr_from_raw(m->idiag_family, m->id.idiag_src);
	const struct nlattr *attrs[INET_DIAG_SOCKOPT + 1];
	bool v4 = addr_is_v4(&bound), wildcard = v4 ? !bound.words[3] : addr_is_any(&bound);
	u16 port = ntohs(m->id.idiag_sport);
	struct listing *listing = data;

	if (!wildcard && !addr_is_multicast(&bound))
		return;
	if (m->id.idiag_if && (port == DOMAIN_PORT || port == HELLO_PORT))
		return;
	listing->overflowed |= listing->sockets->n == SOCKETS_MAX;
	if (listing->overflowed)
		return;
	nl_parse(nlh, sizeof(*m), attrs, INET_DIAG_SOCKOPT);
	*vec_push(listing->sockets) = (struct udp_socket){
		.cookie = (u64)m->id.idiag_cookie[1] << 32 | m->id.idiag_cookie[0],
		.group = wildcard ? addr_any : bound,
		.device = m->id.idiag_if,
		.port = port,
		.v4 = v4 || !attrs[INET_DIAG_SKV6ONLY] ||
		      !mnl_attr_get_u8(attrs[INET_DIAG_SKV6ONLY]),
		.v6 = !v4,
		.member = holds_option_memory(attrs[INET_DIAG_SKMEMINFO]),
		.all_groups = hears_all_groups(attrs[INET_DIAG_SOCKOPT]),
	};
}

static void listing_restart(void *data)
{
	struct listing *listing = data;

	listing->sockets->n = listing->start;
}

static bool read_family(struct nl *nl, int family, struct udp_sockets *sockets)
{
	struct inet_diag_req_v2 *request =
		nl_begin(nl, SOCK_DIAG_BY_FAMILY, NLM_F_DUMP, sizeof(*request));
	struct listing listing = { sockets, sockets->n };

	request->sdiag_family = family;
	request->sdiag_protocol = IPPROTO_UDP;
	request->idiag_ext = 1 << (INET_DIAG_SKMEMINFO - 1);
	request->idiag_states = UINT32_MAX;
	return !nl_dump(nl, listing_restart, on_socket, &listing) && !listing.overflowed;
}

void sockets_read(struct udp_sockets *sockets)
{
	struct nl *nl = nl_open(NETLINK_SOCK_DIAG);

	sockets->n = 0;
	sockets->known =
		nl && read_family(nl, AF_INET, sockets) && read_family(nl, AF_INET6, sockets);
	nl_close(nl);
}

bool socket_matches(const struct udp_socket *socket, const struct addr *group)
{
	if (!addr_is_any(&socket->group))
		return addr_equal(&socket->group, group);
	return addr_is_v4(group) ? socket->v4 : socket->v6;
}
