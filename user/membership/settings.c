// SPDX-License-Identifier: GPL-2.0
#include <uthash.h>

#include "membership/settings.h"

enum unit {
	UNIT_SWITCH,
	UNIT_NUMBER,
	UNIT_SECONDS, /* held as milliseconds, like the next */
	UNIT_TENTHS,
};

/* The times and counts are those of RFC 9776 8, and bounded by what a query can say. */
static const struct setting {
	const char *name;
	enum unit unit;
	u32 usual, min, max;
} settings[SETTING_COUNT] = {
	[SETTING_QUERIER] = { "querier", UNIT_SWITCH, true },
	[SETTING_IGMP_VERSION] = { "igmp-version", UNIT_NUMBER, 3, 1, 3 },
	[SETTING_MLD_VERSION] = { "mld-version", UNIT_NUMBER, 2, 1, 2 },
	[SETTING_OLDER_VERSIONS] = { "older-versions", UNIT_SWITCH, true },
	[SETTING_ROBUSTNESS] = { "robustness", UNIT_NUMBER, 2, 1, 7 },
	[SETTING_QUERY_INTERVAL] = { "query-interval", UNIT_SECONDS, 125000, 1000, 31744000 },
	[SETTING_RESPONSE_INTERVAL] = { "response-interval", UNIT_TENTHS, 10000, 100, 3174000 },
	[SETTING_LAST_MEMBER_INTERVAL] = { "last-member-interval", UNIT_TENTHS, 1000, 100, 25000 },
	[SETTING_FAST_LEAVE] = { "fast-leave", UNIT_SWITCH, false },
	[SETTING_ELECTION] = { "forwarder-election", UNIT_SWITCH, true },
	[SETTING_ADVERTISE] = { "advertise", UNIT_SWITCH, true },
	[SETTING_ADVERTISE_INTERVAL] = { "advertise-interval", UNIT_SECONDS, 4000, 1000, 180000 },
	[SETTING_SEND_UPSTREAM] = { "send-upstream", UNIT_SWITCH, true },
	[SETTING_SOURCE_LIMIT] = { "source-limit", UNIT_NUMBER, 2048, 1, 16384 },
	[SETTING_HOST_LIMIT] = { "host-limit", UNIT_NUMBER, 110000, 1, MRH_MAX_FLOWS },
	[SETTING_INTERFACE_LIMIT] = { "interface-limit", UNIT_NUMBER, 150000, 1, MRH_MAX_FLOWS },
	[SETTING_NODE_LIMIT] = { "node-limit", UNIT_NUMBER, 200000, 1, MRH_MAX_FLOWS },
};

/* What the lines say about one interface, or about all. */
struct scope {
	char iface[IF_NAMESIZE];
	u32 value[SETTING_COUNT];
	u32 line[SETTING_COUNT]; /* 0 where they say nothing */
	UT_hash_handle hh;
};

struct membership_config {
	struct scope *scopes; /* by name, in the order of their first lines */
	VEC(struct prefix) ssm;
	bool no_standard_ssm;
};

static const struct config_section membership_section;

static struct scope *scope_find(const struct membership_config *part, const char *iface)
{
	struct scope *scope;

	HASH_FIND_STR(part->scopes, iface, scope);
	return scope;
}

/* The scope that decides, or NULL where the default holds. */
static const struct scope *scope_deciding(const struct membership_config *part, const char *iface,
					  enum membership_setting which)
{
	const struct scope *scope = scope_find(part, iface);

	if (!scope || !scope->line[which])
		scope = scope_find(part, "");
	return scope && scope->line[which] ? scope : NULL;
}

static u32 value_of(const struct membership_config *part, const char *iface,
		    enum membership_setting which)
{
	const struct scope *scope = scope_deciding(part, iface, which);

	return scope ? scope->value[which] : settings[which].usual;
}

u32 membership_setting(const struct config *config, const char *iface,
		       enum membership_setting which)
{
	const struct membership_config *part = config_part(config, &membership_section);
	u32 value = value_of(part, iface, which);

	/* So that a short query interval needs no second setting. */
	if (which == SETTING_RESPONSE_INTERVAL && !scope_deciding(part, iface, which))
		return min(value, value_of(part, iface, SETTING_QUERY_INTERVAL) / 2);
	return value;
}

bool membership_is_ssm(const struct config *config, const struct addr *group)
{
	const struct membership_config *part = config_part(config, &membership_section);

	vec_for_each(range, &part->ssm)
		if (prefix_contains(range, group))
			return true;
	return !part->no_standard_ssm && addr_is_ssm(group);
}

bool membership_sends_upstream(const struct config *config)
{
	vec_for_each(iface, &config->ifaces)
		if (iface->upstream &&
		    membership_setting(config, iface->name, SETTING_SEND_UPSTREAM))
			return true;
	return false;
}

u32 membership_admission_digest(const struct config *config)
{
	const struct membership_config *part = config_part(config, &membership_section);
	u32 digest = part->no_standard_ssm;

	vec_for_each(range, &part->ssm)
		digest = digest * 1000003 + range->len +
			 mrh_flow_hash(&(struct mrh_flow_key){ .group = range->addr });
	for (const struct scope *scope = part->scopes; scope; scope = scope->hh.next) {
		digest = digest * 1000003 + (scope->line[SETTING_OLDER_VERSIONS] &&
					     !scope->value[SETTING_OLDER_VERSIONS]);
		for (int which = SETTING_SOURCE_LIMIT; which <= SETTING_NODE_LIMIT; which++)
			digest = digest * 1000003 + scope->value[which];
	}
	return digest;
}

static int read_time(struct statement *s, int i, const struct setting *setting, u32 *ms)
{
	const char *word = s->argv[i], *rest = word + strspn(word, "0123456789");
	u64 value = min(strtoull(word, NULL, 10), UINT32_MAX) * 1000;

	if (setting->unit == UNIT_TENTHS && rest[0] == '.' && rest[1] >= '0' && rest[1] <= '9') {
		value += (rest[1] - '0') * 100;
		rest += 2;
	}
	if (*rest || value < setting->min || value > setting->max)
		return statement_error(
			s, "write %s from %g to %g for %s, not \"%.50s\"",
			setting->unit == UNIT_TENTHS ? "seconds, to a tenth," : "whole seconds",
			setting->min / 1000.0, setting->max / 1000.0, setting->name, word);
	*ms = value;
	return 0;
}

static int read_value(struct statement *s, int i, const struct setting *setting, u32 *value)
{
	if (i == s->argc)
		return statement_error(s, "%s needs a value", setting->name);
	if (setting->unit == UNIT_NUMBER)
		return statement_number(s, i, setting->min, setting->max, value);
	if (setting->unit != UNIT_SWITCH)
		return read_time(s, i, setting, value);
	*value = statement_is(s, i, "on");
	if (!*value && !statement_is(s, i, "off"))
		return statement_error(s, "write `%s on` or `%s off`", setting->name,
				       setting->name);
	return 0;
}

static int read_name(struct statement *s, int i)
{
	char known[400] = "";
	size_t len = 0;

	for (int which = 0; which < SETTING_COUNT; which++) {
		if (statement_is(s, i, settings[which].name))
			return which;
		len += sprintf(known + len, "%s%s", which ? ", " : "", settings[which].name);
	}
	return statement_error(s, "unknown setting \"%.40s\"; use one of %s", s->argv[i], known);
}

static int scope_set(struct statement *s, struct scope *scope, int which, u32 value)
{
	if (which == SETTING_NODE_LIMIT && *scope->iface)
		return statement_error(s, "node-limit spans all interfaces; write it without `on`");
	if (scope->line[which] && scope->value[which] != value)
		return statement_error(s, "line %u sets %s otherwise; keep one of the two",
				       scope->line[which], settings[which].name);
	scope->value[which] = value;
	scope->line[which] = s->line;
	return 0;
}

static int scope_merge(struct statement *s, struct membership_config *part,
		       const struct scope *said)
{
	struct scope *scope = scope_find(part, said->iface);

	if (!scope) {
		if (HASH_COUNT(part->scopes) == MRH_MAX_PORTS)
			return statement_error(s, "a node has at most %d interfaces",
					       MRH_MAX_PORTS - 1);
		scope = xzalloc(sizeof(*scope));
		strscpy(scope->iface, said->iface, sizeof(scope->iface));
		HASH_ADD_STR(part->scopes, iface, scope);
	}
	for (int which = 0; which < SETTING_COUNT; which++)
		if (said->line[which] && scope_set(s, scope, which, said->value[which]))
			return -1;
	return 0;
}

static int parse_membership(struct statement *s, void *part)
{
	struct scope said = {};
	int i;

	for (i = 1; i < s->argc && !statement_is(s, i, "on"); i += 2) {
		int which = read_name(s, i);
		u32 value = 0;

		if (which < 0 || read_value(s, i + 1, &settings[which], &value) ||
		    scope_set(s, &said, which, value))
			return -1;
	}
	if (i == 1 || i == s->argc - 1)
		return statement_usage(s);
	if (i == s->argc)
		return scope_merge(s, part, &said);
	while (++i < s->argc)
		if (statement_iface(s, i, said.iface) || scope_merge(s, part, &said))
			return -1;
	return 0;
}

int statement_group_range(struct statement *s, int i, struct prefix *range)
{
	if (statement_prefix(s, i, range))
		return -1;
	if (!addr_is_multicast(&range->addr) || (addr_is_v4(&range->addr) && range->len < 96 + 4))
		return statement_error(
			s, "%s is no range of groups; use one in 224.0.0.0/4 or ff00::/8",
			prefix_str(range));
	return 0;
}

static int parse_ssm(struct statement *s, void *data)
{
	struct membership_config *part = data;

	if (s->argc == 2 && statement_is(s, 1, "off")) {
		part->no_standard_ssm = true;
		return 0;
	}
	for (int i = 1; i < s->argc; i++) {
		if (part->ssm.n == MAX_SSM_RANGES)
			return statement_error(s, "there are at most %d ranges; use wider ones",
					       MAX_SSM_RANGES);
		if (statement_group_range(s, i, vec_push(&part->ssm)))
			return -1;
	}
	return 0;
}

int config_check_edge(const struct config *config, const char *iface, u32 line, struct error *err)
{
	const struct config_iface *found = config_iface(config, iface);

	if (found && found->flags & MRH_PORT_EDGE)
		return 0;
	return config_error(config, line, err, "%s is no edge; name one that has an `edge` line",
			    iface);
}

static int membership_check(struct config *config, void *data, struct error *err)
{
	const struct membership_config *part = data;

	for (const struct scope *scope = part->scopes; scope; scope = scope->hh.next) {
		u32 line = 0;

		for (int which = 0; which < SETTING_COUNT; which++)
			line = max(line, scope->line[which]);
		if (*scope->iface && config_check_edge(config, scope->iface, line, err))
			return -1;
		/* RFC 9776 8.3 */
		if (membership_setting(config, scope->iface, SETTING_RESPONSE_INTERVAL) >=
		    membership_setting(config, scope->iface, SETTING_QUERY_INTERVAL))
			return config_error(
				config,
				max(scope->line[SETTING_RESPONSE_INTERVAL], scope->line[SETTING_QUERY_INTERVAL]) ?:
					line,
				err, "make response-interval shorter than query-interval");
	}
	return 0;
}

static void print_setting(const struct scope *scope, int which, FILE *out)
{
	u32 value = scope->value[which];

	fprintf(out, "membership %s ", settings[which].name);
	if (settings[which].unit == UNIT_SWITCH)
		fputs(value ? "on" : "off", out);
	else if (settings[which].unit == UNIT_NUMBER)
		fprintf(out, "%u", value);
	else
		fprintf(out, "%g", value / 1000.0);
	fprintf(out, "%s%s\n", *scope->iface ? " on " : "", scope->iface);
}

static void membership_print(const struct config *config, const void *data, FILE *out)
{
	const struct membership_config *part = data;

	for (const struct scope *scope = part->scopes; scope; scope = scope->hh.next)
		for (int which = 0; which < SETTING_COUNT; which++)
			if (scope->line[which])
				print_setting(scope, which, out);
	if (part->no_standard_ssm)
		fputs("ssm off\n", out);
	vec_for_each(range, &part->ssm)
		fprintf(out, "ssm %s\n", prefix_str(range));
}

static void membership_config_free(void *data)
{
	struct membership_config *part = data;
	struct scope *scope, *next;

	HASH_ITER(hh, part->scopes, scope, next) {
		HASH_DEL(part->scopes, scope);
		free(scope);
	}
	vec_free(&part->ssm);
}

static const struct keyword keywords[] = {
	{ "membership", "SETTING VALUE... [on INTERFACE...]", 1, CONFIG_MAX_WORDS, false,
	  parse_membership },
	{ "ssm", "PREFIX... | off", 1, CONFIG_MAX_WORDS, false, parse_ssm },
	{},
};

static const struct config_section membership_section = {
	.keywords = keywords,
	.size = sizeof(struct membership_config),
	.check = membership_check,
	.print = membership_print,
	.free = membership_config_free,
};
REGISTER(config_section, membership_section);
