/* SPDX-License-Identifier: GPL-2.0 */
/* Writing PIM messages, and packing Assert records into the fewest bytes. */
#ifndef PIM_BUILD_H
#define PIM_BUILD_H

#include "pim/wire.h"

#define PIM_MAX_LEN 65535

/* Callers see to it that what they put fits. */
struct pim_buffer {
	u32 len;
	u8 data[PIM_MAX_LEN];
};

static inline u32 pim_unicast_len(int family)
{
	return 2 + family_len(family);
}

/* Of an Encoded-Group or an Encoded-Source. */
static inline u32 pim_masked_len(int family)
{
	return 4 + family_len(family);
}

static inline u32 pim_ip_header_len(int family)
{
	return family == AF_INET ? sizeof(struct iphdr) : sizeof(struct ipv6hdr);
}

/* Of a plain Assert, and of a record in a Simple PackedAssert. */
static inline u32 pim_record_len(int family)
{
	return pim_masked_len(family) + pim_unicast_len(family) + 8;
}

void pim_begin(struct pim_buffer *b, enum pim_type type, u8 flags);
void pim_put(struct pim_buffer *b, u32 value, u32 len);
void pim_put_bytes(struct pim_buffer *b, const void *data, u32 len);
void pim_put_unicast(struct pim_buffer *b, const struct addr *addr);
void pim_put_masked(struct pim_buffer *b, const struct addr *addr, u8 flags);
/* Adds one to the 16-bit count at @offset. */
void pim_bump(struct pim_buffer *b, u32 offset);
/* Fills in the checksum. */
void pim_finish(struct pim_buffer *b, const struct addr *from, const struct addr *to);

/* For qsort(): the order in which records aggregate best. */
int pim_assert_order(const void *a, const void *b);
/*
 * Writes as many of the @n @records as fit in @room bytes, at least one, in the form that takes the
 * most of them and then the fewest bytes. Returns how many it took.
 */
u32 pim_pack(struct pim_buffer *b, const struct pim_assert *records, u32 n, u32 room,
	     enum pim_assert_form *form);

#endif /* PIM_BUILD_H */
