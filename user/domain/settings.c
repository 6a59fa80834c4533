// SPDX-License-Identifier: GPL-2.0
#include "domain/domain.h"
#include "domain/settings.h"

static const char *const learn_names[] = {
	[LEARN_ON] = "on",
	[LEARN_OFF] = "off",
	[LEARN_ALWAYS] = "always",
};

static int parse_learn(struct statement *s, void *part)
{
	struct domain_settings *settings = part;

	for (size_t i = 0; i < ARRAY_SIZE(learn_names); i++) {
		if (statement_is(s, 1, learn_names[i])) {
			settings->learn = i;
			return 0;
		}
	}
	return statement_usage(s);
}

static int parse_key(struct statement *s, void *part)
{
	struct domain_settings *settings = part;

	for (int i = 1; i < s->argc; i++) {
		settings->key_files[i - 1] = xmemdup(s->argv[i], strlen(s->argv[i]) + 1);
		*vec_push(&s->config->files) = settings->key_files[i - 1];
	}
	settings->key_line = s->line;
	return 0;
}

static int parse_hold(struct statement *s, void *part)
{
	return statement_number(s, 1, 1, DOMAIN_MAX_HOLD, &((struct domain_settings *)part)->hold);
}

static int parse_limit(struct statement *s, void *part)
{
	return statement_number(s, 1, 1, MRH_MAX_FLOWS, &((struct domain_settings *)part)->limit);
}

static void settings_init(void *part)
{
	struct domain_settings *settings = part;

	settings->hold = DOMAIN_DEFAULT_HOLD;
	settings->limit = DOMAIN_DEFAULT_LIMIT;
}

static void settings_print(const struct config *config, const void *part, FILE *out)
{
	const struct domain_settings *settings = part;
	char *const *files = settings->key_files;

	if (settings->learn != LEARN_ON)
		fprintf(out, "learn %s\n", learn_names[settings->learn]);
	if (files[0])
		fprintf(out, "key %s%s%s\n", files[0], files[1] ? " " : "", files[1] ?: "");
	if (settings->hold != DOMAIN_DEFAULT_HOLD)
		fprintf(out, "hold-time %u\n", settings->hold);
	if (settings->limit != DOMAIN_DEFAULT_LIMIT)
		fprintf(out, "peer-limit %u\n", settings->limit);
}

static void settings_free(void *part)
{
	struct domain_settings *settings = part;

	for (int i = 0; i < KEYRING_MAX; i++)
		free(settings->key_files[i]);
}

static const struct keyword keywords[] = {
	{ "learn", "on|off|always", 1, 1, true, parse_learn },
	{ "key", "FILE [OTHER-FILE]", 1, KEYRING_MAX, true, parse_key },
	{ "hold-time", "SECONDS", 1, 1, true, parse_hold },
	{ "peer-limit", "WANTS", 1, 1, true, parse_limit },
	{},
};

static const struct config_section domain_section = {
	.keywords = keywords,
	.size = sizeof(struct domain_settings),
	.init = settings_init,
	.print = settings_print,
	.free = settings_free,
};
REGISTER(config_section, domain_section);

const struct domain_settings *domain_settings(const struct config *config)
{
	return config_part(config, &domain_section);
}

int domain_load_keys(const struct config *config, struct keyring *keys, struct error *err)
{
	const struct domain_settings *settings = domain_settings(config);
	struct error why;

	for (keys->n = 0; keys->n < KEYRING_MAX && settings->key_files[keys->n]; keys->n++)
		if (key_load(&keys->at[keys->n], settings->key_files[keys->n], &why))
			return config_error(config, settings->key_line, err, "key %s", why.text);
	return 0;
}
