// SPDX-License-Identifier: GPL-2.0
/* `mrh show tree`: draws the agent's reply (diagnosis/branches.c), as text or for Graphviz. */
#include <stdio.h>

#include "cli/cli.h"
#include "lib/nodeset.h"

#define TREE_USAGE "GROUP [from SOURCE] [--dot]"

/* What both drawings are made from. */
struct shape {
	char *label;
	const char *link; /* the interface that leads there, or NULL */
	bool receives, vague;
	VEC(struct shape) children;
};

static const char *string_of(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

__printf(2, 3) static struct shape *shape_add(struct shape *parent, const char *format, ...)
{
	struct shape *child = vec_push(&parent->children);
	va_list args;

	va_start(args, format);
	if (vasprintf(&child->label, format, args) < 0)
		exit(1);
	va_end(args);
	return child;
}

static void shape_free(struct shape *shape)
{
	vec_for_each(child, &shape->children)
		shape_free(child);
	vec_free(&shape->children);
	free(shape->label);
}

/* NULL if there are no @ids. */
static struct shape *shape_add_nodes(struct shape *parent, const json_t *ids, const char *remark)
{
	struct nodeset nodes = {};
	struct shape *child;
	char *text;

	for (size_t i = 0; i < json_array_size(ids); i++)
		*vec_push(&nodes) = json_integer_value(json_array_get(ids, i));
	if (!nodes.n)
		return NULL;
	nodeset_sort(&nodes);
	text = nodeset_format(&nodes);
	child = shape_add(parent, "node%s %s%s", nodes.n > 1 ? "s" : "", text, remark);
	child->vague = true;
	free(text);
	vec_free(&nodes);
	return child;
}

static void shape_add_branches(struct shape *parent, const json_t *branches)
{
	const json_t *branch;
	size_t i;

	json_array_foreach(branches, i, branch) {
		json_int_t id = json_integer_value(json_object_get(branch, "node"));
		struct shape *beyond,
			*child = id ? shape_add(parent, "node %lld", id) :
				      shape_add(parent, "%s", string_of(branch, "sid"));

		child->link = string_of(branch, "interface");
		child->receives = json_is_true(json_object_get(branch, "receives"));
		shape_add_branches(child, json_object_get(branch, "branches"));
		beyond = shape_add_nodes(child, json_object_get(branch, "beyond"), "");
		if (beyond)
			beyond->receives = true;
	}
}

static void shape_add_tree(struct shape *forest, const json_t *tree, json_int_t node)
{
	struct shape *root =
		shape_add(forest, "(%s, %s) from node %lld, %s", string_of(tree, "source"),
			  string_of(tree, "group"), node, string_of(tree, "subtype"));
	const json_t *output;
	size_t i;

	json_array_foreach(json_object_get(tree, "outputs"), i, output)
		shape_add(root, "%s", json_string_value(output))->receives = true;
	shape_add_branches(root, json_object_get(tree, "branches"));
	shape_add_nodes(root, json_object_get(tree, "unreachable"), ": no route");
}

/* An ancestor of the line being drawn, and whether its own line goes on below. */
struct indent {
	const struct indent *parent;
	bool continues;
};

static void indent_draw(const struct indent *indent)
{
	if (!indent)
		return;
	indent_draw(indent->parent);
	fputs(indent->continues ? "|   " : "    ", stdout);
}

static void text_draw(const struct shape *shape, const struct indent *indent)
{
	printf("%s%s%s%s\n", shape->label, shape->link ? " by " : "", shape->link ?: "",
	       shape->receives ? " *" : "");
	vec_for_each(child, &shape->children) {
		struct indent next = { indent, child + 1 < shape->children.at + shape->children.n };

		indent_draw(indent);
		printf("%c%s ", next.continues ? '|' : '`', child->vague ? ".." : "--");
		text_draw(child, &next);
	}
}

static void dot_label(const char *text)
{
	fputs("label=\"", stdout);
	for (; *text; text++)
		printf("%s%c", strchr("\"\\", *text) ? "\\" : "", *text);
	putchar('"');
}

static void dot_draw(const struct shape *shape, u32 *serial)
{
	u32 self = (*serial)++;

	printf("\tv%u [", self);
	dot_label(shape->label);
	puts(shape->receives ? ", peripheries=2];" : "];");
	vec_for_each(child, &shape->children) {
		printf("\tv%u -> v%u [", self, *serial);
		dot_label(child->link ?: "");
		puts(child->vague ? ", style=dashed];" : "];");
		dot_draw(child, serial);
	}
}

static void reply_draw(const json_t *reply, bool dot)
{
	struct shape forest = {};
	const json_t *tree;
	u32 serial = 0;
	size_t i;

	json_array_foreach(json_object_get(reply, "trees"), i, tree)
		shape_add_tree(&forest, tree, json_integer_value(json_object_get(reply, "node")));
	if (dot)
		puts("digraph mrh {\n\tnode [shape=box];");
	vec_for_each(root, &forest.children) {
		if (dot)
			dot_draw(root, &serial);
		else
			text_draw(root, NULL);
	}
	if (dot)
		puts("}");
	else
		puts(forest.children.n ? "\n* receives    .. by a way that the node above chooses" :
					 "it goes nowhere from this node");
	if (json_object_get(reply, "more_sources"))
		log_warn("the group has more sources; name one with `from SOURCE`");
	shape_free(&forest);
}

static int show_tree_run(int argc, char **argv)
{
	char *words[5] = { "show", "tree" };
	struct error err;
	bool dot = false;
	json_t *reply;
	size_t n = 2;

	for (int i = 0; i < argc; i++) {
		if (!strcmp(argv[i], "--dot"))
			dot = true;
		else if (n++ < ARRAY_SIZE(words))
			words[n - 1] = argv[i];
	}
	if ((n != 3 && n != 5) || (dot && cli_json)) {
		log_error("usage: mrh show tree " TREE_USAGE);
		return EXIT_USAGE;
	}
	reply = cli_request(n, words, &err);
	if (!reply) {
		log_error("%s", err.text);
		return 1;
	}
	if (cli_json)
		cli_print(reply);
	else
		reply_draw(reply, dot);
	json_decref(reply);
	return 0;
}

static const struct verb show_tree = {
	.name = "show tree",
	.usage = TREE_USAGE,
	.help = "draw where a group goes from here",
	.run = show_tree_run,
};
REGISTER(verb, show_tree);
