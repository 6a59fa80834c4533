/* SPDX-License-Identifier: GPL-2.0 */
/* The bitstring sub-type: where a node's bit lies (RFC 8279 3). */
#ifndef MRH_BITSTRING_H
#define MRH_BITSTRING_H

#include "header.h"

#define MRH_MIN_BSL 32
#define MRH_MAX_BSL 2048
#define MRH_DEFAULT_BSL 256
#define MRH_MAX_SETS 256
#define MRH_MAX_ID 65535
#define MRH_MAX_WAYS 8 /* equal-cost tables, RFC 8279 6.7.2 */

mrh_inline __u32 mrh_set_of(__u32 id, __u32 bsl)
{
	return (id - 1) / bsl;
}

/* Bits count from the least significant bit of the last byte. */
mrh_inline __u32 mrh_byte_of(__u32 id, __u32 bsl)
{
	return bsl / 8 - 1 - (id - 1) % bsl / 8;
}

mrh_inline __u8 mrh_bit_of(__u32 id)
{
	return 1 << (id - 1) % 8;
}

mrh_inline void mrh_bit_set(__u8 *bits, __u32 id, __u32 bsl)
{
	bits[mrh_byte_of(id, bsl)] |= mrh_bit_of(id);
}

mrh_inline bool mrh_bit_test(const __u8 *bits, __u32 id, __u32 bsl)
{
	return bits[mrh_byte_of(id, bsl)] & mrh_bit_of(id);
}

/* The length of a header with this BSL and no TLV but padding. */
mrh_inline __u32 mrh_bitstring_header_len(__u32 bsl)
{
	return (sizeof(struct mrh_hdr) + bsl / 8 + 7) & ~7u;
}

/*
 * Which of a node's @ways tables a packet takes. The node's id goes into the hash, or all packets
 * that one node sends left would go left at the next as well.
 */
mrh_inline __u32 mrh_way(__be16 entropy, __u32 id, __u32 ways)
{
	__u32 hash = ((mrh_ntohs(entropy) & MRH_ENTROPY_MASK) | id << 14) * 0x9e3779b1;

	hash = (hash ^ hash >> 15) * 0x85ebca6b;
	return (hash >> 16) * ways >> 16;
}

#endif /* MRH_BITSTRING_H */
