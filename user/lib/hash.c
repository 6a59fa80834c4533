// SPDX-License-Identifier: GPL-2.0
#include <sodium.h>

#include "lib/hash.h"

u32 keyed_hash(const void *data, size_t len)
{
	static u8 secret[crypto_shorthash_KEYBYTES];
	static bool seeded;
	u64 hash;

	if (!seeded)
		crypto_shorthash_keygen(secret);
	seeded = true;
	crypto_shorthash((u8 *)&hash, data, len, secret);
	return hash;
}
