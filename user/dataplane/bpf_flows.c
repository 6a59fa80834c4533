// SPDX-License-Identifier: GPL-2.0
/*
 * The flow map. An entry names its outputs and its headers by number. Flows share those lists,
 * which never change, so one write switches a flow whole. The map is the only copy of the entries.
 */
#include <uthash.h>

#include <mrh/tree.h>

#include "dataplane/bpf_flows.h"
#include "dataplane/bpf_stats.h"

/* A packet may have read the entry that named a list just before it changed. */
#define LIST_GRACE_MS 500

union list_value {
	struct output_list outputs;
	struct header_entry header;
};

struct list {
	u32 id;
	u32 users;
	u64 idle_since; /* 0 unless it is among the idle ones */
	UT_hash_handle by_id, by_value;
	_Alignas(u32) u8 value[]; /* without the zeros at its end */
};

struct lists {
	enum map map;
	struct list *by_id, *by_value;
	VEC(struct list *) idle;
};

struct flow_store {
	struct loader *loader;
	struct lists outputs, headers;
	u32 last_list;
	u32 members[MEMBER_SLOTS];
	struct stats_store *stats;
};

static size_t value_len(const struct lists *lists, const union list_value *value)
{
	if (lists->map == MAP_OUTPUTS)
		return sizeof(u32) * (1 + min(value->outputs.count, OUTPUTS_PER_LIST));
	return offsetof(struct header_entry, bytes) +
	       min(mrh_len((const struct mrh_hdr *)value->header.bytes), MRH_MAX_BUILT);
}

static struct list *list_find(const struct lists *lists, u32 id)
{
	struct list *list;

	HASH_FIND(by_id, lists->by_id, &id, sizeof(id), list);
	return list;
}

static struct list *list_add(struct lists *lists, u32 id, const union list_value *value)
{
	size_t len = value_len(lists, value);
	struct list *list = xzalloc(sizeof(*list) + len);

	list->id = id;
	memcpy(list->value, value, len);
	HASH_ADD(by_id, lists->by_id, id, sizeof(id), list);
	HASH_ADD_KEYPTR(by_value, lists->by_value, list->value, len, list);
	return list;
}

static u32 list_next(const struct lists *lists, const struct list *list)
{
	const u32 *words = (const u32 *)list->value;

	if (lists->map == MAP_HEADERS)
		return words[0];
	return words[0] == OUTPUTS_GO_ON ? words[OUTPUTS_PER_LIST] : 0;
}

static void list_hold(struct lists *lists, u32 id)
{
	struct list *list = list_find(lists, id);

	if (list)
		list->users++;
}

static void list_idle(struct lists *lists, struct list *list)
{
	if (!list->idle_since)
		*vec_push(&lists->idle) = list;
	list->idle_since = clock_ms() + 1;
}

static void list_release(struct lists *lists, u32 id)
{
	struct list *list = list_find(lists, id);

	if (list && !--list->users)
		list_idle(lists, list);
}

/* Holds the list with this value, made if need be, and sets *@id. */
static int list_get(struct flow_store *store, struct lists *lists, const union list_value *value,
		    u32 *id)
{
	struct list *list;
	int result;

	HASH_FIND(by_value, lists->by_value, value, value_len(lists, value), list);
	if (!list) {
		/* 0 and all ones are no ids. */
		do
			store->last_list = store->last_list % (UINT32_MAX - 1) + 1;
		while (list_find(lists, store->last_list));
		result = maps_update(store->loader, lists->map, &store->last_list, value);
		if (result) {
			maps_delete(store->loader, lists->map, &store->last_list);
			return result;
		}
		list = list_add(lists, store->last_list, value);
		list_hold(lists, list_next(lists, list));
	}
	list->users++;
	*id = list->id;
	return 0;
}

static void lists_sweep(struct flow_store *store, struct lists *lists)
{
	u64 now = clock_ms();

	for (u32 i = 0; i < lists->idle.n;) {
		struct list *list = lists->idle.at[i];

		if (!list->users && list->idle_since + LIST_GRACE_MS > now) {
			i++;
			continue;
		}
		vec_remove(&lists->idle, &lists->idle.at[i]);
		list->idle_since = 0;
		if (list->users)
			continue;
		maps_delete(store->loader, lists->map, &list->id);
		list_release(lists, list_next(lists, list));
		HASH_DELETE(by_id, lists->by_id, list);
		HASH_DELETE(by_value, lists->by_value, list);
		free(list);
	}
}

void flow_store_sweep(struct flow_store *store)
{
	lists_sweep(store, &store->outputs);
	lists_sweep(store, &store->headers);
}

/* Too many for one list go into a chain, made from the last link on, as each names the next. */
static int hold_outputs(struct flow_store *store, const struct dp_flow *flow,
			struct flow_entry *entry)
{
	u32 per_list = flow->outputs.n > OUTPUTS_PER_LIST ? OUTPUTS_PER_LINK : OUTPUTS_PER_LIST;

	if (flow->outputs.n > MRH_MAX_PORTS)
		return -E2BIG;
	for (u32 end = flow->outputs.n; end;) {
		u32 start = (end - 1) / per_list * per_list, next = entry->outputs;
		union list_value value = { .outputs.count = next ? OUTPUTS_GO_ON : end - start };
		int result;

		value.outputs.ifindex[OUTPUTS_PER_LINK] = next;
		memcpy(value.outputs.ifindex, flow->outputs.at + start,
		       (end - start) * sizeof(u32));
		result = list_get(store, &store->outputs, &value, &entry->outputs);
		if (result)
			return result;
		list_release(&store->outputs, next);
		end = start;
	}
	return 0;
}

/* From the last one on, as each names the next. */
static int hold_headers(struct flow_store *store, const struct dp_flow *flow,
			struct flow_entry *entry)
{
	if (flow->headers.n > MRH_MAX_HEADERS)
		return -E2BIG;
	for (u32 i = flow->headers.n; i--;) {
		const struct dp_header *header = &flow->headers.at[i];
		union list_value value = { .header.next = entry->headers };
		struct mrh_branch root = {};
		int result;

		if (flow->steering && !mrh_tree_root(&header->mrh, header + 1, &root))
			return -EINVAL;
		value.header.children = root.count;
		memcpy(value.header.bytes, header->bytes, mrh_len(&header->mrh));
		result = list_get(store, &store->headers, &value, &entry->headers);
		if (result)
			return result;
		list_release(&store->headers, value.header.next);
		entry->header_len = max(entry->header_len, mrh_len(&header->mrh));
	}
	return 0;
}

static void entry_release(struct flow_store *store, const struct flow_entry *entry)
{
	list_release(&store->outputs, entry->outputs);
	list_release(&store->headers, entry->headers);
}

/* Counts @entry in or out of those that a steering header may deliver to. */
static void members_add(struct flow_store *store, const struct mrh_flow_key *key,
			const struct flow_entry *entry, int change)
{
	u32 slot = member_slot(&key->group);

	if (!entry->outputs)
		return;
	store->members[slot] += change;
	vec_for_each(instance, &store->loader->instances)
		(*instance)->root->members[slot] = store->members[slot];
}

int flow_set(struct flow_store *store, const struct dp_flow *flow)
{
	struct loader *loader = store->loader;
	struct flow_entry old = {}, entry = { .rule = flow->rule, .mtu = flow->mtu };
	bool exists = !bpf_map_lookup_elem(own_map(loader, MAP_FLOWS), &flow->key, &old);
	int result = hold_outputs(store, flow, &entry) ?: hold_headers(store, flow, &entry);

	entry.stats = old.stats;
	if (!result && !exists)
		result = stats_create(store->stats, &entry.stats);
	if (!result && memcmp(&entry, &old, sizeof(entry)) != 0)
		result = maps_update(loader, MAP_FLOWS, &flow->key, &entry);
	if (result) {
		if (exists) {
			maps_update(loader, MAP_FLOWS, &flow->key, &old);
		} else {
			maps_delete(loader, MAP_FLOWS, &flow->key);
			stats_release(store->stats, entry.stats);
		}
		entry_release(store, &entry);
		return result;
	}
	members_add(store, &flow->key, &entry, 1);
	members_add(store, &flow->key, &old, -1);
	entry_release(store, &old);
	return 0;
}

void flow_del(struct flow_store *store, const struct mrh_flow_key *key)
{
	struct loader *loader = store->loader;
	struct flow_entry old;

	if (bpf_map_lookup_elem(own_map(loader, MAP_FLOWS), key, &old))
		return;
	maps_delete(loader, MAP_FLOWS, key);
	stats_release(store->stats, old.stats);
	members_add(store, key, &old, -1);
	entry_release(store, &old);
}

int flow_read_stats(struct flow_store *store, const struct mrh_flow_key *key,
		    struct dp_flow_stats *stats)
{
	const struct loader *loader = store->loader;
	struct flow_entry entry;

	memset(stats, 0, sizeof(*stats));
	if (bpf_map_lookup_elem(own_map(loader, MAP_FLOWS), key, &entry))
		return -errno;
	stats_read(store->stats, entry.stats, stats);
	return 0;
}

bool flow_has_output(struct flow_store *store, const struct mrh_flow_key *key, u32 ifindex)
{
	const struct lists *lists = &store->outputs;
	struct flow_entry entry;

	if (bpf_map_lookup_elem(own_map(store->loader, MAP_FLOWS), key, &entry))
		return false;
	for (const struct list *list = list_find(lists, entry.outputs); list;
	     list = list_find(lists, list_next(lists, list))) {
		const u32 *words = (const u32 *)list->value;
		u32 count = words[0] > OUTPUTS_PER_LIST ? OUTPUTS_PER_LINK : words[0];

		for (u32 i = 1; i <= count; i++)
			if (words[i] == ifindex)
				return true;
	}
	return false;
}

struct reading {
	struct flow_store *store;
	struct lists *lists;
};

static void read_list(const void *key, void *data)
{
	const struct reading *reading = data;
	struct lists *lists = reading->lists;
	union list_value value;
	u32 id = *(const u32 *)key;

	if (bpf_map_lookup_elem(own_map(reading->store->loader, lists->map), key, &value))
		return;
	list_idle(lists, list_add(lists, id, &value));
	reading->store->last_list = max(reading->store->last_list, id);
}

static void read_flow(const void *key, void *data)
{
	const struct mrh_flow_key *flow = key;
	struct flow_store *store = data;
	struct flow_entry entry;

	if (bpf_map_lookup_elem(own_map(store->loader, MAP_FLOWS), key, &entry))
		return;
	list_hold(&store->outputs, entry.outputs);
	list_hold(&store->headers, entry.headers);
	store->members[member_slot(&flow->group)] += !!entry.outputs;
	stats_hold(store->stats, entry.stats);
}

struct flow_store *flow_store_open(struct loader *loader)
{
	struct flow_store *store = xzalloc(sizeof(*store));

	store->loader = loader;
	store->outputs.map = MAP_OUTPUTS;
	store->headers.map = MAP_HEADERS;
	store->stats = stats_open(loader);
	map_each(own_map(loader, MAP_OUTPUTS), read_list,
		 &(struct reading){ store, &store->outputs });
	map_each(own_map(loader, MAP_HEADERS), read_list,
		 &(struct reading){ store, &store->headers });
	for (const struct list *list = store->headers.by_id; list; list = list->by_id.next)
		list_hold(&store->headers, list_next(&store->headers, list));
	for (const struct list *list = store->outputs.by_id; list; list = list->by_id.next)
		list_hold(&store->outputs, list_next(&store->outputs, list));
	map_each(own_map(loader, MAP_FLOWS), read_flow, store);
	memcpy(own_instance(loader)->root->members, store->members, sizeof(store->members));
	return store;
}

static void lists_free(struct lists *lists)
{
	struct list *list = lists->by_id, *next;

	HASH_CLEAR(by_id, lists->by_id);
	HASH_CLEAR(by_value, lists->by_value);
	for (; list; list = next) {
		next = list->by_id.next;
		free(list);
	}
	vec_free(&lists->idle);
}

void flow_store_close(struct flow_store *store)
{
	lists_free(&store->outputs);
	lists_free(&store->headers);
	free(store->stats);
	free(store);
}

struct copying {
	int from, to;
	void *value;
};

static void copy_element(const void *key, void *data)
{
	const struct copying *c = data;

	if (!bpf_map_lookup_elem(c->from, key, c->value))
		bpf_map_update_elem(c->to, key, c->value, BPF_ANY);
}

static void delete_if_extra(const void *key, void *data)
{
	const struct copying *c = data;

	if (bpf_map_lookup_elem(c->from, key, c->value))
		bpf_map_delete_elem(c->to, key);
}

static void flow_store_copy(struct flow_store *store, struct instance *to)
{
	static const enum map maps[] = { MAP_OUTPUTS, MAP_HEADERS, MAP_FLOWS };
	union list_value value; /* the largest of the three */

	stats_extend(store->stats, to);
	for (size_t i = 0; i < ARRAY_SIZE(maps); i++) {
		struct copying c = { own_map(store->loader, maps[i]), to->maps[maps[i]], &value };

		map_each(c.to, delete_if_extra, &c);
		map_each(c.from, copy_element, &c);
	}
	memcpy(to->root->members, store->members, sizeof(store->members));
}

void flow_store_share(struct flow_store *store)
{
	vec_for_each(instance, &store->loader->instances) {
		if (!(*instance)->has_flows)
			flow_store_copy(store, *instance);
		(*instance)->has_flows = true;
	}
}
