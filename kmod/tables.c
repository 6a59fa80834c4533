// SPDX-License-Identifier: GPL-2.0
/* Ports, hops and the BIFT: checking what user space sent, and building it for the packet path. */
#include <linux/bsearch.h>
#include <linux/if_arp.h>
#include <linux/rtnetlink.h>
#include <linux/sort.h>

#include "mrh.h"

/* A cached route takes memory on every CPU; further hops look theirs up for each copy. */
#define MRH_MAX_CACHED_ROUTES 1024

/* So that the ports of a small node rarely share a slot. */
#define MRH_MIN_PORT_SLOTS 512u

#define mrh_refuse(info, reason)                        \
	({                                              \
		NL_SET_ERR_MSG((info)->extack, reason); \
		-EINVAL;                                \
	})

void mrh_draft_free(struct mrh_draft *draft)
{
	kvfree(draft->ports.rows);
	kvfree(draft->hops.rows);
	kvfree(draft->nodes.rows);
	memset(draft, 0, sizeof(*draft));
}

static int mrh_array_append(struct mrh_array *array, const struct nlattr *attr, u32 size, u32 limit,
			    struct genl_info *info)
{
	u32 n = array->n + nla_len(attr) / size;

	if (nla_len(attr) % size)
		return mrh_refuse(info, "an array ends in the middle of a row");
	if (n > limit)
		return mrh_refuse(info, "too many ports, hops or nodes");
	if (n > array->room) {
		u32 room = min(2 * n, limit);
		void *rows = kvmalloc_array(room, size, GFP_KERNEL_ACCOUNT);

		if (!rows)
			return -ENOMEM;
		if (array->n)
			memcpy(rows, array->rows, array->n * size);
		kvfree(array->rows);
		array->rows = rows;
		array->room = room;
	}
	if (n > array->n)
		memcpy(array->rows + array->n * size, nla_data(attr), nla_len(attr));
	array->n = n;
	return 0;
}

static int mrh_draft_append(struct mrh_draft *draft, struct genl_info *info)
{
	const struct nlattr *attr;
	int left, err = 0;

	if (info->attrs[MRH_A_FIRST]) {
		mrh_draft_free(draft);
		draft->portid = info->snd_portid;
	} else if (draft->portid != info->snd_portid) {
		return mrh_refuse(info, "the first message of these tables is missing");
	}
	nla_for_each_attr(attr, genlmsg_data(info->genlhdr), genlmsg_len(info->genlhdr), left) {
		if (nla_type(attr) == MRH_A_PORTS)
			err = mrh_array_append(&draft->ports, attr, sizeof(struct mrh_port_info),
					       MRH_MAX_PORTS, info);
		else if (nla_type(attr) == MRH_A_HOPS)
			err = mrh_array_append(&draft->hops, attr, sizeof(struct mrh_hop_info),
					       MRH_MAX_HOPS, info);
		else if (nla_type(attr) == MRH_A_NODES)
			err = mrh_array_append(&draft->nodes, attr, sizeof(struct mrh_node_info),
					       MRH_MAX_ID, info);
		if (err)
			break;
	}
	return err;
}

static bool mrh_sid_is_valid(const struct addr *sid)
{
	return addr_is_routable(sid) && !addr_is_v4(sid);
}

/* Types 0 to 6 are the kernel's or IANA's, and 255 is reserved. */
static bool mrh_type_is_free(u8 type)
{
	return type > 6 && type < 255;
}

static int mrh_read_params(struct mrh_tables *t, struct genl_info *info)
{
	struct mrh_params *params = &t->params;
	struct nlattr **attrs = info->attrs;

	for (int type = MRH_A_ID; type <= MRH_A_WAYS; type++) {
		if (GENL_REQ_ATTR_CHECK(info, type))
			return mrh_refuse(info, "a parameter of the node is missing");
	}
	nla_memcpy(&params->sid, attrs[MRH_A_SID], sizeof(params->sid));
	params->id = nla_get_u16(attrs[MRH_A_ID]);
	params->bsl = nla_get_u16(attrs[MRH_A_BSL]);
	params->subdomain = nla_get_u8(attrs[MRH_A_SUBDOMAIN]);
	params->type_bitstring = nla_get_u8(attrs[MRH_A_TYPE_BITSTRING]);
	params->type_steering = nla_get_u8(attrs[MRH_A_TYPE_STEERING]);
	t->core_mtu = min_t(u32, nla_get_u32(attrs[MRH_A_CORE_MTU]), U16_MAX);
	t->ways = nla_get_u8(attrs[MRH_A_WAYS]);

	if (params->bsl % MRH_MIN_BSL)
		return mrh_refuse(info, "the BSL must be a multiple of 32");
	if (!mrh_sid_is_valid(&params->sid))
		return mrh_refuse(info, "a SID must be a routable IPv6 address");
	if (!mrh_type_is_free(params->type_bitstring) || !mrh_type_is_free(params->type_steering) ||
	    params->type_bitstring == params->type_steering)
		return mrh_refuse(info, "the routing types must differ, and be from 7 to 254");
	return 0;
}

static int mrh_build_hops(struct mrh_tables *t, const struct mrh_array *hops,
			  struct genl_info *info)
{
	const struct mrh_hop_info *rows = hops->rows;

	t->hops = kvcalloc(hops->n, sizeof(*t->hops), GFP_KERNEL_ACCOUNT);
	if (!t->hops)
		return -ENOMEM;
	t->n_hops = hops->n;
	for (u32 i = 0; i < hops->n; i++) {
		struct mrh_hop *hop = &t->hops[i];

		if (!mrh_sid_is_valid((const struct addr *)rows[i].sid))
			return mrh_refuse(info, "a SID must be a routable IPv6 address");
		if (rows[i].meter >= MRH_MAX_METERS)
			return mrh_refuse(info, "no such meter");
		hop->framing = MRH_FRAMING_NATIVE;
		addr_copy(&hop->sid, rows[i].sid);
		addr_copy(&hop->gateway, rows[i].gateway);
		hop->ifindex = rows[i].ifindex;
		hop->meter = rows[i].meter;
	}
	return 0;
}

static int mrh_sid_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct in6_addr));
}

static int mrh_build_sids(struct mrh_tables *t)
{
	t->sids = kvmalloc_array(t->n_hops, sizeof(*t->sids), GFP_KERNEL_ACCOUNT);
	if (!t->sids)
		return -ENOMEM;
	for (u32 i = 0; i < t->n_hops; i++)
		t->sids[i] = t->hops[i].sid;
	sort(t->sids, t->n_hops, sizeof(*t->sids), mrh_sid_cmp, NULL);
	return 0;
}

bool mrh_sid_is_known(const struct mrh_tables *t, const struct in6_addr *sid)
{
	return bsearch(sid, t->sids, t->n_hops, sizeof(*t->sids), mrh_sid_cmp);
}

static bool mrh_hop_is_valid(const struct mrh_tables *t, u32 hop)
{
	return hop < t->n_hops || hop == MRH_NO_HOP;
}

static int mrh_check_nodes(struct mrh_tables *t, const struct mrh_array *nodes,
			   struct genl_info *info)
{
	u32 bsl = t->params.bsl, last = 0;
	const struct mrh_node_info *node = nodes->rows;
	bool listed = false;

	for (u32 i = 0; i < nodes->n; i++, node++) {
		if (node->id <= last)
			return mrh_refuse(info, "node ids must ascend from 1");
		if (node->id > MRH_MAX_ID || mrh_set_of(node->id, bsl) >= MRH_MAX_SETS)
			return mrh_refuse(info, "a node id is too high for the BSL");
		for (u32 way = 0; way < t->ways; way++) {
			if (!mrh_hop_is_valid(t, node->via[way]) ||
			    !mrh_hop_is_valid(t, node->direct[way]))
				return mrh_refuse(info, "no such hop");
		}
		__set_bit(mrh_set_of(node->id, bsl), t->sets);
		listed |= node->id == t->params.id;
		last = node->id;
	}
	if (!listed)
		return mrh_refuse(info, "this node is not among the nodes");
	t->n_ids = roundup(last, bsl);
	return 0;
}

/* For now the BIFT holds hops, like @direct. A node sends nothing to itself. */
static int mrh_build_nodes(struct mrh_tables *t, const struct mrh_array *nodes)
{
	const struct mrh_node_info *node = nodes->rows;
	u32 size = t->ways * t->n_ids;

	t->bift = kvmalloc_array(size, sizeof(u32), GFP_KERNEL_ACCOUNT);
	t->direct = kvmalloc_array(size, sizeof(u32), GFP_KERNEL_ACCOUNT);
	if (!t->bift || !t->direct)
		return -ENOMEM;
	memset32(t->bift, MRH_NO_NODE, size);
	memset32(t->direct, MRH_NO_NODE, size);
	for (u32 i = 0; i < nodes->n; i++, node++) {
		bool self = node->id == t->params.id;

		for (u32 way = 0, at = node->id - 1; way < t->ways; way++, at += t->n_ids) {
			t->bift[at] = self ? MRH_NO_HOP : node->via[way];
			t->direct[at] = self ? MRH_SELF : node->direct[way];
		}
	}
	return 0;
}

/* Neighbors come first. Without memory for a cache, a hop is only slower. */
static void mrh_cache_routes(struct mrh_tables *t)
{
	u32 size = t->ways * t->n_ids, cached = 0;

	for (u32 i = 0; i < 2 * size && cached < MRH_MAX_CACHED_ROUTES; i++) {
		u32 index = i < size ? t->bift[i] : t->direct[i - size];

		if (index >= t->n_hops || t->hops[index].cached)
			continue;
		t->hops[index].cached = !dst_cache_init(&t->hops[index].route, GFP_KERNEL_ACCOUNT);
		cached++;
	}
}

/*
 * Gives each hop a mask in every set where it has a node, and returns their length in words. Only
 * with t->masks does it write them. @ends remembers, by hop, where its latest mask ends.
 */
static u32 mrh_lay_out_masks(struct mrh_tables *t, u32 *ends)
{
	u32 bsl = t->params.bsl, words = 1 + bsl / 32, len = 0, set_start = 0;

	memset32(ends, 0, t->n_hops + 2);
	for (u32 i = 0; i < t->ways * t->n_ids; i++) {
		u32 hop = t->bift[i], *end = &ends[hop - MRH_NO_NODE];
		struct mrh_mask *mask;

		if (i % bsl == 0) {
			set_start = len;
			cond_resched();
		}
		if (*end <= set_start) {
			len += words;
			*end = len;
		}
		if (!t->masks)
			continue;
		t->bift[i] = *end - words;
		mask = (struct mrh_mask *)&t->masks[t->bift[i]];
		mask->hop = hop;
		mrh_bit_set((u8 *)mask->bits, i % bsl + 1, bsl);
	}
	return len;
}

static int mrh_build_masks(struct mrh_tables *t)
{
	u32 *ends = kvmalloc_array(t->n_hops + 2, sizeof(u32), GFP_KERNEL_ACCOUNT);

	if (!ends)
		return -ENOMEM;
	t->masks = kvcalloc(mrh_lay_out_masks(t, ends), sizeof(u32), GFP_KERNEL_ACCOUNT);
	if (t->masks)
		mrh_lay_out_masks(t, ends);
	kvfree(ends);
	return t->masks ? 0 : -ENOMEM;
}

/* An interface that has just gone is no error: whoever sent the tables could not know. */
static int mrh_add_port(struct mrh_tables *t, const struct mrh_port_info *row,
			struct genl_info *info)
{
	struct net_device *dev = __dev_get_by_index(genl_info_net(info), row->ifindex);
	struct mrh_port *port = &t->ports[mrh_port_slot(t, row->ifindex)];
	bool local = row->flags & MRH_PORT_LOCAL;

	if (!row->ifindex || port->info.ifindex)
		return mrh_refuse(info, "an interface index is 0, or listed twice");
	if (row->flags & ~MRH_PORT_ALL || local == !!(row->flags & (MRH_PORT_CORE | MRH_PORT_EDGE)))
		return mrh_refuse(info,
				  "a port must be one of core, edge and local, or core and edge");
	if (row->flags & MRH_PORT_STACKED &&
	    (!(row->flags & MRH_PORT_EDGE) || (dev && dev->type != ARPHRD_ETHER)))
		return mrh_refuse(info, "only an Ethernet edge can have macvlans");
	if (dev && local != (dev->rtnl_link_ops == &mrh_link_ops))
		return mrh_refuse(info, "the local port, and no other, must be of type mrh");
	if (local && t->local)
		return mrh_refuse(info, "there can be only one local port");
	port->dev = dev;
	port->info = *row;
	t->port_flags |= row->flags;
	if (local)
		t->local = port;
	return 0;
}

static int mrh_tables_install(struct mrh_tables *t, const struct mrh_array *ports,
			      struct genl_info *info)
{
	const struct mrh_port_info *rows = ports->rows;
	struct mrh_net *mn = t->engine->mn;
	struct mrh_tables *old = NULL;
	int err = 0;

	rtnl_lock();
	for (u32 i = 0; i < ports->n && !err; i++)
		err = mrh_add_port(t, &rows[i], info);
	if (!err)
		err = mrh_hooks_add(mn, t);
	if (!err)
		old = rcu_replace_pointer(mn->tables, t, lockdep_rtnl_is_held());
	mrh_hooks_sync(mn, rtnl_dereference(mn->tables));
	/* Not call_rcu(): the cached routes must be released before their namespace can go. */
	if (old)
		synchronize_net();
	rtnl_unlock();
	mrh_tables_free(old);
	return err;
}

static int mrh_tables_build(struct mrh_engine *engine, struct genl_info *info)
{
	const struct mrh_draft *draft = &engine->draft;
	u32 slots = roundup_pow_of_two(max(2 * draft->ports.n + 1, MRH_MIN_PORT_SLOTS));
	struct mrh_tables *t = kvzalloc(struct_size(t, ports, slots), GFP_KERNEL_ACCOUNT);
	int err;

	if (!t)
		return -ENOMEM;
	t->engine = engine;
	t->port_slots = slots;
	t->stats = engine->stats;
	err = mrh_read_params(t, info);
	err = err ?: mrh_build_hops(t, &draft->hops, info);
	err = err ?: mrh_build_sids(t);
	err = err ?: mrh_check_nodes(t, &draft->nodes, info);
	err = err ?: mrh_build_nodes(t, &draft->nodes);
	if (!err)
		mrh_cache_routes(t);
	err = err ?: mrh_build_masks(t);
	err = err ?: mrh_tables_install(t, &draft->ports, info);
	if (err)
		mrh_tables_free(t);
	return err;
}

int mrh_tables_set(struct mrh_engine *engine, struct genl_info *info)
{
	int err = mrh_draft_append(&engine->draft, info);

	if (!err && info->attrs[MRH_A_MORE])
		return 0;
	err = err ?: mrh_tables_build(engine, info);
	if (engine->draft.portid == info->snd_portid)
		mrh_draft_free(&engine->draft);
	return err;
}

void mrh_tables_free(struct mrh_tables *t)
{
	if (!t)
		return;
	for (u32 i = 0; i < t->n_hops; i++)
		dst_cache_destroy(&t->hops[i].route);
	kvfree(t->hops);
	kvfree(t->sids);
	kvfree(t->masks);
	kvfree(t->direct);
	kvfree(t->bift);
	kvfree(t);
}

/* Ports hold no reference: a device is freed only a grace period after this. */
void mrh_tables_forget(struct mrh_net *mn, const struct net_device *dev)
{
	struct mrh_tables *t = rtnl_dereference(mn->tables);
	struct mrh_port *port;

	if (!t)
		return;
	port = &t->ports[mrh_port_slot(t, dev->ifindex)];
	if (port->dev != dev)
		return;
	WRITE_ONCE(port->dev, NULL);
	mrh_hooks_sync(mn, t);
}
