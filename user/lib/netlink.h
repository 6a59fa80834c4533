/* SPDX-License-Identifier: GPL-2.0 */
/* Netlink requests and subscriptions, over libmnl. */
#ifndef LIB_NETLINK_H
#define LIB_NETLINK_H

#include <libmnl/libmnl.h>

#include "lib/util.h"

#define NL_BUFFER_SIZE (128 << 10)  /* a link's alternative names alone may take 64 KiB */
#define NL_REQUEST_SIZE (160 << 10) /* a flow with all its headers is one request */

struct nl {
	struct mnl_socket *socket;
	int protocol;
	u32 seq;
	char reason[200]; /* why the last request failed: the extended ack, or else strerror() */
	_Alignas(struct nlmsghdr) char request[NL_REQUEST_SIZE];
};

typedef void nl_handler(const struct nlmsghdr *nlh, void *data);

/* Returns NULL with errno set. */
struct nl *nl_open(int protocol);
void nl_close(struct nl *nl);

/* Starts a request, and returns its zeroed family header. nl_message() takes the attributes. */
void *nl_begin(struct nl *nl, u16 type, u16 flags, size_t header_len);
void nl_begin_generic(struct nl *nl, u16 family, u8 command, u8 version, u16 flags);

static inline struct nlmsghdr *nl_message(struct nl *nl)
{
	return (struct nlmsghdr *)nl->request;
}

static inline bool nl_is_dump(struct nl *nl)
{
	return (nl_message(nl)->nlmsg_flags & NLM_F_DUMP) == NLM_F_DUMP;
}

/*
 * Sends the request and gives each reply to @handler, which may be NULL and must not use @nl.
 * Returns 0 or -errno. Use nl_dump() for a request with NLM_F_DUMP.
 */
int nl_talk(struct nl *nl, nl_handler *handler, void *data);

/*
 * The same for a dump, which it repeats a few times if a change disturbed it (-EINTR) or a part was
 * lost (-ENOBUFS). @restart, which may be NULL, runs before each try. Unless the result is 0,
 * @handler has seen only some of the objects, so nothing follows from the absence of one.
 */
__attribute__((warn_unused_result)) int nl_dump(struct nl *nl, void (*restart)(void *data),
						nl_handler *handler, void *data);

/* Names the socket's namespace. Unlike an inode number, a cookie is never given to another. */
unsigned long long nl_netns_cookie(const struct nl *nl);

/* The id of a generic netlink family, or -errno; also that of its multicast @group, if named. */
int nl_resolve(struct nl *nl, const char *family, const char *group, u32 *group_id);

/* A socket that subscribes makes no requests. */
int nl_subscribe(struct nl *nl, u32 group);
/* Handles some of the waiting notifications. -ENOBUFS: some were lost, so read the state anew. */
int nl_receive(struct nl *nl, nl_handler *handler, void *data);

/* Fills @table, of @max + 1 entries, by attribute type. */
void nl_parse(const struct nlmsghdr *nlh, size_t header_len, const struct nlattr **table, u16 max);
void nl_parse_payload(const void *payload, size_t len, const struct nlattr **table, u16 max);

static inline void nl_parse_nested(const struct nlattr *nest, const struct nlattr **table, u16 max)
{
	nl_parse_payload(nest ? mnl_attr_get_payload(nest) : NULL,
			 nest ? mnl_attr_get_payload_len(nest) : 0, table, max);
}

static inline u32 nl_u32(const struct nlattr *attr, u32 absent)
{
	return attr ? mnl_attr_get_u32(attr) : absent;
}

#endif /* LIB_NETLINK_H */
