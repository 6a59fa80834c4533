// SPDX-License-Identifier: GPL-2.0
#include <mrh/datagram.h>

#include "lib/checksum.h"

u32 checksum_add(u32 sum, const void *data, size_t len)
{
	const u8 *bytes = data;
	u64 total = sum;

	for (size_t i = 0; i < len; i++)
		total += i % 2 ? bytes[i] : bytes[i] << 8;
	return mrh_csum_fold(total);
}

u32 checksum_pseudo(const struct addr *source, const struct addr *destination, u8 protocol, u32 len)
{
	size_t size = family_len(addr_family(destination)), skip = sizeof(*source) - size;
	u32 sum = checksum_add(protocol + len, source->bytes + skip, size);

	return checksum_add(sum, destination->bytes + skip, size);
}

u16 checksum_finish(u32 sum)
{
	return ~mrh_csum_fold(sum);
}
