/* SPDX-License-Identifier: GPL-2.0 */
/* One address type for both families, and what the forwarding rules ask of an address. */
#ifndef MRH_ADDRESS_H
#define MRH_ADDRESS_H

#include "compat.h"

/* IPv4 is held as ::ffff:a.b.c.d. All zeros is "any" in both families. */
struct addr {
	union {
		__u8 bytes[16];
		__be32 words[4];
		struct in6_addr in6;
	};
};

/* For BPF, clang would load an unaligned word byte by byte; only its stack needs the alignment. */
#ifdef __bpf__
typedef __u64 __attribute__((may_alias)) mrh_word;
#else
typedef __u64 __attribute__((may_alias, aligned(1))) mrh_word;
#endif

mrh_inline bool addr_equal(const struct addr *a, const struct addr *b)
{
	const mrh_word *x = (const mrh_word *)a, *y = (const mrh_word *)b;

	return x[0] == y[0] && x[1] == y[1];
}

mrh_inline void addr_copy(void *to, const void *from)
{
#ifdef __bpf__
	((mrh_word *)to)[0] = ((const mrh_word *)from)[0];
	((mrh_word *)to)[1] = ((const mrh_word *)from)[1];
#else
	__builtin_memmove(to, from, sizeof(struct addr));
#endif
}

mrh_inline bool addr_is_any(const struct addr *a)
{
	const mrh_word *x = (const mrh_word *)a;

	return !(x[0] | x[1]);
}

mrh_inline bool addr_is_v4(const struct addr *a)
{
	return !*(const mrh_word *)a && a->words[2] == mrh_htonl(0xffff);
}

mrh_inline void addr_set_v4(struct addr *a, __be32 v4)
{
	*(mrh_word *)a = 0;
	a->words[2] = mrh_htonl(0xffff);
	a->words[3] = v4;
}

mrh_inline bool addr_is_multicast(const struct addr *a)
{
	return addr_is_v4(a) ? a->bytes[12] >> 4 == 0xe : a->bytes[0] == 0xff;
}

/* Of a group: 224.0.0.0/24 and IPv6 scopes 0 to 2 never leave their link. */
mrh_inline bool addr_is_link_group(const struct addr *a)
{
	if (addr_is_v4(a))
		return (a->words[3] & mrh_htonl(0xffffff00)) == mrh_htonl(0xe0000000);
	return a->bytes[0] == 0xff && (a->bytes[1] & 0xf) <= 2;
}

/* Whether it can name one sender beyond its own link (RFC 1812 5.3.7, RFC 3927, RFC 4291). */
mrh_inline bool addr_is_routable(const struct addr *a)
{
	__u32 top = mrh_ntohl(a->words[0]);

	if (top)
		return top >> 24 != 0xff && top >> 22 != 0xfe80 >> 6;
	if (!addr_is_v4(a))
		return a->words[1] || a->words[2] || mrh_ntohl(a->words[3]) > 1;
	top = mrh_ntohl(a->words[3]);
	return top >> 24 && top >> 24 != 127 && top >> 24 < 224 && top >> 16 != 0xa9fe;
}

/* RFC 1112 6.4 and RFC 2464 7. */
mrh_inline void addr_to_group_mac(const struct addr *group, __u8 *mac)
{
	bool v4 = group->bytes[0] != 0xff;

	mac[0] = v4 ? 0x01 : 0x33;
	mac[1] = v4 ? 0x00 : 0x33;
	mac[2] = v4 ? 0x5e : group->bytes[12];
	mac[3] = v4 ? group->bytes[13] & 0x7f : group->bytes[13];
	mac[4] = group->bytes[14];
	mac[5] = group->bytes[15];
}

#endif /* MRH_ADDRESS_H */
