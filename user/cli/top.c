// SPDX-License-Identifier: GPL-2.0
/* `mrh top`: rates, as the difference between two readings of the agent's totals. */
#include <limits.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cli/cli.h"

#define TOP_USAGE "[-i SECONDS] [-n COUNT]"
#define MIN_INTERVAL 0.1
#define MAX_INTERVAL 3600
#define CLEAR_SCREEN "\033[H\033[2J"

static const struct table {
	const char *name;
	const char *keys[2]; /* the members that tell rows apart; the second may be NULL */
	const char *total;   /* the member that counts packets */
	const char *headings[2];
	bool outlasts_row; /* the total of a row that appears may be an old one */
} tables[] = {
	{ "flows", { "source", "group" }, "packets", { "SOURCE", "GROUP" } },
	{ "neighbors", { "sid", "interface" }, "copies", { "NEIGHBOR", "INTERFACE" }, true },
	{ "drops", { "reason" }, "packets", { "DROP REASON", "" } },
};

struct reading {
	u64 ms;
	json_t *rows[ARRAY_SIZE(tables)]; /* objects, by the row's keys */
};

static const char *row_key(const json_t *row, const struct table *table, int i)
{
	return (table->keys[i] ? json_string_value(json_object_get(row, table->keys[i])) : "") ?:
												 "";
}

/* Files the rows of each table that @reply has. */
static void reading_add(struct reading *reading, const json_t *reply)
{
	for (size_t t = 0; t < ARRAY_SIZE(tables); t++) {
		json_t *row;
		size_t i;

		json_array_foreach(json_object_get(reply, tables[t].name), i, row) {
			char key[128];

			snprintf(key, sizeof(key), "%s %s", row_key(row, &tables[t], 0),
				 row_key(row, &tables[t], 1));
			json_object_set(reading->rows[t], key, row);
		}
	}
}

static int reading_add_drops(struct reading *reading, struct error *err)
{
	json_t *counters = cli_request(2, (char *[]){ "show", "counters" }, err), *drops, *value;
	const char *name;

	if (!counters)
		return -1;
	drops = json_pack("{s[]}", "drops");
	json_object_foreach(counters, name, value) {
		if (strstr(name, "drop_"))
			json_array_append_new(
				json_object_get(drops, "drops"),
				json_pack("{ss sO}", "reason", name, "packets", value));
	}
	reading_add(reading, drops);
	json_decref(drops);
	json_decref(counters);
	return 0;
}

static int reading_take(struct reading *reading, struct error *err)
{
	json_int_t next = 0;

	reading->ms = clock_ms();
	for (size_t t = 0; t < ARRAY_SIZE(tables); t++)
		reading->rows[t] = json_object();
	do {
		char first[24];
		json_t *page;

		snprintf(first, sizeof(first), "%lld", next);
		page = cli_request(3, (char *[]){ "show", "traffic", first }, err);
		if (!page)
			return -1;
		reading_add(reading, page);
		next = json_integer_value(json_object_get(page, "next"));
		json_decref(page);
	} while (next);
	return reading_add_drops(reading, err);
}

static void reading_free(struct reading *reading)
{
	for (size_t t = 0; t < ARRAY_SIZE(tables); t++)
		json_decref(reading->rows[t]);
}

/* A total that fell belongs to an entry that was made anew. */
static json_int_t growth(const json_t *before, const json_t *after, const char *key)
{
	json_int_t old = json_integer_value(json_object_get(before, key));
	json_int_t new = json_integer_value(json_object_get(after, key));

	return new >= old ? new - old : new;
}

static double number_of(const json_t *row, const char *key)
{
	return json_number_value(json_object_get(row, key));
}

static int rate_cmp(const void *a, const void *b)
{
	return cmp_int(number_of(*(json_t *const *)b, "packets_per_s"),
		       number_of(*(json_t *const *)a, "packets_per_s"));
}

/* The rows of table @t that moved, the busiest first, each with its rates added. */
static json_t *rates_of(const struct reading *before, const struct reading *after, size_t t,
			double seconds)
{
	json_t *rates = json_array(), *row;
	VEC(json_t *) moved = {};
	const char *key;

	json_object_foreach(after->rows[t], key, row) {
		const json_t *old = json_object_get(before->rows[t], key);
		json_int_t packets = growth(old, row, tables[t].total);

		if (!packets || (!old && tables[t].outlasts_row))
			continue;
		json_object_set_new(row, "packets_per_s", json_real(packets / seconds));
		if (json_object_get(row, "bytes"))
			json_object_set_new(row, "bits_per_s",
					    json_real(growth(old, row, "bytes") * 8.0 / seconds));
		*vec_push(&moved) = row;
	}
	vec_sort(&moved, rate_cmp);
	vec_for_each(each, &moved)
		json_array_append(rates, *each);
	vec_free(&moved);
	return rates;
}

static void print_rate(double rate)
{
	const char *prefix = " kMGT";

	for (; rate >= 999.95 && prefix[1]; prefix++)
		rate /= 1000;
	printf(" %9.1f%c", rate, *prefix);
}

static void table_print(const struct table *table, const json_t *rows, size_t room)
{
	size_t shown = min(json_array_size(rows), room);
	bool bits = table == &tables[0];
	int width[2] = { 22, 22 };

	for (size_t i = 0; i < shown * 2; i++)
		width[i % 2] = max(width[i % 2],
				   (int)strlen(row_key(json_array_get(rows, i / 2), table, i % 2)));
	printf("%-*s %-*s %11s %10s%s\n", width[0], table->headings[0], width[1],
	       table->headings[1], "TOTAL", "PACKETS/S", bits ? "      BIT/S" : "");
	for (size_t i = 0; i < shown; i++) {
		const json_t *row = json_array_get(rows, i);

		printf("%-*s %-*s %11.0f", width[0], row_key(row, table, 0), width[1],
		       row_key(row, table, 1), number_of(row, table->total));
		print_rate(number_of(row, "packets_per_s"));
		if (bits)
			print_rate(number_of(row, "bits_per_s"));
		putchar('\n');
	}
	if (shown < json_array_size(rows))
		printf("and %zu more\n", json_array_size(rows) - shown);
	putchar('\n');
}

/* On a terminal, the later tables get a third of the lines each at most, and flows the rest. */
static void frame_print(const json_t *frame)
{
	size_t room[ARRAY_SIZE(tables)] = { SIZE_MAX, SIZE_MAX, SIZE_MAX };
	struct winsize window;

	if (!ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) && window.ws_row) {
		size_t lines = max(window.ws_row - 10, 3);

		room[0] = lines;
		for (size_t t = 1; t < ARRAY_SIZE(tables); t++) {
			room[t] = min(json_array_size(json_object_get(frame, tables[t].name)),
				      lines / 3);
			room[0] -= room[t];
		}
		fputs(CLEAR_SCREEN, stdout);
	}
	for (size_t t = 0; t < ARRAY_SIZE(tables); t++)
		table_print(&tables[t], json_object_get(frame, tables[t].name), room[t]);
}

static void frame_show(const struct reading *before, const struct reading *after)
{
	double seconds = max(after->ms - before->ms, 1) / 1000.0;
	json_t *frame = json_pack("{sf}", "seconds", seconds);

	for (size_t t = 0; t < ARRAY_SIZE(tables); t++)
		json_object_set_new(frame, tables[t].name, rates_of(before, after, t, seconds));
	if (cli_json) {
		json_dumpf(frame, stdout, JSON_REAL_PRECISION(12));
		putchar('\n');
	} else {
		frame_print(frame);
	}
	json_decref(frame);
}

static bool options_parse(int argc, char **argv, double *interval, long *count)
{
	for (; argc >= 2; argc -= 2, argv += 2) {
		char *end = argv[1];

		if (!strcmp(argv[0], "-i"))
			*interval = strtod(argv[1], &end);
		else if (!strcmp(argv[0], "-n"))
			*count = strtol(argv[1], &end, 10);
		if (end == argv[1] || *end)
			return false;
	}
	return !argc && *count > 0 && *interval >= MIN_INTERVAL && *interval <= MAX_INTERVAL;
}

static int top_run(int argc, char **argv)
{
	struct reading before, after;
	long count = LONG_MAX;
	double interval = 1;
	struct error err;
	int failed;

	if (!options_parse(argc, argv, &interval, &count)) {
		log_error("usage: mrh [-j] top " TOP_USAGE ", with %g to %d seconds", MIN_INTERVAL,
			  MAX_INTERVAL);
		return EXIT_USAGE;
	}
	failed = reading_take(&before, &err);
	while (!failed && count--) {
		usleep(interval * 1e6);
		failed = reading_take(&after, &err);
		if (!failed)
			frame_show(&before, &after);
		if (fflush(stdout))
			failed = error_set(&err, "cannot write the output");
		reading_free(&before);
		before = after;
	}
	reading_free(&before);
	if (failed)
		log_error("%s", err.text);
	return !!failed;
}

static const struct verb top = {
	.name = "top",
	.usage = TOP_USAGE,
	.help = "live rates per flow, neighbor and drop reason",
	.run = top_run,
};
REGISTER(verb, top);
