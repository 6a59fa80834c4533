// SPDX-License-Identifier: GPL-2.0
/* Reads a file line by line, and hands each line to the section that knows its first word. */
#include "config/core.h"
#include "config/text.h"

#define READ_CHUNK 65536

/* The line of a keyword that may appear once. */
struct config_setting {
	const struct keyword *keyword;
	char *words;
	u32 line;
};

static void config_add_part(struct config *config, const struct config_section *section)
{
	void *data = xzalloc(section->size);

	*vec_push(&config->parts) = (struct config_part){ section, data };
	if (section->init)
		section->init(data);
}

static struct config *config_new(const char *name)
{
	struct config *config = xzalloc(sizeof(*config));

	config->file = xmemdup(name, strlen(name) + 1);
	config->bsl = MRH_DEFAULT_BSL;
	config->type_bitstring = MRH_TYPE_BITSTRING;
	config->type_steering = MRH_TYPE_STEERING;
	/* These come first, so that a protocol's check finds the nodes in order. */
	config_add_part(config, &topology_section);
	config_add_part(config, &static_section);
	for_each_registered(config_section, section)
		config_add_part(config, section);
	return config;
}

static int statement_run_once(struct statement *s, void *part)
{
	char *words = words_join(s->argc - 1, s->argv + 1);

	vec_for_each(setting, &s->config->settings) {
		bool differs;

		if (setting->keyword != s->keyword)
			continue;
		/* Capitals matter in a path only. */
		differs = (strchr(words, '/') ? strcmp : strcasecmp)(words, setting->words) != 0;
		free(words);
		if (differs)
			return statement_error(s, "line %u says `%s %.50s`; keep one of the two",
					       setting->line, s->keyword->name, setting->words);
		return 0;
	}
	*vec_push(&s->config->settings) = (struct config_setting){ s->keyword, words, s->line };
	return s->keyword->parse(s, part);
}

static int statement_unknown(struct statement *s)
{
	char known[sizeof(s->err->text)] = "";
	size_t len = 0;

	vec_for_each(part, &s->config->parts)
		for (const struct keyword *k = part->section->keywords; k->name; k++)
			if (len < sizeof(known))
				len += snprintf(known + len, sizeof(known) - len, "%s%s",
						len ? ", " : "", k->name);
	return config_error(s->config, s->line, s->err, "unknown word \"%.40s\"; use one of %s",
			    s->argv[0], known);
}

static int statement_run(struct statement *s)
{
	vec_for_each(part, &s->config->parts) {
		for (const struct keyword *k = part->section->keywords; k->name; k++) {
			if (!statement_is(s, 0, k->name))
				continue;
			s->keyword = k;
			if (s->argc - 1 < k->min_args || s->argc - 1 > k->max_args)
				return statement_usage(s);
			return k->once ? statement_run_once(s, part->data) :
					 k->parse(s, part->data);
		}
	}
	return statement_unknown(s);
}

static int config_read_line(struct config *config, char *text, size_t len, u32 line,
			    struct error *err)
{
	char *words[CONFIG_MAX_WORDS + 1];
	struct statement s = { .config = config, .line = line, .argv = words, .err = err };

	if (len > CONFIG_MAX_LINE)
		return config_error(config, line, err, "a line has at most %d KiB; split it",
				    CONFIG_MAX_LINE >> 10);
	if (strlen(text) != len)
		return config_error(config, line, err, "this is not text; save the file as UTF-8");
	s.argc = text_split(text, words, CONFIG_MAX_WORDS);
	if (s.argc < 0)
		return config_error(config, line, err, "a line has at most %d words; split it",
				    CONFIG_MAX_WORDS);
	words[s.argc] = NULL;
	return s.argc ? statement_run(&s) : 0;
}

static int config_read(struct config *config, char *text, size_t len, struct error *err)
{
	u32 line = 1;

	for (char *at = text, *end; at < text + len; at = end + 1, line++) {
		end = memchr(at, '\n', text + len - at) ?: text + len;
		*end = '\0';
		if (end > at && config_read_line(config, at, end - at, line, err))
			return -1;
	}
	vec_for_each(part, &config->parts)
		if (part->section->check && part->section->check(config, part->data, err))
			return -1;
	return 0;
}

struct config *config_parse(const char *name, const void *bytes, size_t len, struct error *err)
{
	struct config *config;
	char *text;

	if (len > CONFIG_MAX_BYTES) {
		error_format(err, "%s: a configuration has at most %d MiB; is this the right file?",
			     name, CONFIG_MAX_BYTES >> 20);
		return NULL;
	}
	config = config_new(name);
	text = text_decode(bytes, len, &len);
	if (config_read(config, text, len, err)) {
		config_free(config);
		config = NULL;
	}
	free(text);
	return config;
}

/* Reads to the end or past the limit, since a pipe or a device tells no size. */
static char *read_bounded(FILE *in, size_t *len)
{
	char *bytes = NULL;
	size_t got;

	*len = 0;
	do {
		bytes = xrealloc(bytes, *len + READ_CHUNK);
		got = fread(bytes + *len, 1, READ_CHUNK, in);
		*len += got;
	} while (got == READ_CHUNK && *len <= CONFIG_MAX_BYTES);
	return bytes;
}

struct config *config_load(const char *file, struct error *err)
{
	FILE *in = fopen(file, "re");
	struct config *config = NULL;
	size_t len = 0;
	char *bytes = in ? read_bounded(in, &len) : NULL;

	if (!in || ferror(in))
		error_format(err, "%s: %m; name a readable configuration file with -c", file);
	else
		config = config_parse(file, bytes, len, err);
	if (in)
		fclose(in);
	free(bytes);
	if (config && !config->nodes.n) {
		config_error(config, 1, err,
			     "there is no node; add a line such as `node 1 2001:db8::1` for each");
		config_free(config);
		return NULL;
	}
	return config;
}

void config_print(const struct config *config, FILE *out)
{
	vec_for_each(part, &config->parts)
		if (part->section->print)
			part->section->print(config, part->data, out);
}

void config_free(struct config *config)
{
	struct config_flow *flow, *next;

	if (!config)
		return;
	vec_for_each(part, &config->parts) {
		if (part->section->free)
			part->section->free(part->data);
		free(part->data);
	}
	vec_for_each(setting, &config->settings)
		free(setting->words);
	vec_for_each(via, &config->vias)
		vec_free(&via->nodes);
	HASH_ITER(hh, config->flows, flow, next)
		config_remove_flow(config, flow);
	vec_free(&config->parts);
	vec_free(&config->settings);
	vec_free(&config->nodes);
	vec_free(&config->ifaces);
	vec_free(&config->vias);
	vec_free(&config->joins);
	vec_free(&config->files);
	free(config->file);
	free(config);
}
