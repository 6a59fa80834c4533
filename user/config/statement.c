// SPDX-License-Identifier: GPL-2.0
/* Readers for the words of a line, and errors that say where it is. */
#include <stdarg.h>

#include "config/core.h"
#include "lib/reserved.h"

void *config_part(const struct config *config, const struct config_section *section)
{
	vec_for_each(part, &config->parts)
		if (part->section == section)
			return part->data;
	return NULL;
}

int config_error(const struct config *config, u32 line, struct error *err, const char *format, ...)
{
	char text[sizeof(err->text)];
	size_t len = strlen(config->file);
	/* A long path must not push out the message. */
	const char *file = config->file + (len > 200 ? len - 200 : 0);
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	if (!line)
		return error_set(err, "%s", text);
	return error_set(err, "%s:%u: %s", file, line, text);
}

int statement_error(struct statement *s, const char *format, ...)
{
	char text[sizeof(s->err->text)];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	return config_error(s->config, s->line, s->err, "%.40s%s%.50s: %s", s->argv[0],
			    s->argc > 1 ? " " : "", s->argc > 1 ? s->argv[1] : "", text);
}

int statement_usage(struct statement *s)
{
	return statement_error(s, "write `%s %s`", s->keyword->name, s->keyword->usage ?: "");
}

bool statement_is(const struct statement *s, int i, const char *word)
{
	return i < s->argc && !strcasecmp(s->argv[i], word);
}

int statement_number(struct statement *s, int i, u32 min, u32 max, u32 *value)
{
	unsigned long long number;

	if (i >= s->argc)
		return statement_usage(s);
	number = strtoull(s->argv[i], NULL, 10);
	if (s->argv[i][strspn(s->argv[i], "0123456789")] || number < min || number > max)
		return statement_error(s, "write a number from %u to %u, not \"%.50s\"", min, max,
				       s->argv[i]);
	*value = number;
	return 0;
}

int statement_switch(struct statement *s, int i, bool *on)
{
	if (!statement_is(s, i, "on") && !statement_is(s, i, "off"))
		return statement_usage(s);
	*on = statement_is(s, i, "on");
	return 0;
}

int statement_addr(struct statement *s, int i, struct addr *addr)
{
	struct prefix prefix;

	if (i >= s->argc)
		return statement_usage(s);
	if (!prefix_parse(s->argv[i], &prefix) || prefix.len != 128)
		return statement_error(s, "\"%.50s\" is no address; write one %s", s->argv[i],
				       strchr(s->argv[i], '/') ? "without a prefix length" :
								 "as in 2001:db8::1 or 192.0.2.1");
	*addr = prefix.addr;
	return 0;
}

int statement_prefix(struct statement *s, int i, struct prefix *prefix)
{
	if (i >= s->argc)
		return statement_usage(s);
	if (!prefix_parse(s->argv[i], prefix))
		return statement_error(
			s,
			"\"%.50s\" is no prefix; write one as in 239.0.0.0/8, with no bits set past its length",
			s->argv[i]);
	return 0;
}

int statement_group(struct statement *s, int i, struct addr *group)
{
	if (statement_addr(s, i, group))
		return -1;
	if (!addr_is_multicast(group))
		return statement_error(s, "%s is no group; use one in 224.0.0.0/4 or ff00::/8",
				       addr_str(group));
	if (addr_is_link_group(group))
		return statement_error(
			s, "link-local groups are never forwarded; use a wider scope, such as %s",
			addr_is_v4(group) ? "239.1.1.1" : "ff05::5");
	if (addr_is_reserved(group))
		return statement_error(s, "the nodes themselves use %s; choose another group",
				       RESERVED_PREFIX);
	return 0;
}

/* As the kernel's dev_valid_name(), but for the comma, which makes a list. */
int statement_iface(struct statement *s, int i, char name[IF_NAMESIZE])
{
	const char *word;

	if (i >= s->argc)
		return statement_usage(s);
	word = s->argv[i];
	if (!*word || strlen(word) >= IF_NAMESIZE || strpbrk(word, "/:,()") || !strcmp(word, ".") ||
	    !strcmp(word, ".."))
		return statement_error(
			s, "\"%.50s\" is no interface name; write it as `ip link` shows it", word);
	strscpy(name, word, IF_NAMESIZE);
	return 0;
}
