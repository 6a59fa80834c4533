// SPDX-License-Identifier: GPL-2.0
/* mrh ping and mrh trace. The agent sends the probes and times the replies. */
#include <stdio.h>
#include <unistd.h>

#include "cli/cli.h"
#include "lib/nodeset.h"

#define DEFAULT_WAIT_S 2
#define MAX_WAIT_S 60
#define POLL_US 5000

struct probe_args {
	const char *nodes;
	u32 wait_ms;
};

static bool parse_args(int argc, char **argv, struct probe_args *args)
{
	*args = (struct probe_args){ .wait_ms = DEFAULT_WAIT_S * 1000 };
	for (int i = 0; i < argc; i++) {
		double seconds;
		char *end;

		if (strcmp(argv[i], "-w") != 0) {
			if (args->nodes)
				return false;
			args->nodes = argv[i];
			continue;
		}
		if (++i == argc)
			return false;
		seconds = strtod(argv[i], &end);
		if (*end || !(seconds > 0 && seconds <= MAX_WAIT_S))
			return false;
		args->wait_ms = seconds * 1000;
	}
	return args->nodes;
}

static int usage(const char *words)
{
	fprintf(stderr, "usage: mrh %s [-w SECONDS], which waits up to %d\n", words, MAX_WAIT_S);
	return EXIT_USAGE;
}

static json_int_t number(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

static size_t length(const json_t *object, const char *key)
{
	return json_array_size(json_object_get(object, key));
}

/* Returns the probe's "nodes", "no_route" and "replies", or NULL after saying why not. */
static json_t *probe(const char *nodes, const char *target, u32 wait_ms)
{
	char id[24];
	char *send[] = { "probe", "send", (char *)nodes, (char *)target };
	char *read[] = { "probe", "read", id };
	u64 deadline = clock_ms() + wait_ms;
	struct error err;
	json_t *result = cli_request(target ? 4 : 3, send, &err);

	snprintf(id, sizeof(id), "%lld", number(result, "probe"));
	while (result) {
		bool late = clock_ms() >= deadline;
		json_t *replies = cli_request(ARRAY_SIZE(read), read, &err);

		if (!replies)
			break;
		json_object_update(result, replies);
		json_decref(replies);
		if (late || length(result, "replies") + length(result, "no_route") >=
				    length(result, "nodes"))
			return result;
		usleep(POLL_US);
	}
	json_decref(result);
	fprintf(stderr, "%s\n", err.text);
	return NULL;
}

/* The ids in a list of numbers, or of replies. */
static struct nodeset ids_of(const json_t *result, const char *key)
{
	struct nodeset ids = {};
	const json_t *item;
	size_t i;

	json_array_foreach(json_object_get(result, key), i, item)
		*vec_push(&ids) =
			json_is_object(item) ? number(item, "node") : json_integer_value(item);
	nodeset_sort(&ids);
	return ids;
}

static json_t *silent_nodes(const json_t *result)
{
	struct nodeset asked = ids_of(result, "nodes"), answered = ids_of(result, "replies");
	struct nodeset unroutable = ids_of(result, "no_route");
	json_t *silent = json_array();

	vec_for_each(id, &asked)
		if (!nodeset_has(&answered, *id) && !nodeset_has(&unroutable, *id))
			json_array_append_new(silent, json_integer(*id));
	vec_free(&asked);
	vec_free(&answered);
	vec_free(&unroutable);
	return silent;
}

static void print_missing(const json_t *result, const char *key, const char *words)
{
	struct nodeset ids = ids_of(result, key);
	char *text = nodeset_format(&ids);

	if (ids.n)
		printf("%s node%s %s\n", words, ids.n > 1 ? "s" : "", text);
	free(text);
	vec_free(&ids);
}

static void print_reply(const json_t *reply)
{
	json_int_t hops = number(reply, "hops");

	printf("node %lld: ", number(reply, "node"));
	if (!json_object_get(reply, "time_us"))
		printf("no reply\n");
	else if (!hops)
		printf("this node\n");
	else
		printf("%.3f ms, %lld hop%s\n", number(reply, "time_us") / 1000.0, hops,
		       hops > 1 ? "s" : "");
}

static void print_ping(const json_t *result)
{
	const json_t *reply;
	size_t i;

	json_array_foreach(json_object_get(result, "replies"), i, reply)
		print_reply(reply);
	print_missing(result, "no_route", "no route to");
	print_missing(result, "no_reply", "no reply from");
	printf("%zu of %zu answered\n", length(result, "replies"), length(result, "nodes"));
}

static int run_ping(int argc, char **argv)
{
	struct probe_args args;
	json_t *result, *reply;
	bool complete;
	size_t i;

	if (!parse_args(argc, argv, &args))
		return usage("ping NODES|all");
	result = probe(args.nodes, NULL, args.wait_ms);
	if (!result)
		return EXIT_FAILURE;
	json_object_del(result, "probe");
	json_object_set_new(result, "no_reply", silent_nodes(result));
	json_array_foreach(json_object_get(result, "replies"), i, reply)
		json_object_del(reply, "ways");
	if (cli_json)
		cli_print(result);
	else
		print_ping(result);
	complete = length(result, "replies") == length(result, "nodes");
	json_decref(result);
	return complete ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct verb ping_verb = {
	"ping",
	"NODES|all [-w SECONDS]",
	"send one packet to some nodes, and time each reply",
	run_ping,
};
REGISTER(verb, ping_verb);

static void print_step(const json_t *step, json_int_t target)
{
	const json_t *way;
	size_t i;

	print_reply(step);
	json_array_foreach(json_object_get(step, "ways"), i, way) {
		if (number(way, "via"))
			printf("  to node %lld", number(way, "via"));
		else
			printf("  to a SID that is no node's");
		printf(" on %s by %s%s\n", json_string_value(json_object_get(way, "interface")),
		       json_string_value(json_object_get(way, "gateway")),
		       json_is_true(json_object_get(way, "adjacent")) ? "" : ", a plain router");
	}
	if (json_object_get(step, "ways") && !length(step, "ways") &&
	    number(step, "node") != target)
		printf("  no route to node %lld\n", target);
	fflush(stdout);
}

static void enqueue(struct nodeset *queue, u16 id)
{
	vec_for_each(queued, queue)
		if (*queued == id)
			return;
	if (id)
		*vec_push(queue) = id;
}

/* Asks @node for its ways to the target. A node that does not reply gives a step without any. */
static json_t *trace_step(const char *node, const struct probe_args *args)
{
	json_t *result = probe(node, args->nodes, args->wait_ms), *step;

	if (!result)
		return NULL;
	step = json_incref(json_array_get(json_object_get(result, "replies"), 0));
	step = step  ?:
		       json_pack("{sO}", "node",
				 json_array_get(json_object_get(result, "nodes"), 0));
	json_decref(result);
	return step;
}

/* Follows every equal-cost way, asking each node once and the target last. Returns the steps. */
static json_t *trace(const struct probe_args *args, u16 target)
{
	json_t *steps = json_array(), *step;
	struct nodeset queue = {};
	char node[8] = "self";

	for (u32 next = 1; (step = trace_step(node, args)); next++) {
		const json_t *way;
		size_t i;

		json_array_append_new(steps, step);
		if (!cli_json)
			print_step(step, target);
		if (number(step, "node") == target)
			break;
		enqueue(&queue, number(step, "node"));
		json_array_foreach(json_object_get(step, "ways"), i, way)
			if (number(way, "via") != target)
				enqueue(&queue, number(way, "via"));
		snprintf(node, sizeof(node), "%u", next < queue.n ? queue.at[next] : target);
	}
	vec_free(&queue);
	if (step)
		return steps;
	json_decref(steps);
	return NULL;
}

static int run_trace(int argc, char **argv)
{
	struct probe_args args;
	json_t *steps, *result;
	const char *end;
	bool reached;
	u16 target;

	if (!parse_args(argc, argv, &args))
		return usage("trace NODE");
	end = args.nodes;
	target = node_id_scan(&end);
	steps = trace(&args, target);
	if (!steps)
		return EXIT_FAILURE;
	reached = json_object_get(json_array_get(steps, json_array_size(steps) - 1), "time_us");
	result = json_pack("{si sb so}", "target", target, "reached", reached, "path", steps);
	if (cli_json)
		cli_print(result);
	json_decref(result);
	return reached ? EXIT_SUCCESS : EXIT_FAILURE;
}

static const struct verb trace_verb = {
	"trace",
	"NODE [-w SECONDS]",
	"show the nodes that replicate a packet on its way to a node",
	run_trace,
};
REGISTER(verb, trace_verb);
