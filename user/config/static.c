// SPDX-License-Identifier: GPL-2.0
/* `flow` and `join`: receivers that are written down instead of learned. */
#include "config/core.h"
#include "config/text.h"

struct config_flow *config_flow(const struct config *config, const struct mrh_flow_key *key)
{
	struct config_flow *flow;

	HASH_FIND(hh, config->flows, key, sizeof(*key), flow);
	return flow;
}

static void flow_clear(struct config_flow *flow)
{
	vec_free(&flow->nodes);
	free(flow->tree);
}

void config_remove_flow(struct config *config, struct config_flow *flow)
{
	HASH_DEL(config->flows, flow);
	flow_clear(flow);
	free(flow);
}

static int statement_room(struct statement *s)
{
	if (HASH_COUNT(s->config->flows) + s->config->joins.n >= CONFIG_MAX_FLOWS)
		return statement_error(s, "a node has at most %d static flows and joins",
				       CONFIG_MAX_FLOWS);
	return 0;
}

/* Reads any `from SOURCE` after the group. Returns the index of the next word, or -1. */
static int statement_source(struct statement *s, struct mrh_flow_key *key)
{
	if (!statement_is(s, 2, "from"))
		return 2;
	if (statement_addr(s, 3, &key->source))
		return -1;
	if (addr_is_v4(&key->source) != addr_is_v4(&key->group))
		return statement_error(s, "the source %s is of another family; use an %s source",
				       addr_str(&key->source),
				       addr_is_v4(&key->group) ? "IPv4" : "IPv6");
	if (!addr_is_routable(&key->source))
		return statement_error(s, "%s cannot be a source; use a routable unicast address",
				       addr_str(&key->source));
	return 4;
}

/* A group, or for directed replication an IPv6 unicast address. */
static int statement_destination(struct statement *s, struct addr *to)
{
	if (statement_addr(s, 1, to))
		return -1;
	return !addr_is_v4(to) && addr_is_routable(to) ? 0 : statement_group(s, 1, to);
}

static int statement_tree(struct statement *s, int i, struct tree **tree)
{
	*tree = tree_parse(s->argv[i], s->err);
	if (!*tree)
		return statement_error(s, "%s", s->err->text);
	for (u32 v = 0; v < (*tree)->n; v++)
		if (statement_mention(s, (*tree)->at[v].id))
			return -1;
	return 0;
}

/* With @bare, the line may end after the key. Clear @flow whatever the result. */
static int statement_flow(struct statement *s, bool bare, struct config_flow *flow)
{
	int i = statement_destination(s, &flow->key.group) ?: statement_source(s, &flow->key);

	flow->line = s->line;
	if (i < 0)
		return -1;
	if (bare && s->argc == i)
		return 0;
	if (s->argc == i + 2 && statement_is(s, i, "to"))
		return statement_nodes(s, i + 1, &flow->nodes);
	if (s->argc == i + 2 && statement_is(s, i, "tree"))
		return statement_tree(s, i + 1, &flow->tree);
	return statement_usage(s);
}

/* Leaves the nodes unsorted: sorting after each of many lines for one flow would be quadratic. */
static int flow_add(struct statement *s, struct config_flow *more)
{
	struct config_flow *flow = config_flow(s->config, &more->key);

	if (!flow) {
		if (statement_room(s))
			return -1;
		flow = xmemdup(more, sizeof(*more));
		*more = (struct config_flow){ .key = flow->key };
		HASH_ADD(hh, s->config->flows, key, sizeof(flow->key), flow);
		return 0;
	}
	if (!tree_equal(flow->tree, more->tree)) {
		const char *what = flow->tree ? "a tree" : "a list of nodes";

		if (!s->line)
			return statement_error(s, "it has %s; remove that with `flow del`", what);
		return statement_error(s, "line %u gives it %s; keep one of the two", flow->line,
				       what);
	}
	vec_for_each(id, &more->nodes)
		*vec_push(&flow->nodes) = *id;
	return 0;
}

static int flow_del(struct statement *s, const struct config_flow *less)
{
	struct config_flow *flow = config_flow(s->config, &less->key);
	u32 kept = 0;

	if (!flow || (less->tree && !tree_equal(flow->tree, less->tree)))
		return statement_error(s, "there is no such static flow; see `mrh show config`");
	vec_for_each(id, &less->nodes)
		if (!nodeset_has(&flow->nodes, *id))
			return statement_error(s, "it does not list node %u; see `mrh show config`",
					       *id);
	vec_for_each(id, &flow->nodes)
		if (less->nodes.n && !nodeset_has(&less->nodes, *id))
			flow->nodes.at[kept++] = *id;
	flow->nodes.n = kept;
	if (!kept)
		config_remove_flow(s->config, flow);
	return 0;
}

static int parse_flow(struct statement *s, void *part)
{
	struct config_flow flow = {};
	int result = statement_flow(s, false, &flow) ?: flow_add(s, &flow);

	flow_clear(&flow);
	return result;
}

static int parse_join(struct statement *s, void *part)
{
	struct config_join join = { .line = s->line };
	int i = statement_group(s, 1, &join.key.group) ?: statement_source(s, &join.key);

	if (i < 0)
		return -1;
	if (s->argc != i + 2 || !statement_is(s, i, "on"))
		return statement_usage(s);
	if (statement_iface(s, i + 1, join.iface) || statement_room(s))
		return -1;
	*vec_push(&s->config->joins) = join;
	return 0;
}

/* The route that takes a directed flow to mrh0 would replace the one to the node. */
static int check_destination(const struct config *config, const struct config_flow *flow,
			     struct error *err)
{
	if (!config_node_by_sid(config, &flow->key.group))
		return 0;
	return config_error(config, flow->line, err,
			    "flow %s: that is a SID; use another address that the receivers share",
			    addr_str(&flow->key.group));
}

static int static_check(struct config *config, void *part, struct error *err)
{
	for (struct config_flow *flow = config->flows; flow; flow = flow->hh.next) {
		nodeset_sort(&flow->nodes);
		if (check_destination(config, flow, err))
			return -1;
	}
	vec_for_each(join, &config->joins) {
		const struct config_iface *iface = config_iface(config, join->iface);

		if (strcmp(join->iface, LOCAL_NAME) != 0 &&
		    !(iface && iface->flags & MRH_PORT_EDGE))
			return config_error(
				config, join->line, err,
				"join %s: %s is no edge; name one that an `edge` line has",
				addr_str(&join->key.group), join->iface);
	}
	return 0;
}

void config_print_key(const struct mrh_flow_key *key, FILE *out)
{
	fputs(addr_str(&key->group), out);
	if (!addr_is_any(&key->source))
		fprintf(out, " from %s", addr_str(&key->source));
}

void config_print_flow(const struct config_flow *flow, FILE *out)
{
	char *text = flow->tree ? tree_format(flow->tree) : nodeset_format(&flow->nodes);

	config_print_key(&flow->key, out);
	fprintf(out, " %s %s", flow->tree ? "tree" : "to", text);
	free(text);
}

static void static_print(const struct config *config, const void *part, FILE *out)
{
	for (const struct config_flow *flow = config->flows; flow; flow = flow->hh.next) {
		fputs("flow ", out);
		config_print_flow(flow, out);
		fputc('\n', out);
	}
	vec_for_each(join, &config->joins) {
		fputs("join ", out);
		config_print_key(&join->key, out);
		fprintf(out, " on %s\n", join->iface);
	}
}

static const struct keyword keywords[] = {
	{ "flow", "GROUP [from SOURCE] to NODES|tree TREE", 3, 5, false, parse_flow },
	{ "join", "GROUP [from SOURCE] on INTERFACE", 3, 5, false, parse_join },
	{},
};

const struct config_section static_section = {
	.keywords = keywords,
	.check = static_check,
	.print = static_print,
};

static int statement_edit(struct statement *s, bool add, struct config_flow *edit)
{
	struct config_flow *flow;

	if (statement_flow(s, !add, edit))
		return -1;
	if (!add)
		return flow_del(s, edit);
	if (check_destination(s->config, edit, s->err) || flow_add(s, edit))
		return -1;
	flow = config_flow(s->config, &edit->key);
	nodeset_sort(&flow->nodes);
	return 0;
}

int config_edit_flow(struct config *config, bool add, const char *words, struct mrh_flow_key *key,
		     struct error *err)
{
	char *argv[CONFIG_MAX_WORDS + 1] = { "flow" };
	struct statement s = { .config = config, .keyword = keywords, .argv = argv, .err = err };
	struct config_flow edit = {};
	size_t len;
	char *text = text_decode(words, strlen(words), &len);
	int result;

	s.argc = 1 + text_split(text, argv + 1, CONFIG_MAX_WORDS - 1) ?: 1;
	result = statement_edit(&s, add, &edit);
	*key = edit.key;
	flow_clear(&edit);
	free(text);
	return result;
}
