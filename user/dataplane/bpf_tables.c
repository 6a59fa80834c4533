// SPDX-License-Identifier: GPL-2.0
/* Lays the tables out as bpf/layout.h describes, and switches the programs over to them. */
#include <linux/if_ether.h>
#include <unistd.h>

#include "dataplane/bpf_engine.h"

enum {
	ROW_NO_ROUTE = ROW_UNKNOWN + 1, /* for steering, which needs no masks */
	ROW_LOOP,
};

struct builder {
	struct bpf_engine *engine;
	const struct dp_tables *tables;
	struct bank *bank;
	VEC(union bift_entry) bift;
	u32 *hop_rows; /* each hop's latest row, or 0 */
	struct set_request all;
};

static void port_fill(struct port_entry *entry, const struct bpf_port *port, u32 key)
{
	const struct dp_port *dp_port = port->dp;
	u32 mtu = dp_port->flags & MRH_PORT_LOCAL ? UINT16_MAX : dp_port->mtu;

	*entry = (struct port_entry){
		.key = key,
		.ifindex = dp_port->ifindex,
		.flags = dp_port->flags,
		.boundaries = dp_port->boundaries,
		.slot = port->slots[0],
		.weight = port_weight(port->hook),
		.mtu = mtu,
		.xdp_mtu = port->transmits ? mtu : 0,
		.xdp_ifindex = port->hook,
		.l2_len = dp_port->ethernet ? ETH_HLEN : 0,
		.made_qdisc = port->made_qdisc,
		.made_allmulti = port->made_allmulti,
	};
	memcpy(entry->mac, dp_port->mac, ETH_ALEN);
}

/* One more copy that a packet may need on this port. */
static void cover(struct builder *b, u32 ifindex)
{
	if (b->all.count < SET_MAX_PORTS)
		b->all.ifindex[b->all.count] = ifindex;
	b->all.count++;
	b->bank->all_key += port_weight(ifindex);
}

static void build_ports(struct builder *b)
{
	vec_for_each(dp_port, &b->tables->ports) {
		const struct bpf_port *port = port_by_ifindex(b->engine, (*dp_port)->ifindex);

		if (!port)
			continue;
		port_fill(&b->bank->ports[port->slots[0]], port, port->hook);
		port_fill(&b->bank->ports[port->slots[1]], port, port->dp->ifindex);
		b->bank->all_flags |= port->dp->flags;
		if (port->dp->flags & MRH_PORT_LOCAL)
			b->bank->local = port->dp->ifindex;
		if (port->transmits && !(port->dp->flags & MRH_PORT_CORE))
			cover(b, port->hook);
	}
}

static u32 add_entries(struct builder *b, u32 n)
{
	for (u32 i = 0; i < n; i++)
		(void)vec_push(&b->bift);
	return b->bift.n - n;
}

static u32 add_found_row(struct builder *b, u8 found)
{
	vec_push(&b->bift)->row.found = found;
	return b->bift.n - 1;
}

static u32 add_hop_row(struct builder *b, u32 index)
{
	const struct dp_hop *hop = &b->tables->hops.at[index];
	const struct bpf_port *port = port_by_ifindex(b->engine, hop->ifindex);
	struct row *row;

	if (!port)
		return b->hop_rows[index] = add_found_row(b, FOUND_NO_ROUTE);
	row = &vec_push(&b->bift)->row;
	/* On a link without addresses, tc takes this header off again. */
	memcpy(row->eth, hop->mac, ETH_ALEN);
	memcpy(row->eth + ETH_ALEN, port->dp->mac, ETH_ALEN);
	memcpy(row->eth + 2 * ETH_ALEN, &(u16){ htons(ETH_P_IPV6) }, sizeof(u16));
	row->slot = port->slots[0];
	row->sid = hop->sid;
	row->weight = port_weight(port->hook);
	row->ifindex = hop->ifindex;
	row->mtu = port->dp->mtu;
	row->unresolved = !hop->resolved && port->dp->ethernet;
	row->xdp_mtu = port->transmits && !row->unresolved ? row->mtu : 0;
	row->meter = hop->meter;
	return b->hop_rows[index] = b->bift.n - 1;
}

/* Has the bit of node @id lead to @row, and puts it into that row's mask. */
static void point_bit(struct builder *b, u32 cells, u32 id, u32 row)
{
	u32 byte = mrh_byte_of(id, b->bank->params.bsl);
	u64 word = 0;

	((u8 *)&word)[byte % 8] = mrh_bit_of(id);
	b->bift.at[cells + byte / 8].cells[bit_slot(word)] = row;
	b->bift.at[row].row.mask[byte / 8] |= word;
}

/* The rows of one set and one way; @node is the set's first. Returns the first of the next set. */
static const struct dp_node *build_set(struct builder *b, const struct dp_node *node, u32 way)
{
	const struct dp_node *end = b->tables->nodes.at + b->tables->nodes.n;
	u32 bsl = b->bank->params.bsl, set = mrh_set_of(node->id, bsl);
	u32 cells = b->bank->set_cells[set] + way * b->bank->words;
	u32 unknown = add_found_row(b, FOUND_UNKNOWN), no_route = add_found_row(b, FOUND_NO_ROUTE);

	for (u32 id = set * bsl + 1; id <= (set + 1) * bsl; id++) {
		u32 row = unknown, hop;

		if (node < end && node->id == id) {
			hop = node++->via[way];
			if (id == b->bank->params.id)
				row = add_found_row(b, FOUND_SELF);
			else if (hop == DP_NO_HOP)
				row = no_route;
			else if (b->hop_rows[hop] > unknown)
				row = b->hop_rows[hop];
			else
				row = add_hop_row(b, hop);
		}
		point_bit(b, cells, id, row);
	}
	return node;
}

static void build_bitstring(struct builder *b)
{
	const struct dp_node *node = b->tables->nodes.at, *end = node + b->tables->nodes.n;
	struct bank *bank = b->bank;

	while (node < end && mrh_set_of(node->id, bank->params.bsl) < MRH_MAX_SETS) {
		const struct dp_node *first = node;

		bank->set_cells[mrh_set_of(first->id, bank->params.bsl)] =
			add_entries(b, bank->ways * bank->words);
		for (u32 way = 0; way < bank->ways; way++)
			node = build_set(b, first, way);
	}
	for (u32 hop = 0; hop < b->tables->hops.n; hop++) {
		const struct row *row = &b->bift.at[b->hop_rows[hop]].row;

		if (row->xdp_mtu)
			cover(b, row->ifindex);
	}
}

static void build_steering(struct builder *b)
{
	const struct dp_tables *tables = b->tables;
	struct bank *bank = b->bank;

	bank->direct_words =
		tables->nodes.n ? tables->nodes.at[tables->nodes.n - 1].id / 64 + 1 : 0;
	bank->direct_cells = add_entries(b, bank->ways * bank->direct_words);
	vec_for_each(node, &tables->nodes) {
		for (u32 way = 0; way < bank->ways; way++) {
			u32 cells = bank->direct_cells + way * bank->direct_words + node->id / 64;
			u32 hop = node->direct[way], row = ROW_NO_ROUTE;

			if (node->id == bank->params.id)
				row = ROW_LOOP;
			else if (hop != DP_NO_HOP)
				row = b->hop_rows[hop] ?: add_hop_row(b, hop);
			b->bift.at[cells].cells[node->id % 64] = row;
		}
	}
}

static void build(struct builder *b)
{
	const struct dp_tables *tables = b->tables;

	b->bank = xzalloc(sizeof(*b->bank));
	b->bank->params = tables->params;
	b->bank->core_mtu = tables->core_mtu;
	b->bank->ways = max(tables->ways, 1);
	b->bank->words = (tables->params.bsl + 63) / 64;
	b->hop_rows = xzalloc(tables->hops.n * sizeof(*b->hop_rows));
	add_found_row(b, FOUND_UNKNOWN);
	add_found_row(b, FOUND_NO_ROUTE);
	add_found_row(b, FOUND_BAD_TREE);
	build_ports(b);
	build_bitstring(b);
	build_steering(b);
	b->bank->all_count = b->all.count <= SET_MAX_PORTS ? b->all.count : UINT32_MAX;
	free(b->hop_rows);
}

/* Returns the map, or -errno. */
static int bift_create(const union bift_entry *entries, u32 n)
{
	LIBBPF_OPTS(bpf_map_create_opts, options, .map_flags = BPF_F_INNER_MAP);
	int fd = bpf_map_create(BPF_MAP_TYPE_ARRAY, MAP_PREFIX "bift", sizeof(u32),
				sizeof(*entries), n, &options);
	u32 *keys = xzalloc(n * sizeof(*keys));
	int result;

	for (u32 i = 0; i < n; i++)
		keys[i] = i;
	result = fd < 0 ? fd : bpf_map_update_batch(fd, keys, entries, &n, NULL);
	free(keys);
	if (result && fd >= 0)
		close(fd);
	return result ?: fd;
}

/* A port that fails here is one that has just gone; XDP then finds no entry, and leaves it to tc.
 */
static void devmap_update(struct instance *instance, const struct bank *bank)
{
	for (u32 slot = 0; slot < PORT_SLOTS; slot++) {
		const struct port_entry *port = &bank->ports[slot];
		struct bpf_devmap_val value = {
			.ifindex = port->xdp_mtu && port->slot == slot ? port->xdp_ifindex : 0,
			.bpf_prog.fd = instance->programs[PROGRAM_DEVMAP],
		};

		if (value.ifindex && value.ifindex != instance->devmap[slot] &&
		    !bpf_map_update_elem(instance->maps[MAP_PORTS], &slot, &value, BPF_ANY))
			instance->devmap[slot] = value.ifindex;
	}
}

/* The update of the outer map waits for running programs, so none still reads the idle bank. */
static int instance_switch(struct instance *instance, const struct builder *b, int bift)
{
	struct root *root = instance->root;
	u32 idle = (root->active + 1) % BANKS;

	if (instance->sets) {
		devmap_update(instance, b->bank);
		if (b->all.count > 1 && b->all.count <= SET_MAX_PORTS)
			sets_cover(instance->sets, &b->all);
	}
	if (bpf_map_update_elem(instance->maps[MAP_BIFTS], &idle, &bift, BPF_ANY))
		return -errno;
	root->banks[idle] = *b->bank;
	__atomic_store_n(&root->active, idle, __ATOMIC_RELEASE);
	instance->current = true;
	return 0;
}

static int address_cmp(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

static void drop_stale_address(const void *key, void *data)
{
	struct instance *instance = data;

	if (!vec_search(&instance->engine->addresses, key, address_cmp))
		bpf_map_delete_elem(instance->maps[MAP_ADDRESSES], key);
}

static void addresses_set(struct bpf_engine *engine, const struct dp_tables *tables)
{
	engine->addresses.n = 0;
	vec_for_each(address, &tables->addresses)
		*vec_push(&engine->addresses) = *address;
	vec_sort(&engine->addresses, address_cmp);
	vec_for_each(instance, &engine->instances) {
		int fd = (*instance)->maps[MAP_ADDRESSES];

		map_each(fd, drop_stale_address, *instance);
		vec_for_each(address, &engine->addresses)
			bpf_map_update_elem(fd, address, &(u32){ 1 }, BPF_NOEXIST);
	}
}

int tables_set(struct dataplane *dp, const struct dp_tables *tables, struct error *err)
{
	struct bpf_engine *engine = dp->state;
	struct builder b = { .engine = engine, .tables = tables };
	int bift = -1, result = 0;
	bool same;

	build(&b);
	same = engine->bank && !memcmp(engine->bank, b.bank, sizeof(*b.bank)) &&
	       engine->bift_len == b.bift.n &&
	       !memcmp(engine->bift, b.bift.at, b.bift.n * sizeof(*b.bift.at));
	addresses_set(engine, tables);
	vec_for_each(instance, &engine->instances) {
		(*instance)->current &= same;
		if ((*instance)->current || result)
			continue;
		if (bift < 0)
			bift = bift_create(b.bift.at, b.bift.n);
		result = bift < 0 ? bift : instance_switch(*instance, &b, bift);
	}
	if (bift >= 0)
		close(bift);
	free(engine->bank);
	free(engine->bift);
	engine->bank = b.bank;
	engine->bift = b.bift.at;
	engine->bift_len = b.bift.n;
	if (result)
		return error_set(err, "cannot load the forwarding table: %s", strerror(-result));
	ports_drop_inherited(engine);
	return 0;
}
