/* SPDX-License-Identifier: GPL-2.0 */
/* The Internet checksum (RFC 1071). */
#ifndef LIB_CHECKSUM_H
#define LIB_CHECKSUM_H

#include "lib/addr.h"

/* Adds to a running sum, which starts at 0. Only the last piece may have an odd length. */
u32 checksum_add(u32 sum, const void *data, size_t len);
/* The sum of the pseudo-header, of either family. */
u32 checksum_pseudo(const struct addr *source, const struct addr *destination, u8 protocol,
		    u32 len);
/* The value for the field, in host order; 0 when summing a message whose checksum is right. */
u16 checksum_finish(u32 sum);

#endif /* LIB_CHECKSUM_H */
