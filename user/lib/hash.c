// SPDX-License-Identifier: GPL-2.0
#include <sodium.h>

#include "lib/hash.h"

u32 keyed_hash(const void *data, size_t len)
{
	static u8 secret[crypto_shorthash_KEYBYTES];
	static bool seeded;
	u64 hash;

	/* The command line and the tests come here without mrhd's main(). */
	if (!seeded && sodium_init() >= 0)
		crypto_shorthash_keygen(secret);
	seeded = true;
	crypto_shorthash((u8 *)&hash, data, len, secret);
	return hash;
}
