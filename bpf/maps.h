/* SPDX-License-Identifier: GPL-2.0 */
/* The maps, and the look-ups that every stage needs. */
#ifndef BPF_MAPS_H
#define BPF_MAPS_H

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <bpf/bpf_helpers.h>

#include "state.h"

#define DEFINE_MAP(name, kind, key_type, value_type, entries, flags) \
	struct {                                                     \
		__uint(type, BPF_MAP_TYPE_##kind);                   \
		__type(key, key_type);                               \
		__type(value, value_type);                           \
		__uint(max_entries, entries);                        \
		__uint(map_flags, flags);                            \
	} name SEC(".maps")

DEFINE_MAP(mrh1_root, ARRAY, __u32, struct root, 1, BPF_F_MMAPABLE);
DEFINE_MAP(mrh1_cpu, PERCPU_ARRAY, __u32, struct cpu, 1, 0);
DEFINE_MAP(mrh1_buffer, PERCPU_ARRAY, __u32, struct buffer, 1, 0);
DEFINE_MAP(mrh1_queues, PERCPU_ARRAY, __u32, struct queue, PORT_SLOTS, 0);
DEFINE_MAP(mrh1_quiet, ARRAY, __u32, struct quiet_bucket, QUIET_BUCKETS, 0);
DEFINE_MAP(mrh1_ports, DEVMAP, __u32, struct bpf_devmap_val, PORT_SLOTS, 0);
DEFINE_MAP(mrh1_flows, HASH, struct mrh_flow_key, struct flow_entry, MRH_MAX_FLOWS,
	   BPF_F_NO_PREALLOC);
DEFINE_MAP(mrh1_headers, HASH, __u32, struct header_entry, MRH_MAX_FLOWS, BPF_F_NO_PREALLOC);
DEFINE_MAP(mrh1_outputs, HASH, __u32, struct output_list, MRH_MAX_FLOWS / 4, BPF_F_NO_PREALLOC);
DEFINE_MAP(mrh1_addresses, HASH, struct addr, __u32, MAX_ADDRESSES, BPF_F_NO_PREALLOC);
DEFINE_MAP(mrh1_pieces, HASH, struct mrh_piece_key, struct piece, MAX_PIECES, BPF_F_NO_PREALLOC);

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__type(key, __u32);
	__uint(max_entries, STATS_BLOCKS);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
			__uint(key_size, sizeof(__u32));
			__uint(value_size, sizeof(struct flow_stats));
			__uint(max_entries, STATS_PER_BLOCK);
		});
} mrh1_stats SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_HASH_OF_MAPS);
	__type(key, __u64);
	__uint(max_entries, MAX_SETS);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_DEVMAP);
			__uint(key_size, sizeof(__u32));
			__uint(value_size, sizeof(struct bpf_devmap_val));
			__uint(max_entries, 1);
		});
} mrh1_sets SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 2 << 20);
} mrh1_events SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, 64 << 10);
} mrh1_misses SEC(".maps");

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)

/* A function that the verifier checks once, on its own. To it, any pointer argument may be NULL. */
#define stage __attribute__((noinline))

/* In assembly, or clang copies these 32-bit fields in ways that lose their meaning as pointers. */
#define ctx_pointer(ctx, field)                                               \
	({                                                                    \
		void *pointer;                                                \
		asm volatile("%0 = *(u32 *)(%1 + %2)"                         \
			     : "=r"(pointer)                                  \
			     : "r"(ctx), "i"(offsetof(typeof(*ctx), field))); \
		pointer;                                                      \
	})
#define ctx_data(ctx) ctx_pointer(ctx, data)
#define ctx_end(ctx) ctx_pointer(ctx, data_end)

/*
 * Has clang read memory again. The verifier does not track what maps hold, so it then sees paths
 * that differ only in such values as one.
 */
#define forget_memory() asm volatile("" ::: "memory")

/* @value modulo a power of two, even where clang knows that it is smaller. */
mrh_inline __u64 wrap(__u64 value, __u64 size)
{
	mrh_opaque(value);
	return value & (size - 1);
}

/* @pointer, in a register of its own; clang would add a large offset anew for each field. */
#define settled(pointer)                      \
	({                                    \
		typeof(pointer) at = pointer; \
		mrh_opaque(at);               \
		at;                           \
	})

/* Linux 6.1 takes a key from the stack, but not from what a global function was given. */
mrh_inline void *lookup(void *map, __u32 key)
{
	return bpf_map_lookup_elem(map, &key);
}

mrh_inline void count(struct cpu *cpu, enum mrh_counter counter)
{
	cpu->counters
		.values[__builtin_constant_p(counter) ? counter : wrap(counter, MAX_COUNTERS)]++;
}

mrh_inline void count_neighbor(struct cpu *cpu, __u64 meter)
{
	cpu->counters.meters[wrap(meter, MRH_MAX_METERS)]++;
}

mrh_inline const struct bank *bank_of(const struct root *root, __u32 index)
{
	return settled(&root->banks[wrap(index, BANKS)]);
}

mrh_inline bool budget_take(struct budget *budget, __u32 per_tick)
{
	__u64 tick = bpf_ktime_get_coarse_ns();

	if (budget->tick != tick) {
		budget->tick = tick;
		budget->spent = 0;
	}
	return budget->spent++ < per_tick;
}

stage int port_search(const struct bank *bank, __u32 ifindex)
{
	for (__u32 i = 1; bank && i < PORT_PROBES; i++)
		if (bank->ports[wrap(port_probe(ifindex, i), PORT_SLOTS)].key == ifindex)
			return port_probe(ifindex, i);
	for (__u32 i = 0; bank && bank->all_flags & PORT_SPILLED && i < SPILL_PROBES; i++)
		if (bank_port(bank, wrap(spill_probe(ifindex, i), 2 * SPILL_SLOTS))->key == ifindex)
			return spill_probe(ifindex, i);
	return -1;
}

mrh_inline const struct port_entry *port_find(const struct bank *bank, __u32 ifindex)
{
	const struct port_entry *port = settled(&bank->ports[wrap(ifindex, PORT_SLOTS)]);
	int slot;

	if (likely(port->key == ifindex))
		return port;
	slot = port_search(bank, ifindex);
	return slot < 0 ? NULL : bank_port(bank, wrap(slot, 2 * SPILL_SLOTS));
}

/* The kernel's struct ethhdr is packed, which would have clang go byte by byte. */
struct eth {
	union {
		struct {
			__u8 dest[ETH_ALEN], source[ETH_ALEN];
		};
		__u16 halves[6];
	};
	__be16 proto;
};

mrh_inline void eth_copy(void *to, const void *from)
{
	*(__u64 *)to = *(const __u64 *)from;
	*(__u32 *)(to + 8) = *(const __u32 *)(from + 8);
	*(__u16 *)(to + 12) = *(const __u16 *)(from + 12);
}

mrh_inline void bounce_write(void *frame, __u32 kind, __u32 ifindex)
{
	*(struct bounce_tag *)frame = (struct bounce_tag){ mrh_htonl(BOUNCE_MAGIC), kind, ifindex };
}

#endif /* BPF_MAPS_H */
