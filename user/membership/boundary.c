// SPDX-License-Identifier: GPL-2.0
#include "membership/boundary.h"
#include "membership/edges.h"
#include "membership/settings.h"

#define HOOK_ORDER 20

/* A prefix, or the IPv6 groups up to a scope, whatever their flags. All zeros is none. */
struct range {
	struct prefix prefix;
	u32 scope;
};

struct bounded_iface {
	char name[IF_NAMESIZE];
	u32 ranges; /* bits, by the place in the configuration's list */
	u32 line;
	UT_hash_handle hh;
};

struct boundary_config {
	struct range ranges[MAX_BOUNDARY_RANGES];
	struct bounded_iface *ifaces; /* by name */
};

/*
 * The ranges in force, indexed by the bit that stands for each in the data plane. A range keeps its
 * bit across a reload, because ports and flows are updated one after the other, and the boundary
 * must hold in between.
 */
static struct {
	struct agent *agent;
	struct range ranges[MAX_BOUNDARY_RANGES];
	u32 used;
	struct flow_hook hook;
} active;

static bool range_is_set(const struct range *range)
{
	return range->scope || range->prefix.len;
}

static bool range_contains(const struct range *range, const struct addr *group)
{
	if (range->scope)
		return group->bytes[0] == 0xff && (group->bytes[1] & 0xf) <= range->scope;
	return prefix_contains(&range->prefix, group);
}

/* Its place in a table of MAX_BOUNDARY_RANGES, or -1. */
static int range_find(const struct range *table, const struct range *range)
{
	for (int i = 0; i < MAX_BOUNDARY_RANGES; i++)
		if (table[i].scope == range->scope && table[i].prefix.len == range->prefix.len &&
		    addr_equal(&table[i].prefix.addr, &range->prefix.addr))
			return i;
	return -1;
}

static int range_add(struct range *table, const struct range *range)
{
	int i = range_find(table, range);

	if (i < 0)
		i = range_find(table, &(struct range){});
	if (i >= 0)
		table[i] = *range;
	return i;
}

static struct bounded_iface *iface_find(const struct boundary_config *part, const char *name)
{
	struct bounded_iface *iface;

	HASH_FIND_STR(part->ifaces, name, iface);
	return iface;
}

static int bound_iface(struct statement *s, int i, struct boundary_config *part, int place)
{
	struct bounded_iface *iface, said = { .line = s->line };

	if (statement_iface(s, i, said.name))
		return -1;
	iface = iface_find(part, said.name);
	if (!iface) {
		if (HASH_COUNT(part->ifaces) == MRH_MAX_PORTS)
			return statement_error(s, "a node has at most %d interfaces",
					       MRH_MAX_PORTS - 1);
		iface = xmemdup(&said, sizeof(said));
		HASH_ADD_STR(part->ifaces, name, iface);
	}
	iface->ranges |= 1u << place;
	return 0;
}

static int parse_boundary(struct statement *s, void *data)
{
	struct boundary_config *part = data;
	bool by_scope = statement_is(s, 1, "scope");
	int i = by_scope ? 3 : 2, place;
	struct range range = {};

	if (!statement_is(s, i, "on") || i + 1 == s->argc)
		return statement_usage(s);
	if (by_scope ? statement_number(s, 2, 3, 15, &range.scope) :
		       statement_group_range(s, 1, &range.prefix))
		return -1;
	place = range_add(part->ranges, &range);
	if (place < 0)
		return statement_error(s, "there are at most %d different ranges; use wider ones",
				       MAX_BOUNDARY_RANGES);
	while (++i < s->argc)
		if (bound_iface(s, i, part, place))
			return -1;
	return 0;
}

static const struct config_iface *first_upstream(const struct config *config)
{
	vec_for_each(iface, &config->ifaces)
		if (iface->upstream)
			return iface;
	return NULL;
}

static int boundary_check(struct config *config, void *data, struct error *err)
{
	const struct config_iface *upstream = first_upstream(config);
	struct boundary_config *part = data;

	if (upstream && range_is_set(&part->ranges[MAX_BOUNDARY_RANGES - 1]))
		return config_error(
			config, upstream->edge_line, err,
			"with an upstream edge there are at most %d different boundary ranges; use wider ones",
			MAX_BOUNDARY_RANGES - 1);
	for (const struct bounded_iface *iface = part->ifaces; iface; iface = iface->hh.next)
		if (config_check_edge(config, iface->name, iface->line, err))
			return -1;
	return 0;
}

static void boundary_print(const struct config *config, const void *data, FILE *out)
{
	const struct boundary_config *part = data;

	for (int i = 0; i < MAX_BOUNDARY_RANGES && range_is_set(&part->ranges[i]); i++) {
		if (part->ranges[i].scope)
			fprintf(out, "boundary scope %u on", part->ranges[i].scope);
		else
			fprintf(out, "boundary %s on", prefix_str(&part->ranges[i].prefix));
		for (const struct bounded_iface *iface = part->ifaces; iface;
		     iface = iface->hh.next)
			if (iface->ranges & 1u << i)
				fprintf(out, " %s", iface->name);
		fputc('\n', out);
	}
}

static void boundary_config_free(void *data)
{
	struct boundary_config *part = data;
	struct bounded_iface *iface, *next;

	HASH_ITER(hh, part->ifaces, iface, next) {
		HASH_DEL(part->ifaces, iface);
		free(iface);
	}
}

static const struct keyword keywords[] = {
	{ "boundary", "PREFIX|scope NUMBER on INTERFACE...", 3, CONFIG_MAX_WORDS, false,
	  parse_boundary },
	{},
};

static const struct config_section boundary_section = {
	.keywords = keywords,
	.size = sizeof(struct boundary_config),
	.check = boundary_check,
	.print = boundary_print,
	.free = boundary_config_free,
};
REGISTER(config_section, boundary_section);

static u32 ranges_holding(const struct addr *group)
{
	u32 bits = 0;

	for (u32 left = active.used; left; left &= left - 1)
		if (range_contains(&active.ranges[__builtin_ctz(left)], group))
			bits |= left & -left;
	return bits;
}

static bool port_bounds(const struct agent *agent, u32 ifindex, u32 bits)
{
	const struct port *port = bits ? agent_port(agent, ifindex) : NULL;

	return port && port->dp.boundaries & bits;
}

bool boundary_blocks(const struct agent *agent, u32 ifindex, const struct addr *group)
{
	return port_bounds(agent, ifindex, ranges_holding(group));
}

/*
 * Applies the boundaries to a flow. The data plane checks the input against the rule's bits, and
 * the outputs behind a boundary are left out here.
 */
static void boundary_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	u32 kept = 0;

	draft->rule.boundaries = ranges_holding(&draft->flow->key.group);
	vec_for_each(output, &draft->outputs)
		if (!port_bounds(active.agent, *output, draft->rule.boundaries))
			draft->outputs.at[kept++] = *output;
	draft->outputs.n = kept;
}

/* Fills @bits, by the place in the configuration. Returns whether the ranges changed. */
static bool ranges_assign(const struct boundary_config *part, u32 reserved,
			  u32 bits[MAX_BOUNDARY_RANGES])
{
	bool changed = false;

	for (int i = 0; i < MAX_BOUNDARY_RANGES; i++) {
		if (active.used & 1u << i &&
		    (reserved & 1u << i || range_find(part->ranges, &active.ranges[i]) < 0)) {
			active.ranges[i] = (struct range){};
			active.used &= ~(1u << i);
			changed = true;
		}
	}
	for (int i = 0; i < MAX_BOUNDARY_RANGES && range_is_set(&part->ranges[i]); i++) {
		bits[i] = 1u << (range_add(active.ranges, &part->ranges[i]) & 31);
		changed |= !(active.used & bits[i]);
		active.used |= bits[i];
	}
	return changed;
}

bool boundaries_update(struct agent *agent)
{
	const struct boundary_config *part = config_part(agent->config, &boundary_section);
	u32 bits[MAX_BOUNDARY_RANGES] = {};
	bool changed =
		ranges_assign(part, first_upstream(agent->config) ? BOUNDARY_OF_DOMAIN : 0, bits);

	vec_for_each(port, &agent->ports) {
		const struct bounded_iface *iface = iface_find(part, (*port)->dp.name);
		u32 boundaries = port_is_upstream(*port) ? BOUNDARY_OF_DOMAIN : 0;

		for (u32 left = iface ? iface->ranges : 0; left; left &= left - 1)
			boundaries |= bits[__builtin_ctz(left)];
		changed |= boundaries != (*port)->dp.boundaries;
		(*port)->dp.boundaries = boundaries;
	}
	if (changed) {
		agent_tables_changed(agent);
		flows_touch_all(&agent->flows);
	}
	return changed;
}

void boundaries_start(struct agent *agent)
{
	active.agent = agent;
	active.hook = (struct flow_hook){ .order = HOOK_ORDER, .adjust = boundary_adjust };
	flows_add_hook(&agent->flows, &active.hook);
	boundaries_update(agent);
}

void boundaries_stop(struct agent *agent)
{
	flows_del_hook(&agent->flows, &active.hook);
	memset(&active, 0, sizeof(active));
}
