// SPDX-License-Identifier: GPL-2.0
#include "pim/settings.h"

#define DSCP_CS6 48
#define FIELD(name) offsetof(struct pim_settings, name)

/* A line of a keyword, a name and a value. Without a range, the value is on or off. */
static const struct option {
	const char *keyword, *name;
	size_t offset;
	u32 standard, min, max;
} options[] = {
	{ "pim", "hello-interval", FIELD(hello_interval), 30, 1, 18000 },
	{ "pim", "join-interval", FIELD(join_interval), 60, 1, 18000 },
	{ "pim", "assert-time", FIELD(assert_time), 180, 4, 65535 },
	{ "pim", "keepalive", FIELD(keepalive), 210, 2, 65535 },
	{ "pim", "register-suppression", FIELD(register_suppression), 60, 11, 65535 },
	{ "pim", "dr-priority", FIELD(dr_priority), 1, 0, UINT32_MAX },
	{ "pim", "max-states", FIELD(max_states), MRH_MAX_FLOWS / 2, 2, MRH_MAX_FLOWS },
	{ "pim", "spt-switch", FIELD(spt_switch), true },
	{ "pim", "bootstrap", FIELD(bootstrap), true },
	{ "embedded-rp", NULL, FIELD(embedded_rp), true },
	{ "embedded-rp", "max-states", FIELD(max_foreign_states), 4096, 0, MRH_MAX_FLOWS },
	{ "assert-packing", NULL, FIELD(packing), true },
	{ "assert-packing", "repeat", FIELD(repeat), false },
	{ "assert-packing", "dscp", FIELD(assert_dscp), DSCP_CS6, 0, 63 },
	{ "assert-packing", "size", FIELD(assert_size), 65535, 128, 65535 },
};

struct part {
	struct pim_settings settings;
	u32 lines[ARRAY_SIZE(options)];
};

static u32 option_get(const struct option *option, const void *settings)
{
	const void *field = (const char *)settings + option->offset;

	return option->max ? *(const u32 *)field : *(const bool *)field;
}

static void option_set(const struct option *option, void *settings, u32 value)
{
	void *field = (char *)settings + option->offset;

	if (option->max)
		*(u32 *)field = value;
	else
		*(bool *)field = value;
}

static bool option_matches(const struct option *option, const struct statement *s)
{
	if (strcmp(option->keyword, s->keyword->name) != 0)
		return false;
	return option->name ? s->argc == 3 && statement_is(s, 1, option->name) : s->argc == 2;
}

static int parse_option(struct statement *s, void *section)
{
	struct part *part = section;

	for (u32 i = 0; i < ARRAY_SIZE(options); i++) {
		const struct option *option = &options[i];
		bool on = false;
		u32 value = 0;

		if (!option_matches(option, s))
			continue;
		if (option->max ? statement_number(s, 2, option->min, option->max, &value) :
				  statement_switch(s, s->argc - 1, &on))
			return -1;
		if (!option->max)
			value = on;
		if (part->lines[i] && option_get(option, part) != value)
			return statement_error(s, "line %u says otherwise; keep one",
					       part->lines[i]);
		part->lines[i] = s->line;
		option_set(option, part, value);
		return 0;
	}
	return statement_usage(s);
}

/* @owners says whose unicast addresses the list holds. It is NULL for a list of groups. */
static int parse_allow(struct statement *s, struct pim_allow_list *list, const char *owners)
{
	bool groups = !owners;
	struct prefix prefix = {};

	if (statement_prefix(s, 2, &prefix))
		return -1;
	if (groups ? prefix.addr.bytes[0] != 0xff : addr_is_multicast(&prefix.addr))
		return statement_error(s, "%s is not a range of %s", prefix_str(&prefix),
				       groups ? "IPv6 groups" : owners);
	for (u32 i = 0; i < list->n; i++)
		if (pim_same_prefix(&list->at[i], &prefix))
			return 0;
	if (list->n == PIM_MAX_ALLOWED)
		return statement_error(s, "more than %d ranges; use wider ones", PIM_MAX_ALLOWED);
	list->at[list->n++] = prefix;
	return 0;
}

static int parse_priority(struct statement *s, struct pim_settings *settings)
{
	struct pim_priority new = { .line = s->line };

	if (statement_number(s, 2, 0, UINT32_MAX, &new.value) || statement_iface(s, 4, new.iface))
		return -1;
	for (u32 i = 0; i < settings->n_priorities; i++) {
		const struct pim_priority *old = &settings->priorities[i];

		if (strcmp(old->iface, new.iface) != 0)
			continue;
		if (old->value == new.value)
			return 0;
		return statement_error(s, "line %u says otherwise; keep one", old->line);
	}
	if (settings->n_priorities == PIM_MAX_PORTS)
		return statement_error(s, "more than %d interfaces", PIM_MAX_PORTS);
	settings->priorities[settings->n_priorities++] = new;
	return 0;
}

static int parse_pim(struct statement *s, void *part)
{
	struct pim_settings *settings = part;

	if (s->argc == 3 && statement_is(s, 1, "allow"))
		return parse_allow(s, &settings->neighbors, "routers' addresses");
	if (s->argc == 3 && statement_is(s, 1, "allow-register"))
		return parse_allow(s, &settings->registrars, "routers' addresses");
	if (s->argc == 3 && statement_is(s, 1, "allow-source"))
		return parse_allow(s, &settings->sources, "senders' addresses");
	if (s->argc == 5 && statement_is(s, 1, "dr-priority") && statement_is(s, 3, "on"))
		return parse_priority(s, settings);
	return parse_option(s, part);
}

static int parse_embedded(struct statement *s, void *part)
{
	struct pim_settings *settings = part;

	if (s->argc == 3 && statement_is(s, 1, "allow"))
		return parse_allow(s, &settings->embedded_groups, NULL);
	return parse_option(s, part);
}

static int add_rp(struct statement *s, struct pim_settings *settings,
		  const struct pim_static_rp *rp)
{
	for (u32 i = 0; i < settings->n_rps; i++) {
		const struct pim_static_rp *old = &settings->rps[i];

		if (!pim_same_prefix(&old->groups, &rp->groups))
			continue;
		if (addr_equal(&old->addr, &rp->addr) && old->override == rp->override)
			return 0;
		return statement_error(s, "line %u already names the RP for %s; keep one",
				       old->line, prefix_str(&rp->groups));
	}
	if (settings->n_rps == PIM_MAX_STATIC_RPS)
		return statement_error(s, "more than %d rp lines", PIM_MAX_STATIC_RPS);
	settings->rps[settings->n_rps++] = *rp;
	return 0;
}

static int parse_rp(struct statement *s, void *part)
{
	struct pim_static_rp rp = { .override = statement_is(s, s->argc - 1, "override"),
				    .line = s->line };
	int words = s->argc - rp.override;

	if (words != 2 && (words != 4 || !statement_is(s, 2, "for")))
		return statement_usage(s);
	if (statement_addr(s, 1, &rp.addr))
		return -1;
	if (!addr_is_routable(&rp.addr))
		return statement_error(s,
				       "an RP needs a unicast address that is valid off its link");
	prefix_parse(addr_is_v4(&rp.addr) ? "224.0.0.0/4" : "ff00::/8", &rp.groups);
	if (words == 4 && statement_prefix(s, 3, &rp.groups))
		return -1;
	if (!addr_is_multicast(&rp.groups.addr) ||
	    rp.groups.len < (addr_is_v4(&rp.groups.addr) ? 96 + 4 : 8))
		return statement_error(s, "%s is not a range of groups", prefix_str(&rp.groups));
	if (addr_family(&rp.addr) != addr_family(&rp.groups.addr))
		return statement_error(s, "the RP and its groups must be of one family");
	return add_rp(s, part, &rp);
}

static void init(void *part)
{
	for (u32 i = 0; i < ARRAY_SIZE(options); i++)
		option_set(&options[i], part, options[i].standard);
}

static int check(struct config *config, void *part, struct error *err)
{
	const struct pim_settings *settings = part;
	u32 ports = 0;

	vec_for_each(iface, &config->ifaces)
		if (iface->flags & MRH_PORT_PIM && ++ports > PIM_MAX_PORTS)
			return config_error(config, iface->line, err,
					    "edge %s: more than %d interfaces with pim",
					    iface->name, PIM_MAX_PORTS);
	for (u32 i = 0; i < settings->n_priorities; i++) {
		const struct pim_priority *priority = &settings->priorities[i];
		const struct config_iface *iface = config_iface(config, priority->iface);

		if (!iface || !(iface->flags & MRH_PORT_PIM))
			return config_error(config, priority->line, err,
					    "pim dr-priority: there is no line `edge %s pim`",
					    priority->iface);
	}
	return 0;
}

static void print_option(const struct option *option, u32 value, FILE *out)
{
	fprintf(out, "%s%s%s ", option->keyword, option->name ? " " : "", option->name ?: "");
	if (option->max)
		fprintf(out, "%u\n", value);
	else
		fputs(value ? "on\n" : "off\n", out);
}

static void print_allowed(const char *words, const struct pim_allow_list *list, FILE *out)
{
	for (u32 i = 0; i < list->n; i++)
		fprintf(out, "%s %s\n", words, prefix_str(&list->at[i]));
}

static void print(const struct config *config, const void *part, FILE *out)
{
	const struct pim_settings *s = part;

	for (u32 i = 0; i < s->n_rps; i++)
		fprintf(out, "rp %s for %s%s\n", addr_str(&s->rps[i].addr),
			prefix_str(&s->rps[i].groups), s->rps[i].override ? " override" : "");
	for (u32 i = 0; i < ARRAY_SIZE(options); i++)
		if (option_get(&options[i], s) != options[i].standard)
			print_option(&options[i], option_get(&options[i], s), out);
	for (u32 i = 0; i < s->n_priorities; i++)
		fprintf(out, "pim dr-priority %u on %s\n", s->priorities[i].value,
			s->priorities[i].iface);
	print_allowed("pim allow", &s->neighbors, out);
	print_allowed("pim allow-register", &s->registrars, out);
	print_allowed("pim allow-source", &s->sources, out);
	print_allowed("embedded-rp allow", &s->embedded_groups, out);
}

static const struct keyword keywords[] = {
	{ "rp", "ADDRESS [for GROUPS] [override]", 1, 4, false, parse_rp },
	{ "pim",
	  "hello-interval|join-interval|assert-time|keepalive|register-suppression SECONDS, "
	  "dr-priority N [on IFACE], max-states N, spt-switch|bootstrap on|off, "
	  "or allow|allow-register|allow-source PREFIX",
	  2, 4, false, parse_pim },
	{ "embedded-rp", "on|off, allow GROUPS, or max-states N", 1, 2, false, parse_embedded },
	{ "assert-packing", "on|off, dscp N, size BYTES, or repeat on|off", 1, 2, false,
	  parse_option },
	{},
};

const struct config_section pim_section = { keywords, sizeof(struct part), init, check, print };

REGISTER(config_section, pim_section);

bool pim_allows(const struct pim_allow_list *list, const struct addr *addr)
{
	for (u32 i = 0; i < list->n; i++)
		if (prefix_contains(&list->at[i], addr))
			return true;
	return !list->n;
}

u32 pim_priority_on(const struct pim_settings *settings, const char *iface)
{
	for (u32 i = 0; i < settings->n_priorities; i++)
		if (!strcmp(settings->priorities[i].iface, iface))
			return settings->priorities[i].value;
	return settings->dr_priority;
}
