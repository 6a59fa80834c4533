// SPDX-License-Identifier: GPL-2.0
/* The words that describe the domain and this node's place in it. */
#include "config/core.h"

/* IANA has assigned the Routing Types below, and reserved the one above. */
#define MIN_ROUTING_TYPE 7
#define MAX_ROUTING_TYPE 254

struct mention {
	u16 id;
	u32 line;
};

struct topology {
	u8 mentioned[MRH_MAX_ID / 8 + 1];
	VEC(struct mention) firsts;
	VEC(struct config_node) sids;	/* the nodes once more, by SID */
	VEC(struct config_iface) names; /* the interfaces once more, by name */
};

static int node_id_cmp(const void *a, const void *b)
{
	const struct config_node *x = a, *y = b;

	return cmp_int(x->id, y->id);
}

const struct config_node *config_node(const struct config *config, u16 id)
{
	return vec_search(&config->nodes, &(struct config_node){ .id = id }, node_id_cmp);
}

static int node_sid_cmp(const void *a, const void *b)
{
	const struct config_node *x = a, *y = b;

	return addr_cmp(&x->sid, &y->sid);
}

const struct config_node *config_node_by_sid(const struct config *config, const struct addr *sid)
{
	const struct topology *topology = config_part(config, &topology_section);

	return vec_search(&topology->sids, &(struct config_node){ .sid = *sid }, node_sid_cmp);
}

static int iface_name_cmp(const void *a, const void *b)
{
	return strcmp(((const struct config_iface *)a)->name,
		      ((const struct config_iface *)b)->name);
}

const struct config_iface *config_iface(const struct config *config, const char *name)
{
	const struct topology *topology = config_part(config, &topology_section);
	struct config_iface key;

	strscpy(key.name, name, sizeof(key.name));
	return vec_search(&topology->names, &key, iface_name_cmp);
}

static int unknown_node(const struct config *config, u32 line, u16 id, struct error *err)
{
	return config_error(config, line, err, "node %u is unknown; add a line `node %u SID`", id,
			    id);
}

int statement_mention(struct statement *s, u16 id)
{
	struct topology *topology = config_part(s->config, &topology_section);

	if (!s->line)
		return config_node(s->config, id) ? 0 : unknown_node(s->config, 0, id, s->err);
	if (++s->config->mentions > CONFIG_MAX_MENTIONS)
		return statement_error(s, "all lists and trees together name at most %d nodes",
				       CONFIG_MAX_MENTIONS);
	if (!(topology->mentioned[id / 8] & 1 << id % 8))
		*vec_push(&topology->firsts) = (struct mention){ id, s->line };
	topology->mentioned[id / 8] |= 1 << id % 8;
	return 0;
}

int statement_nodes(struct statement *s, int i, struct nodeset *nodes)
{
	if (nodeset_parse(nodes, s->argv[i], s->err))
		return statement_error(s, "%s", s->err->text);
	vec_for_each(id, nodes) {
		if (statement_mention(s, *id)) {
			vec_free(nodes);
			return -1;
		}
	}
	return 0;
}

static int statement_sid(struct statement *s, int i, struct addr *sid)
{
	if (statement_addr(s, i, sid))
		return -1;
	if (addr_is_v4(sid) || !addr_is_routable(sid))
		return statement_error(
			s, "%s cannot be a SID; use a routable IPv6 unicast address of the node",
			addr_str(sid));
	return 0;
}

static int parse_node(struct statement *s, void *part)
{
	struct addr sid;
	u32 id;

	if (statement_number(s, 1, 1, MRH_MAX_ID, &id) || statement_sid(s, 2, &sid))
		return -1;
	if (s->config->nodes.n == MRH_MAX_ID)
		return statement_error(s, "a domain has at most %d nodes", MRH_MAX_ID);
	*vec_push(&s->config->nodes) = (struct config_node){ id, sid, s->line };
	return 0;
}

static int parse_bsl(struct statement *s, void *part)
{
	u32 bsl;

	if (statement_number(s, 1, MRH_MIN_BSL, MRH_MAX_BSL, &bsl) || bsl % 32)
		return statement_error(s, "write a multiple of 32 from %d to %d", MRH_MIN_BSL,
				       MRH_MAX_BSL);
	s->config->bsl = bsl;
	return 0;
}

static int parse_engine(struct statement *s, void *part)
{
	for (size_t i = 0; i < ARRAY_SIZE(engine_names); i++) {
		if (statement_is(s, 1, engine_names[i])) {
			s->config->engine = i;
			return 0;
		}
	}
	return statement_usage(s);
}

static int parse_subdomain(struct statement *s, void *part)
{
	u32 subdomain;

	if (statement_number(s, 1, 0, UINT8_MAX, &subdomain))
		return -1;
	s->config->subdomain = subdomain;
	return 0;
}

static int parse_routing_types(struct statement *s, void *part)
{
	u32 bitstring, steering;

	if (statement_number(s, 1, MIN_ROUTING_TYPE, MAX_ROUTING_TYPE, &bitstring) ||
	    statement_number(s, 2, MIN_ROUTING_TYPE, MAX_ROUTING_TYPE, &steering))
		return -1;
	if (bitstring == steering)
		return statement_error(s, "give the two sub-types different numbers");
	s->config->type_bitstring = bitstring;
	s->config->type_steering = steering;
	return 0;
}

/* What ends the interface's `edge` line. */
static const char *edge_suffix(const struct config_iface *iface)
{
	return iface->flags & MRH_PORT_PIM ? " pim" : iface->upstream ? " upstream" : "";
}

/* An interface may be a core interface and an edge at once, but only one kind of edge. */
static int add_role(struct statement *s, struct config_iface *iface,
		    const struct config_iface *role)
{
	if (iface->flags & role->flags & MRH_PORT_EDGE &&
	    strcmp(edge_suffix(iface), edge_suffix(role)) != 0)
		return statement_error(s, "line %u says `edge %s%s`; keep one of the two",
				       iface->edge_line, iface->name, edge_suffix(iface));
	if (role->flags & ~iface->flags & MRH_PORT_EDGE)
		iface->edge_line = s->line;
	iface->flags |= role->flags;
	iface->upstream |= role->upstream;
	return 0;
}

static int add_iface(struct statement *s, int i, const struct config_iface *role)
{
	struct config_iface iface = { .line = s->line };

	if (statement_iface(s, i, iface.name))
		return -1;
	if (!strcmp(iface.name, "lo") || !strcmp(iface.name, LOCAL_NAME) ||
	    !strcmp(iface.name, LOCAL_NAME "-peer"))
		return statement_error(s, "leave %s out; local applications need no line",
				       iface.name);
	if (!strcasecmp(iface.name, "pim") && role->upstream)
		return statement_error(s, "an edge takes pim or upstream, not both");
	if (!strcasecmp(iface.name, "pim"))
		return statement_error(s, "pim goes last on an edge line, as in `edge eth0 pim`");
	vec_for_each(earlier, &s->config->ifaces)
		if (!strcmp(earlier->name, iface.name))
			return add_role(s, earlier, role);
	if (s->config->ifaces.n == MRH_MAX_PORTS - 1)
		return statement_error(s, "a node has at most %d interfaces", MRH_MAX_PORTS - 1);
	add_role(s, &iface, role);
	*vec_push(&s->config->ifaces) = iface;
	return 0;
}

/* Takes `eth1, eth2` as well as `eth1 eth2`. */
static int add_ifaces(struct statement *s, int end, const struct config_iface *role)
{
	for (int i = 1; i < end; i++) {
		for (char *rest = s->argv[i]; rest;) {
			s->argv[i] = strsep(&rest, ",");
			if (add_iface(s, i, role))
				return -1;
		}
	}
	return 0;
}

static int parse_core(struct statement *s, void *part)
{
	return add_ifaces(s, s->argc, &(struct config_iface){ .flags = MRH_PORT_CORE });
}

/* Only the last word, after a name, is a keyword: an interface may be called `upstream`. */
static int parse_edge(struct statement *s, void *part)
{
	struct config_iface role = { .flags = MRH_PORT_EDGE };
	int last = s->argc - 1;

	if (last > 1 && statement_is(s, last, "pim"))
		role.flags |= MRH_PORT_PIM;
	role.upstream = last > 1 && statement_is(s, last, "upstream");
	return add_ifaces(s, *edge_suffix(&role) ? last : s->argc, &role);
}

static int parse_via(struct statement *s, void *part)
{
	struct config_via via = { .line = s->line };
	u32 id = 0;

	if (!statement_is(s, 2, "to"))
		return statement_usage(s);
	if (s->config->vias.n == MRH_MAX_ID)
		return statement_error(s, "a node has at most %d via lines", MRH_MAX_ID);
	if (strpbrk(s->argv[1], ":.")) {
		if (statement_sid(s, 1, &via.sid))
			return -1;
	} else if (statement_number(s, 1, 1, MRH_MAX_ID, &id) || statement_mention(s, id)) {
		return -1;
	}
	via.id = id;
	if (statement_nodes(s, 3, &via.nodes))
		return -1;
	*vec_push(&s->config->vias) = via;
	return 0;
}

static int node_id_line_cmp(const void *a, const void *b)
{
	const struct config_node *x = a, *y = b;

	return cmp_int(x->id, y->id) ?: cmp_int(x->line, y->line);
}

static int node_sid_line_cmp(const void *a, const void *b)
{
	const struct config_node *x = a, *y = b;

	return addr_cmp(&x->sid, &y->sid) ?: cmp_int(x->line, y->line);
}

static int check_nodes(struct config *config, struct error *err)
{
	vec_sort(&config->nodes, node_sid_line_cmp);
	vec_for_each(node, &config->nodes)
		if (node > config->nodes.at && addr_equal(&node[-1].sid, &node->sid))
			return config_error(
				config, node->line, err,
				"node %u: line %u gives %s to node %u; list each SID once",
				node->id, node[-1].line, addr_str(&node->sid), node[-1].id);
	vec_sort(&config->nodes, node_id_line_cmp);
	vec_for_each(node, &config->nodes) {
		if (node > config->nodes.at && node[-1].id == node->id)
			return config_error(
				config, node->line, err,
				"node %u: line %u has this id too; give each node its own",
				node->id, node[-1].line);
		if (mrh_set_of(node->id, config->bsl) >= MRH_MAX_SETS)
			return config_error(
				config, node->line, err,
				"node %u: with bsl %u, ids end at %u; use a lower id or a larger bsl",
				node->id, config->bsl, config->bsl * MRH_MAX_SETS);
	}
	return 0;
}

/* @taken has, per node, the line that it goes by so far. */
static int check_via(struct config *config, struct config_via *via, const struct config_via **taken,
		     struct error *err)
{
	if (via->id)
		via->sid = config_node(config, via->id)->sid;
	vec_for_each(id, &via->nodes) {
		const struct config_via **other =
			&taken[config_node(config, *id) - config->nodes.at];

		if (*other && !addr_equal(&(*other)->sid, &via->sid))
			return config_error(
				config, via->line, err,
				"via: line %u sends node %u another way; keep it in one",
				(*other)->line, *id);
		*other = via;
	}
	return 0;
}

static int topology_check(struct config *config, void *part, struct error *err)
{
	struct topology *topology = part;
	const struct config_via **taken;
	int result = 0;

	if (check_nodes(config, err))
		return -1;
	vec_for_each(node, &config->nodes)
		*vec_push(&topology->sids) = *node;
	vec_sort(&topology->sids, node_sid_cmp);
	vec_for_each(iface, &config->ifaces)
		*vec_push(&topology->names) = *iface;
	vec_sort(&topology->names, iface_name_cmp);
	vec_for_each(mention, &topology->firsts)
		if (!config_node(config, mention->id))
			return unknown_node(config, mention->line, mention->id, err);
	taken = xzalloc(config->nodes.n * sizeof(*taken));
	vec_for_each(via, &config->vias)
		result = result ?: check_via(config, via, taken, err);
	free(taken);
	return result;
}

static void print_via(const struct config_via *via, FILE *out)
{
	char *nodes = nodeset_format(&via->nodes);

	if (via->id)
		fprintf(out, "via %u to %s\n", via->id, nodes);
	else
		fprintf(out, "via %s to %s\n", addr_str(&via->sid), nodes);
	free(nodes);
}

static void topology_print(const struct config *config, const void *part, FILE *out)
{
	vec_for_each(node, &config->nodes)
		fprintf(out, "node %u %s\n", node->id, addr_str(&node->sid));
	fprintf(out, "bsl %u\nengine %s\n", config->bsl, engine_names[config->engine]);
	if (config->subdomain)
		fprintf(out, "subdomain %u\n", config->subdomain);
	if (config->type_bitstring != MRH_TYPE_BITSTRING ||
	    config->type_steering != MRH_TYPE_STEERING)
		fprintf(out, "routing-types %u %u\n", config->type_bitstring,
			config->type_steering);
	vec_for_each(iface, &config->ifaces) {
		if (iface->flags & MRH_PORT_CORE)
			fprintf(out, "core %s\n", iface->name);
		if (iface->flags & MRH_PORT_EDGE)
			fprintf(out, "edge %s%s\n", iface->name, edge_suffix(iface));
	}
	vec_for_each(via, &config->vias)
		print_via(via, out);
}

static void topology_free(void *part)
{
	struct topology *topology = part;

	vec_free(&topology->firsts);
	vec_free(&topology->sids);
	vec_free(&topology->names);
}

static const struct keyword keywords[] = {
	{ "node", "ID SID", 2, 2, false, parse_node },
	{ "bsl", "BITS", 1, 1, true, parse_bsl },
	{ "engine", "auto|xdp|tc|kmod", 1, 1, true, parse_engine },
	{ "subdomain", "NUMBER", 1, 1, true, parse_subdomain },
	{ "routing-types", "BITSTRING STEERING", 2, 2, true, parse_routing_types },
	{ "core", "INTERFACE...", 1, CONFIG_MAX_WORDS, false, parse_core },
	{ "edge", "INTERFACE... [pim|upstream]", 1, CONFIG_MAX_WORDS, false, parse_edge },
	{ "via", "ID|SID to NODES", 3, 3, false, parse_via },
	{},
};

const struct config_section topology_section = {
	.keywords = keywords,
	.size = sizeof(struct topology),
	.check = topology_check,
	.print = topology_print,
	.free = topology_free,
};
