// SPDX-License-Identifier: GPL-2.0
#include <stdio.h>

#include "lib/addr.h"

const struct addr addr_any;

struct addr addr_from_raw(int family, const void *raw)
{
	struct addr addr;

	addr_set_v4(&addr, 0);
	memcpy(addr.bytes + sizeof(addr) - family_len(family), raw, family_len(family));
	return addr;
}

bool addr_parse(const char *text, struct addr *addr)
{
	struct in_addr v4;

	if (inet_pton(AF_INET, text, &v4) == 1) {
		addr_set_v4(addr, v4.s_addr);
		return true;
	}
	return inet_pton(AF_INET6, text, addr) == 1 && !addr_is_v4(addr);
}

struct addr addr_masked(const struct addr *addr, unsigned int len)
{
	struct addr masked = {};

	memcpy(&masked, addr, len / 8);
	if (len % 8)
		masked.bytes[len / 8] = addr->bytes[len / 8] & 0xff00 >> len % 8;
	return masked;
}

bool prefix_parse(const char *text, struct prefix *prefix)
{
	size_t addr_len = strcspn(text, "/");
	const char *digits = text + addr_len + 1;
	struct addr_text copy;
	unsigned long len;

	if (addr_len >= sizeof(copy.s))
		return false;
	strscpy(copy.s, text, addr_len + 1);
	if (!addr_parse(copy.s, &prefix->addr))
		return false;
	prefix->len = 128;
	if (!text[addr_len])
		return true;
	if (!*digits || strlen(digits) > 3 || digits[strspn(digits, "0123456789")])
		return false;
	len = strtoul(digits, NULL, 10) + (addr_is_v4(&prefix->addr) ? 96 : 0);
	prefix->len = len;
	return len <= 128 && prefix_contains(prefix, &prefix->addr);
}

bool prefix_contains(const struct prefix *prefix, const struct addr *addr)
{
	struct addr masked = addr_masked(addr, prefix->len);

	return addr_is_v4(addr) == addr_is_v4(&prefix->addr) && addr_equal(&masked, &prefix->addr);
}

const char *addr_format(const struct addr *addr, struct addr_text *text)
{
	return inet_ntop(addr_family(addr), addr_raw(addr), text->s, sizeof(text->s));
}

const char *prefix_format(const struct prefix *prefix, struct addr_text *text)
{
	size_t len = strlen(addr_format(&prefix->addr, text));

	snprintf(text->s + len, sizeof(text->s) - len, "/%d",
		 prefix->len - (addr_is_v4(&prefix->addr) ? 96 : 0));
	return text->s;
}

bool addr_is_ssm(const struct addr *group)
{
	if (addr_is_v4(group))
		return group->bytes[12] == 232;
	return (ntohl(group->words[0]) & 0xfff0ffff) == 0xff300000;
}

struct sockaddr_storage addr_to_sockaddr(const struct addr *addr)
{
	struct sockaddr_storage storage = { .ss_family = addr_family(addr) };

	if (addr_is_v4(addr))
		((struct sockaddr_in *)&storage)->sin_addr.s_addr = addr->words[3];
	else
		((struct sockaddr_in6 *)&storage)->sin6_addr = addr->in6;
	return storage;
}

struct addr addr_from_sockaddr(const struct sockaddr_storage *storage)
{
	if (storage->ss_family == AF_INET)
		return addr_from_raw(AF_INET, &((const struct sockaddr_in *)storage)->sin_addr);
	return addr_from_raw(AF_INET6, &((const struct sockaddr_in6 *)storage)->sin6_addr);
}
