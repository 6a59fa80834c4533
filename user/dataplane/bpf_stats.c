// SPDX-License-Identifier: GPL-2.0
/*
 * Each flow's counters, in per-CPU arrays that are made as flows come. One array for all would take
 * 4 MiB for each CPU, and a hash table would cost each packet two more cache misses.
 */
#include <unistd.h>

#include "dataplane/bpf_stats.h"

struct stats_store {
	struct loader *loader;
	u64 taken[MRH_MAX_FLOWS / 64];
	u32 first_free; /* no word of @taken before it has room */
	struct flow_stats cpus[];
};

/* The descriptor of the block with @slot, made if need be; or -errno. */
static int block_get(struct instance *instance, u32 slot)
{
	u32 block = slot / STATS_PER_BLOCK;
	int fd, error;

	if (instance->stats[block])
		return instance->stats[block] - 1;
	fd = bpf_map_create(BPF_MAP_TYPE_PERCPU_ARRAY, MAP_PREFIX "block", sizeof(u32),
			    sizeof(struct flow_stats), STATS_PER_BLOCK, NULL);
	if (fd < 0)
		return -errno;
	error = bpf_map_update_elem(instance->maps[MAP_STATS], &block, &fd, BPF_ANY);
	if (error) {
		close(fd);
		return error;
	}
	instance->stats[block] = fd + 1;
	return fd;
}

static int slot_clear(struct stats_store *store, struct instance *instance, u32 slot)
{
	int fd = block_get(instance, slot);

	memset(store->cpus, 0, store->loader->cpus * sizeof(*store->cpus));
	return fd < 0 ? fd :
			bpf_map_update_elem(fd, &(u32){ slot % STATS_PER_BLOCK }, store->cpus,
					    BPF_ANY);
}

void stats_hold(struct stats_store *store, u32 id)
{
	if (id && id <= MRH_MAX_FLOWS)
		store->taken[(id - 1) / 64] |= 1ull << (id - 1) % 64;
}

void stats_release(struct stats_store *store, u32 id)
{
	if (!id || id > MRH_MAX_FLOWS)
		return;
	store->taken[(id - 1) / 64] &= ~(1ull << (id - 1) % 64);
	store->first_free = min(store->first_free, (id - 1) / 64);
}

int stats_create(struct stats_store *store, u32 *id)
{
	u32 slot;

	while (store->first_free < ARRAY_SIZE(store->taken) && !~store->taken[store->first_free])
		store->first_free++;
	if (store->first_free == ARRAY_SIZE(store->taken))
		return -ENOSPC;
	slot = store->first_free * 64 + __builtin_ctzll(~store->taken[store->first_free]);
	vec_for_each(instance, &store->loader->instances) {
		int error = slot_clear(store, *instance, slot);

		if (error)
			return error;
	}
	*id = slot + 1;
	stats_hold(store, *id);
	return 0;
}

void stats_read(struct stats_store *store, u32 id, struct dp_flow_stats *sum)
{
	u32 block = (id - 1) / STATS_PER_BLOCK, index = (id - 1) % STATS_PER_BLOCK;

	vec_for_each(instance, &store->loader->instances) {
		if (block >= STATS_BLOCKS ||
		    bpf_map_lookup_elem((*instance)->stats[block] - 1, &index, store->cpus))
			continue;
		for (int cpu = 0; cpu < store->loader->cpus; cpu++) {
			sum->packets += store->cpus[cpu].packets;
			sum->bytes += store->cpus[cpu].bytes;
		}
	}
}

void stats_extend(struct stats_store *store, struct instance *to)
{
	for (u32 word = 0; word < ARRAY_SIZE(store->taken); word++)
		if (store->taken[word])
			block_get(to, word * 64);
}

struct stats_store *stats_open(struct loader *loader)
{
	struct stats_store *store = xzalloc(sizeof(*store) + loader->cpus * sizeof(*store->cpus));

	store->loader = loader;
	return store;
}
