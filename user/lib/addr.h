/* SPDX-License-Identifier: GPL-2.0 */
/* Addresses and prefixes as text, and as the kernel's interfaces want them. */
#ifndef LIB_ADDR_H
#define LIB_ADDR_H

#include <arpa/inet.h>

#include <mrh/address.h>

#include "lib/util.h"

struct prefix {
	struct addr addr;
	u8 len; /* of all 128 bits, so 96 more than IPv4 writes it */
};

struct addr_text {
	char s[INET6_ADDRSTRLEN + 4];
};

extern const struct addr addr_any;

bool addr_parse(const char *text, struct addr *addr);
/* An address alone is a prefix of full length. Bits set beyond the length are refused. */
bool prefix_parse(const char *text, struct prefix *prefix);
bool prefix_contains(const struct prefix *prefix, const struct addr *addr);
/* The first @len of its 128 bits, and zeros. */
struct addr addr_masked(const struct addr *addr, unsigned int len);

/* The text lasts until the enclosing block ends. */
#define addr_str(addr) addr_format(addr, &(struct addr_text){ "" })
#define prefix_str(prefix) prefix_format(prefix, &(struct addr_text){ "" })
const char *addr_format(const struct addr *addr, struct addr_text *text);
const char *prefix_format(const struct prefix *prefix, struct addr_text *text);

static inline int addr_cmp(const struct addr *a, const struct addr *b)
{
	return memcmp(a, b, sizeof(*a));
}

static inline int addr_family(const struct addr *addr)
{
	return addr_is_v4(addr) ? AF_INET : AF_INET6;
}

static inline size_t family_len(int family)
{
	return family == AF_INET ? 4 : 16;
}

/* The family_len() bytes that go on the wire. */
static inline const void *addr_raw(const struct addr *addr)
{
	return addr_is_v4(addr) ? &addr->bytes[12] : addr->bytes;
}

struct addr addr_from_raw(int family, const void *raw);
/* With port 0. */
struct sockaddr_storage addr_to_sockaddr(const struct addr *addr);
struct addr addr_from_sockaddr(const struct sockaddr_storage *storage);

static inline bool addr_is_link_local(const struct addr *addr)
{
	return IN6_IS_ADDR_LINKLOCAL(&addr->in6);
}

/* 232.0.0.0/8 and ff3x::/32 (RFC 4607 1). */
bool addr_is_ssm(const struct addr *group);

#endif /* LIB_ADDR_H */
