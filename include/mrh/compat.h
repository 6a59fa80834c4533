/* SPDX-License-Identifier: GPL-2.0 */
/* What lets the headers of this folder compile in the kernel, in BPF and in user space. */
#ifndef MRH_COMPAT_H
#define MRH_COMPAT_H

#if defined(__KERNEL__)
#include <linux/compiler.h>
#include <linux/in.h>
#include <linux/string.h>
#elif defined(__bpf__)
#include <stdbool.h>
#include <stddef.h>
#include <linux/in.h>
#else
#include <stdbool.h>
#include <stddef.h>
#include <netinet/in.h>
#endif

#include <asm/byteorder.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/types.h>

#define mrh_inline static inline __attribute__((always_inline, unused))

#if defined(__KERNEL__) || !defined(__bpf__)
#define mrh_htons(x) __cpu_to_be16(x)
#define mrh_htonl(x) __cpu_to_be32(x)
#define mrh_ntohs(x) __be16_to_cpu(x)
#define mrh_ntohl(x) __be32_to_cpu(x)
#define mrh_opaque(x) ((void)0)
#else
#include <bpf/bpf_endian.h>
#define mrh_htons(x) bpf_htons(x)
#define mrh_htonl(x) bpf_htonl(x)
#define mrh_ntohs(x) bpf_ntohs(x)
#define mrh_ntohl(x) bpf_ntohl(x)
/* Keeps clang from removing or moving a bounds check that the verifier has to see. */
#define mrh_opaque(x) asm volatile("" : "+r"(x))
#endif

/* The number that memory holds for @x in network order. */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define mrh_native16(x) __builtin_bswap16(x)
#else
#define mrh_native16(x) (x)
#endif

/* No header that the data plane reads starts further into a packet than this. */
#define MRH_MAX_OFFSET 8192

/* The @size bytes at @offset from @base, or NULL where they do not all lie before @end. */
mrh_inline void *mrh_at(const void *base, __u64 offset, __u64 size, const void *end)
{
	const __u8 *p;

	if (!__builtin_constant_p(offset))
		mrh_opaque(offset);
	if (offset > MRH_MAX_OFFSET)
		return NULL;
	p = (const __u8 *)base + offset;
	mrh_opaque(p);
	if (p + size > (const __u8 *)end)
		return NULL;
	return (void *)p;
}

#endif /* MRH_COMPAT_H */
