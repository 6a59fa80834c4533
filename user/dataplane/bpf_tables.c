// SPDX-License-Identifier: GPL-2.0
/* Lays the tables out as bpf/layout.h describes, and switches the programs over to them. */
#include <linux/if_ether.h>
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "dataplane/bpf_sets.h"
#include "dataplane/bpf_tables.h"
#include "dataplane/framing.h"

#define ROW_HEAD offsetof(struct row, mask)
#define GRACE_FALLBACK_US 100000

struct builder {
	const struct bpf_ports *ports;
	const struct dp_tables *tables;
	struct bank *bank;
	u32 used;      /* of the BIFT */
	bool full;     /* and what was added since lies at offset 0 */
	u32 mask_len;  /* of the rows that are being added */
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
		.flags = dp_port->flags | port->flags |
			 (port->hooks.xdp_leaves || port->hooks.skb_at ? PORT_WARY : 0),
		.boundaries = dp_port->boundaries,
		.slot = port->slots[0],
		.weight = port_weight(port->hook),
		.mtu = mtu,
		.xdp_mtu = port->transmits ? mtu : 0,
		.xdp_ifindex = port->hook,
		.link_mtu = dp_port->mtu,
		.l2_len = dp_port->ethernet ? ETH_HLEN : 0,
		.made_qdisc = port->made_qdisc,
		.made_allmulti = port->made_allmulti,
		.hooks = port->hooks,
	};
	memcpy(entry->mac, dp_port->mac, ETH_ALEN);
}

/* One more copy that a packet may need on this port. */
static void may_need(struct builder *b, u32 ifindex)
{
	if (b->all.count < XDP_MAX_COPIES)
		b->all.ifindex[b->all.count++] = ifindex;
}

static void build_ports(struct builder *b)
{
	vec_for_each(dp_port, &b->tables->ports) {
		const struct bpf_port *port = port_by_ifindex(b->ports, (*dp_port)->ifindex);

		if (!port)
			continue;
		port_fill(bank_port(b->bank, port->slots[0]), port, port->hook);
		port_fill(bank_port(b->bank, port->slots[1]), port, port->dp->ifindex);
		if (max(port->slots[0], port->slots[1]) >= PORT_SLOTS) {
			b->bank->all_flags |= PORT_SPILLED;
			b->used = SPILL_AT + SPILL_SLOTS * sizeof(struct port_entry);
		}
		b->bank->all_flags |= port->dp->flags;
		if (port->dp->flags & MRH_PORT_LOCAL)
			b->bank->local = port->dp->ifindex;
		if (port->transmits && port->dp->flags & (MRH_PORT_EDGE | MRH_PORT_LOCAL))
			may_need(b, port->hook);
	}
}

static u32 add_bytes(struct builder *b, size_t len)
{
	b->full |= len > BIFT_SIZE - b->used;
	if (b->full)
		return 0;
	b->used += (len + CHUNK - 1) / CHUNK * CHUNK;
	return b->used - (len + CHUNK - 1) / CHUNK * CHUNK;
}

static struct row *row_at(const struct builder *b, u32 offset)
{
	return (struct row *)&b->bank->bift[offset];
}

static u32 *cells_at(const struct builder *b, u32 offset)
{
	return (u32 *)&b->bank->bift[offset];
}

static u32 add_found_row(struct builder *b, u8 found)
{
	u32 offset = add_bytes(b, ROW_HEAD + b->mask_len);

	row_at(b, offset)->found = found;
	return offset;
}

static u32 add_hop_row(struct builder *b, u32 index)
{
	const struct dp_hop *hop = &b->tables->hops.at[index];
	const struct bpf_port *port = port_by_ifindex(b->ports, hop->ifindex);
	u32 offset = add_found_row(b, port ? 0 : MRH_FOUND_NO_ROUTE);
	struct row *row = row_at(b, offset);

	b->hop_rows[index] = offset;
	if (!port)
		return offset;
	row->framing = hop->framing->kind;
	hop->framing->link_header(hop, port->dp, row->link_header);
	row->slot = port->slots[0];
	row->sid = hop->sid;
	row->weight = port_weight(port->hook);
	row->ifindex = hop->ifindex;
	row->mtu = port->dp->mtu - hop->framing->overhead;
	row->unresolved = !hop->resolved && port->dp->ethernet;
	row->xdp_mtu = port->transmits && !row->unresolved ? row->mtu : 0;
	row->meter = hop->meter;
	return offset;
}

/* Has the bit of node @id lead to the row at @offset, and puts it into that row's mask. */
static void point_bit(struct builder *b, u32 *cells, u32 id, u32 offset)
{
	u32 byte = mrh_byte_of(id, b->bank->params.bsl), word = byte / 8;
	struct row *row = row_at(b, offset);
	u64 bit = 0;

	((u8 *)&bit)[byte % 8] = mrh_bit_of(id);
	cells[word * CELLS_PER_WORD + bit_slot(bit)] = offset;
	for (u32 other = 0; !row->mask[word] && other < b->bank->words; other++)
		row->wide |= row->mask[other] && other / CHUNK_WORDS != word / CHUNK_WORDS;
	row->mask[word] |= bit;
}

/* The rows of one set and one way; @node is the set's first. Returns the first of the next set. */
static const struct dp_node *build_set(struct builder *b, const struct dp_node *node, u32 way)
{
	const struct dp_node *end = b->tables->nodes.at + b->tables->nodes.n;
	u32 bsl = b->bank->params.bsl, set = mrh_set_of(node->id, bsl);
	u32 *cells = cells_at(b, b->bank->set_cells[set]) + way * b->bank->words * CELLS_PER_WORD;
	u32 unknown = add_found_row(b, MRH_FOUND_UNKNOWN),
	    no_route = add_found_row(b, MRH_FOUND_NO_ROUTE);

	for (u32 id = set * bsl + 1; id <= (set + 1) * bsl; id++) {
		u32 row = unknown, hop;

		if (node < end && node->id == id) {
			hop = node++->via[way];
			if (id == b->bank->params.id)
				row = add_found_row(b, MRH_FOUND_SELF);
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

	b->mask_len = bank->words * sizeof(u64);
	while (node < end && mrh_set_of(node->id, bank->params.bsl) < MRH_MAX_SETS) {
		const struct dp_node *first = node;

		bank->set_cells[mrh_set_of(first->id, bank->params.bsl)] =
			add_bytes(b, bank->ways * bank->words * CELLS_PER_WORD * sizeof(u32));
		for (u32 way = 0; way < bank->ways; way++)
			node = build_set(b, first, way);
	}
	for (u32 hop = 0; hop < b->tables->hops.n; hop++) {
		const struct row *row = row_at(b, b->hop_rows[hop]);

		if (row->xdp_mtu)
			may_need(b, row->ifindex);
	}
}

/* It shares the bitstring sub-type's row for a hop where there is one, and reads no mask. */
static void build_steering(struct builder *b)
{
	const struct dp_tables *tables = b->tables;
	struct bank *bank = b->bank;
	u32 no_route, loop, *cells;

	b->mask_len = 0;
	no_route = add_found_row(b, MRH_FOUND_NO_ROUTE);
	loop = add_found_row(b, MRH_FOUND_BAD_TREE);
	bank->direct_ids = tables->nodes.n ? tables->nodes.at[tables->nodes.n - 1].id + 1 : 0;
	bank->direct_cells = add_bytes(b, bank->ways * bank->direct_ids * sizeof(u32));
	cells = cells_at(b, bank->direct_cells);
	for (u32 way = 0; way < bank->ways; way++, cells += bank->direct_ids) {
		vec_for_each(node, &tables->nodes) {
			u32 hop = node->direct[way];

			if (node->id == bank->params.id)
				cells[node->id] = loop;
			else if (hop == DP_NO_HOP)
				cells[node->id] = no_route;
			else
				cells[node->id] = b->hop_rows[hop] ?: add_hop_row(b, hop);
		}
	}
}

static int sid_bucket_cmp(const void *a, const void *b)
{
	return cmp_int(sid_bucket(a, 0), sid_bucket(b, 0)) ?: addr_cmp(a, b);
}

/* Lists @n SIDs, sorted by bucket, as sid_is_known() reads them. Returns the offset of the cells.
 */
static u32 add_sids(struct builder *b, const struct addr *sid, u32 n, u32 shift)
{
	u32 buckets = 1u << (32 - shift), cells = add_bytes(b, (buckets + 1) * sizeof(u32));
	u32 at = add_bytes(b, n * sizeof(*sid));

	for (u32 bucket = 0, i = 0; bucket <= buckets && !b->full; bucket++) {
		cells_at(b, cells)[bucket] = at;
		for (; i < n && sid_bucket(&sid[i], shift) == bucket; i++) {
			if (i && addr_equal(&sid[i], &sid[i - 1]))
				continue;
			memcpy(row_at(b, at), &sid[i], sizeof(*sid));
			at += sizeof(*sid);
		}
		b->full |= at - cells_at(b, cells)[bucket] > SIDS_PER_BUCKET * sizeof(*sid);
	}
	return cells;
}

/* A port that is core and edge takes an MRH only from the SID of a node. */
static void build_sids(struct builder *b)
{
	/* There are at least as many buckets as nodes, so that none comes near to overflowing. */
	u32 shift = __builtin_clz(b->tables->nodes.n | 1), cells = 0;
	VEC(struct addr) sids = {};

	for (u32 slot = 0; slot < ALL_SLOTS; slot++) {
		struct port_entry *port = bank_port(b->bank, slot);

		if (!bank_has_slot(b->bank, slot) ||
		    !(port->flags & MRH_PORT_CORE && port->flags & MRH_PORT_EDGE))
			continue;
		if (!cells) {
			vec_for_each(node, &b->tables->nodes)
				*vec_push(&sids) = node->sid;
			vec_sort(&sids, sid_bucket_cmp);
			cells = add_sids(b, sids.at, sids.n, shift);
			vec_free(&sids);
		}
		port->sids = cells;
		port->sid_shift = shift;
	}
}

static void build(struct builder *b)
{
	const struct dp_tables *tables = b->tables;

	b->bank = xzalloc(sizeof(*b->bank));
	b->bank->params = tables->params;
	b->bank->core_mtu = tables->core_mtu;
	b->bank->ways = max(tables->ways, 1);
	b->bank->words = (tables->params.bsl / 8 + CHUNK - 1) / CHUNK * CHUNK_WORDS;
	b->hop_rows = xzalloc(tables->hops.n * sizeof(*b->hop_rows));
	add_found_row(b, MRH_FOUND_UNKNOWN);
	build_ports(b);
	build_bitstring(b);
	build_steering(b);
	build_sids(b);
	free(b->hop_rows);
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

static void instance_switch(struct instance *instance, const struct builder *b)
{
	struct root *root = instance->root;
	u32 idle = (root->active + 1) % BANKS;

	if (instance->sets) {
		devmap_update(instance, b->bank);
		sets_prepare(instance->sets, &b->all);
	}
	memcpy(&root->banks[idle], b->bank, offsetof(struct bank, bift) + b->used);
	__atomic_store_n(&root->active, idle, __ATOMIC_RELEASE);
	instance->current = true;
}

/* Waits out an RCU grace period, and so every packet that still reads the banks now idle. */
static void wait_for_packets(void)
{
	/* A kernel with nohz_full refuses. */
	if (syscall(SYS_membarrier, MEMBARRIER_CMD_GLOBAL, 0, 0))
		usleep(GRACE_FALLBACK_US);
}

static int address_cmp(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

struct address_sweep {
	const struct table_store *store;
	int fd;
};

static void drop_stale_address(const void *key, void *data)
{
	const struct address_sweep *sweep = data;

	if (!vec_search(&sweep->store->addresses, key, address_cmp))
		bpf_map_delete_elem(sweep->fd, key);
}

static void addresses_set(struct table_store *store, const struct loader *loader,
			  const struct dp_tables *tables)
{
	store->addresses.n = 0;
	vec_for_each(address, &tables->addresses)
		*vec_push(&store->addresses) = *address;
	vec_sort(&store->addresses, address_cmp);
	vec_for_each(instance, &loader->instances) {
		int fd = (*instance)->maps[MAP_ADDRESSES];

		map_each(fd, drop_stale_address, &(struct address_sweep){ store, fd });
		vec_for_each(address, &store->addresses)
			bpf_map_update_elem(fd, address, &(u32){ 1 }, BPF_NOEXIST);
	}
}

int tables_set(struct table_store *store, struct bpf_ports *ports, const struct dp_tables *tables,
	       struct error *err)
{
	struct builder b = { .ports = ports, .tables = tables };
	bool same, switched = false;
	size_t len;

	build(&b);
	if (b.full) {
		free(b.bank);
		return error_set(
			err,
			"the forwarding table outgrows its %d MiB; run mrhd on the routers "
			"in between, or name them in `via` lines, so that there are fewer next hops",
			BIFT_SIZE >> 20);
	}
	ports_drop_inherited(ports);
	len = offsetof(struct bank, bift) + b.used;
	same = len == store->bank_len && !memcmp(store->bank, b.bank, len);
	free(store->bank);
	store->bank = b.bank;
	store->bank_len = len;
	addresses_set(store, ports->loader, tables);
	vec_for_each(instance, &ports->loader->instances) {
		if (!same || !(*instance)->current) {
			instance_switch(*instance, &b);
			switched = true;
		}
	}
	if (switched)
		wait_for_packets();
	return 0;
}

void table_store_free(struct table_store *store)
{
	vec_free(&store->addresses);
	free(store->bank);
}
