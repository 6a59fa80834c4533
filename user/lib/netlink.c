// SPDX-License-Identifier: GPL-2.0
#include <linux/genetlink.h>

#include "lib/netlink.h"

#define SUBSCRIBER_BUFFER (2 << 20)
#define READS_PER_TURN 256
#define DUMP_TRIES 8

static struct mnl_socket *socket_open(int protocol)
{
	struct mnl_socket *socket = mnl_socket_open2(protocol, SOCK_CLOEXEC);
	int on = 1;

	if (!socket)
		return NULL;
	if (mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID)) {
		mnl_socket_close(socket);
		return NULL;
	}
	mnl_socket_setsockopt(socket, NETLINK_EXT_ACK, &on, sizeof(on));
	mnl_socket_setsockopt(socket, NETLINK_CAP_ACK, &on, sizeof(on));
	return socket;
}

struct nl *nl_open(int protocol)
{
	struct mnl_socket *socket = socket_open(protocol);
	struct nl *nl;

	if (!socket)
		return NULL;
	nl = xzalloc(sizeof(*nl));
	nl->socket = socket;
	nl->protocol = protocol;
	return nl;
}

void nl_close(struct nl *nl)
{
	if (nl)
		mnl_socket_close(nl->socket);
	free(nl);
}

void *nl_begin(struct nl *nl, u16 type, u16 flags, size_t header_len)
{
	struct nlmsghdr *nlh = mnl_nlmsg_put_header(nl->request);

	nlh->nlmsg_type = type;
	nlh->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags;
	nlh->nlmsg_seq = ++nl->seq;
	return mnl_nlmsg_put_extra_header(nlh, header_len);
}

void nl_begin_generic(struct nl *nl, u16 family, u8 command, u8 version, u16 flags)
{
	struct genlmsghdr *genl = nl_begin(nl, family, flags, sizeof(*genl));

	genl->cmd = command;
	genl->version = version;
}

void nl_parse_payload(const void *payload, size_t len, const struct nlattr **table, u16 max)
{
	const struct nlattr *attr;

	memset(table, 0, (max + 1) * sizeof(*table));
	if (!len)
		return;
	mnl_attr_for_each_payload((void *)payload, len)
		if (mnl_attr_get_type(attr) <= max)
			table[mnl_attr_get_type(attr)] = attr;
}

void nl_parse(const struct nlmsghdr *nlh, size_t header_len, const struct nlattr **table, u16 max)
{
	size_t len = mnl_nlmsg_get_payload_len(nlh), skip = MNL_ALIGN(header_len);

	nl_parse_payload(mnl_nlmsg_get_payload_offset(nlh, header_len), len > skip ? len - skip : 0,
			 table, max);
}

static int nl_fail(struct nl *nl, int error, const struct nlattr *reason)
{
	strscpy(nl->reason, reason ? mnl_attr_get_str(reason) : strerror(-error),
		sizeof(nl->reason));
	return error;
}

/* The result in an NLMSG_ERROR or NLMSG_DONE. */
static int nl_result(struct nl *nl, const struct nlmsghdr *nlh)
{
	size_t header_len = nlh->nlmsg_type == NLMSG_ERROR ? sizeof(struct nlmsgerr) : sizeof(int);
	const struct nlattr *table[NLMSGERR_ATTR_MSG + 1] = {};
	int error = *(const int *)mnl_nlmsg_get_payload(nlh);

	if (error >= 0)
		return 0;
	if (nlh->nlmsg_flags & NLM_F_ACK_TLVS)
		nl_parse(nlh, header_len, table, NLMSGERR_ATTR_MSG);
	return nl_fail(nl, error, table[NLMSGERR_ATTR_MSG]);
}

/* A socket with an unfinished dump refuses the next one, so a new socket takes its place. */
static int nl_abandon(struct nl *nl, int error)
{
	struct mnl_socket *fresh = nl_is_dump(nl) ? socket_open(nl->protocol) : NULL;

	if (fresh) {
		mnl_socket_close(nl->socket);
		nl->socket = fresh;
	}
	return nl_fail(nl, error, NULL);
}

int nl_talk(struct nl *nl, nl_handler *handler, void *data)
{
	_Alignas(struct nlmsghdr) char buffer[NL_BUFFER_SIZE];
	bool disturbed = false;

	if (mnl_socket_sendto(nl->socket, nl->request, nl_message(nl)->nlmsg_len) < 0)
		return nl_fail(nl, -errno, NULL);
	for (;;) {
		int len = mnl_socket_recvfrom(nl->socket, buffer, sizeof(buffer));
		const struct nlmsghdr *nlh = (const struct nlmsghdr *)buffer;

		if (len < 0 && errno != EINTR)
			return nl_abandon(nl, -errno);
		for (; mnl_nlmsg_ok(nlh, len); nlh = mnl_nlmsg_next(nlh, &len)) {
			if (nlh->nlmsg_seq != nl->seq)
				continue;
			if (nlh->nlmsg_type == NLMSG_OVERRUN)
				return nl_abandon(nl, -ENOBUFS);
			disturbed |= nlh->nlmsg_flags & NLM_F_DUMP_INTR;
			if (nlh->nlmsg_type == NLMSG_ERROR || nlh->nlmsg_type == NLMSG_DONE)
				return nl_result(nl, nlh) ?:
					       disturbed  ? nl_fail(nl, -EINTR, NULL) :
							    0;
			if (handler)
				handler(nlh, data);
		}
	}
}

int nl_dump(struct nl *nl, void (*restart)(void *data), nl_handler *handler, void *data)
{
	for (int try = 1;; try++) {
		int error;

		if (restart)
			restart(data);
		error = nl_talk(nl, handler, data);
		if (try == DUMP_TRIES || (error != -EINTR && error != -ENOBUFS))
			return error;
		nl_message(nl)->nlmsg_seq = ++nl->seq;
	}
}

unsigned long long nl_netns_cookie(const struct nl *nl)
{
	unsigned long long cookie = 0;
	socklen_t len = sizeof(cookie);

	getsockopt(mnl_socket_get_fd(nl->socket), SOL_SOCKET, SO_NETNS_COOKIE, &cookie, &len);
	return cookie;
}

struct resolution {
	const char *group;
	u32 *group_id;
	int family;
};

static void on_family(const struct nlmsghdr *nlh, void *data)
{
	const struct nlattr *table[CTRL_ATTR_MAX + 1], *group[CTRL_ATTR_MCAST_GRP_MAX + 1], *attr;
	struct resolution *r = data;

	nl_parse(nlh, sizeof(struct genlmsghdr), table, CTRL_ATTR_MAX);
	r->family = mnl_attr_get_u16(table[CTRL_ATTR_FAMILY_ID]);
	if (!r->group || !table[CTRL_ATTR_MCAST_GROUPS])
		return;
	mnl_attr_for_each_nested(attr, table[CTRL_ATTR_MCAST_GROUPS]) {
		nl_parse_nested(attr, group, CTRL_ATTR_MCAST_GRP_MAX);
		if (!strcmp(mnl_attr_get_str(group[CTRL_ATTR_MCAST_GRP_NAME]), r->group))
			*r->group_id = mnl_attr_get_u32(group[CTRL_ATTR_MCAST_GRP_ID]);
	}
}

int nl_resolve(struct nl *nl, const char *family, const char *group, u32 *group_id)
{
	struct resolution r = { .group = group, .group_id = group_id };

	nl_begin_generic(nl, GENL_ID_CTRL, CTRL_CMD_GETFAMILY, 1, 0);
	mnl_attr_put_strz(nl_message(nl), CTRL_ATTR_FAMILY_NAME, family);
	return nl_talk(nl, on_family, &r) ?: r.family;
}

int nl_subscribe(struct nl *nl, u32 group)
{
	int fd = mnl_socket_get_fd(nl->socket), size = SUBSCRIBER_BUFFER;

	if (setsockopt(fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size)))
		setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
	if (mnl_socket_setsockopt(nl->socket, NETLINK_ADD_MEMBERSHIP, &group, sizeof(group)))
		return nl_fail(nl, -errno, NULL);
	return 0;
}

int nl_receive(struct nl *nl, nl_handler *handler, void *data)
{
	_Alignas(struct nlmsghdr) char buffer[NL_BUFFER_SIZE];
	int fd = mnl_socket_get_fd(nl->socket), result = 0;

	/* What is still queued after an overrun is older than the state read next: discard it. */
	for (int i = 0; i < READS_PER_TURN || result; i++) {
		const struct nlmsghdr *nlh = (const struct nlmsghdr *)buffer;
		int len = recv(fd, buffer, sizeof(buffer), MSG_DONTWAIT);

		if (len < 0 && (errno != ENOBUFS || result))
			break;
		if (len < 0)
			result = -ENOBUFS;
		for (; !result && mnl_nlmsg_ok(nlh, len); nlh = mnl_nlmsg_next(nlh, &len))
			handler(nlh, data);
	}
	return result;
}
