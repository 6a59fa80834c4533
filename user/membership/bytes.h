/* SPDX-License-Identifier: GPL-2.0 */
/* Unaligned 16-bit fields in network order. */
#ifndef MEMBERSHIP_BYTES_H
#define MEMBERSHIP_BYTES_H

#include "lib/util.h"

static inline u16 field16(const u8 *at)
{
	return at[0] << 8 | at[1];
}

static inline void field16_set(u8 *at, u16 value)
{
	at[0] = value >> 8;
	at[1] = value;
}

#endif /* MEMBERSHIP_BYTES_H */
