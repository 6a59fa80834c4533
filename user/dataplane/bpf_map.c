// SPDX-License-Identifier: GPL-2.0
#include "dataplane/bpf_map.h"

#define MAX_KEY_SIZE 32

void map_each(int fd, void (*visit)(const void *key, void *data), void *data)
{
	_Alignas(u64) u8 key[MAX_KEY_SIZE], next[MAX_KEY_SIZE];
	bool more = !bpf_map_get_next_key(fd, NULL, next);

	/* A walk starts over when a program deletes the key that it stands on. */
	for (u32 turns = 0; more && turns < 4 * MRH_MAX_FLOWS; turns++) {
		memcpy(key, next, sizeof(key));
		more = !bpf_map_get_next_key(fd, key, next);
		visit(key, data);
	}
}
