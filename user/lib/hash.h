/* SPDX-License-Identifier: GPL-2.0 */
/* uthash, keyed: any host on a LAN chooses addresses, and could otherwise make them all collide. */
#ifndef LIB_HASH_H
#define LIB_HASH_H

#include <uthash.h>

#include "lib/util.h"

u32 keyed_hash(const void *data, size_t len);

/* For all tables of the file that includes this, so each table's users must all do so. */
#undef HASH_FUNCTION
#define HASH_FUNCTION(key, len, hash) ((hash) = keyed_hash(key, len))

#endif /* LIB_HASH_H */
