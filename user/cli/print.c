// SPDX-License-Identifier: GPL-2.0
/* Prints any reply for people: plain members as "name: value", and lists of objects as tables. */
#include <ctype.h>

#include "cli/cli.h"
#include "lib/nodeset.h"

#define COLUMN_GAP 2
#define MAX_COLUMN_WIDTH 48 /* a longer cell pushes only its own row out of line */

bool cli_json;

struct column {
	const char *key;
	size_t width;
	bool used, text; /* an empty column is left out, and one of numbers is flush right */
};

struct table {
	VEC(struct column) columns;
};

/* Node ids read best as ranges. Returns false for any other list. */
static bool write_ids(const json_t *list, FILE *out)
{
	struct nodeset ids = {};
	const json_t *item;
	char *text = NULL;
	size_t i;

	json_array_foreach(list, i, item) {
		json_int_t id = json_integer_value(item);

		if (id <= (ids.n ? ids.at[ids.n - 1] : 0) || id > UINT16_MAX)
			break;
		*vec_push(&ids) = id;
	}
	if (ids.n == json_array_size(list)) {
		text = nodeset_format(&ids);
		fputs(text, out);
	}
	i = ids.n;
	vec_free(&ids);
	free(text);
	return i == json_array_size(list);
}

static void write_value(const json_t *value, FILE *out)
{
	const json_t *item;
	const char *key;
	size_t i = 0;

	if (json_is_string(value)) {
		fputs(json_string_value(value), out);
	} else if (json_is_integer(value)) {
		fprintf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
	} else if (json_is_real(value)) {
		fprintf(out, "%.3f", json_real_value(value));
	} else if (json_is_boolean(value)) {
		fputs(json_is_true(value) ? "yes" : "no", out);
	} else if (json_is_object(value)) {
		json_object_foreach((json_t *)value, key, item) {
			fprintf(out, "%s%s=", i++ ? " " : "", key);
			write_value(item, out);
		}
	} else if (json_is_array(value) && !write_ids(value, out)) {
		json_array_foreach(value, i, item) {
			fputs(i ? "," : "", out);
			write_value(item, out);
		}
	}
}

/* The caller frees the text, which is safe for a terminal. */
static char *value_text(const json_t *value)
{
	char *text = NULL;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	write_value(value, out);
	fclose(out);
	return text_clean(text);
}

static size_t text_width(const char *text)
{
	size_t width = 0;

	for (; *text; text++)
		width += (*text & 0xc0) != 0x80;
	return width;
}

static struct column *table_column(struct table *table, const char *key)
{
	struct column *added;

	vec_for_each(column, &table->columns)
		if (!strcmp(column->key, key))
			return column;
	added = vec_push(&table->columns);
	*added = (struct column){ key, text_width(key) };
	return added;
}

static void table_measure(struct table *table, const json_t *row)
{
	const json_t *value;
	const char *key;

	json_object_foreach((json_t *)row, key, value) {
		struct column *column = table_column(table, key);
		char *text = value_text(value);
		size_t width = min(text_width(text), MAX_COLUMN_WIDTH);

		column->width = max(column->width, width);
		column->used |= !!*text;
		column->text |= *text && !json_is_number(value);
		free(text);
	}
}

static char *heading_text(const char *key)
{
	char *text = text_clean(xmemdup(key, strlen(key) + 1));

	for (char *c = text; *c; c++)
		*c = toupper((u8)*c);
	return text;
}

/* With no @row, the headings. Blanks are owed, not written, so that no line ends in any. */
static void table_print_row(const struct table *table, const json_t *row)
{
	int owed = 0;

	vec_for_each(column, &table->columns) {
		char *text;
		int spare;

		if (!column->used)
			continue;
		text = row ? value_text(json_object_get(row, column->key)) :
			     heading_text(column->key);
		spare = max((int)column->width - (int)max(text_width(text), 1), 0);
		printf("%*s%s", owed + (column->text ? 0 : spare), "", *text ? text : "-");
		owed = COLUMN_GAP + (column->text ? spare : 0);
		free(text);
	}
	putchar('\n');
}

static void print_table(const json_t *rows)
{
	struct table table = {};
	const json_t *row;
	size_t i;

	json_array_foreach(rows, i, row)
		table_measure(&table, row);
	table_print_row(&table, NULL);
	json_array_foreach(rows, i, row)
		table_print_row(&table, row);
	vec_free(&table.columns);
}

static void print_value(const char *key, const json_t *value)
{
	char *text = value_text(value);

	if (key)
		printf("%s: %s\n", key, *text ? text : json_is_array(value) ? "none" : "-");
	else
		puts(text);
	free(text);
}

static bool is_table(const json_t *value)
{
	return json_is_object(json_array_get(value, 0));
}

static void print_members(const json_t *reply)
{
	size_t tables = 0, printed = 0;
	bool after_table = false;
	const json_t *value;
	const char *key;

	json_object_foreach((json_t *)reply, key, value)
		tables += is_table(value);
	json_object_foreach((json_t *)reply, key, value) {
		if (printed++ && (after_table || is_table(value)))
			putchar('\n');
		after_table = is_table(value);
		if (after_table && tables > 1)
			printf("%s:\n", key);
		if (after_table)
			print_table(value);
		else
			print_value(key, value);
	}
}

void cli_print(const json_t *reply)
{
	const json_t *first = json_object_iter_value(json_object_iter((json_t *)reply)), *line;
	size_t i;

	if (cli_json) {
		json_dumpf(reply, stdout, JSON_COMPACT | JSON_ENCODE_ANY);
		putchar('\n');
	} else if (json_object_size(reply) == 1 && json_is_string(json_array_get(first, 0))) {
		/* Nothing but lines of text, such as a configuration. */
		json_array_foreach(first, i, line)
			print_value(NULL, line);
	} else {
		print_members(reply);
	}
}
