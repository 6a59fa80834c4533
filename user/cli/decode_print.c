// SPDX-License-Identifier: GPL-2.0
/* A decoded packet as text. It has the words of the JSON form, so one page explains both. */
#include "cli/decode.h"

static bool is_nested(const json_t *value)
{
	return json_is_object(value) || json_is_object(json_array_get(value, 0));
}

static void print_scalar(FILE *to, const json_t *value)
{
	if (json_is_string(value))
		fputs(json_string_value(value), to);
	else
		json_dumpf(value, to, JSON_ENCODE_ANY);
}

/* Runs of numbers are written as in the configuration: 2,3,7-9. */
static void print_list(FILE *to, const json_t *list)
{
	for (size_t i = 0, last; i < json_array_size(list); i = last + 1) {
		json_int_t first = json_integer_value(json_array_get(list, i));

		for (last = i; first && json_integer_value(json_array_get(list, last + 1)) ==
						first + (json_int_t)(last + 1 - i);)
			last++;
		if (last < i + 2)
			last = i;
		fputc(i ? ',' : ' ', to);
		print_scalar(to, json_array_get(list, i));
		if (last > i)
			fprintf(to, "-%lld", first + (json_int_t)(last - i));
	}
}

/* The plain members, but for false flags and empty lists. A type speaks for itself. */
static void print_members(FILE *to, json_t *object)
{
	const char *key;
	json_t *value;

	json_object_foreach(object, key, value) {
		if (is_nested(value) || json_is_false(value) ||
		    (json_is_array(value) && !json_array_size(value)))
			continue;
		if (!json_is_string(value) ||
		    (strcmp(key, "type") != 0 && strcmp(key, "subtype") != 0))
			fprintf(to, " %s", key);
		if (json_is_array(value)) {
			print_list(to, value);
		} else if (!json_is_true(value)) {
			fputc(' ', to);
			print_scalar(to, value);
		}
	}
}

static void print_nested(FILE *to, const char *name, json_t *value, int depth)
{
	const char *key;
	json_t *member;
	size_t i;

	if (json_is_array(value)) {
		json_array_foreach(value, i, member)
			print_nested(to, name, member, depth);
		return;
	}
	if (depth) {
		/* A list is named in the plural, and this is one item of it. */
		int len = strlen(name) - (name[strlen(name) - 1] == 's');

		fprintf(to, "%*s%.*s:", depth * 4, "", len, name);
		print_members(to, value);
		fputc('\n', to);
	}
	json_object_foreach(value, key, member) {
		if (is_nested(member))
			print_nested(to, key, member, depth + 1);
	}
}

static const char *text_of(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key));
}

void decode_print(FILE *to, json_t *packet)
{
	static const char *const protocols[][2] = {
		{ "mrh", "MRH" }, { "pim", "PIM" }, { "igmp", "IGMP" }, { "mld", "MLD" }
	};
	json_t *fields = NULL;

	fprintf(to, "%lld %s", json_integer_value(json_object_get(packet, "frame")),
		text_of(packet, "time"));
	if (text_of(packet, "source"))
		fprintf(to, " %s > %s", text_of(packet, "source"), text_of(packet, "destination"));
	for (size_t i = 0; !fields && i < ARRAY_SIZE(protocols); i++) {
		fields = json_object_get(packet, protocols[i][0]);
		if (fields)
			fprintf(to, " %s", protocols[i][1]);
	}
	if (fields)
		print_members(to, fields);
	else
		fputs(" other", to);
	if (text_of(packet, "error"))
		fprintf(to, " [%s%s]", text_of(packet, "error"),
			json_object_get(packet, "captured") ? "; the capture cut it short" : "");
	fputc('\n', to);
	if (fields)
		print_nested(to, "", fields, 0);
	if (json_object_get(packet, "asserts"))
		print_nested(to, "asserts", json_object_get(packet, "asserts"), 1);
}
