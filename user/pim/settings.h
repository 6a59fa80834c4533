/* SPDX-License-Identifier: GPL-2.0 */
/* PIM's share of the configuration. It holds no pointers, so a copy outlives a reload. */
#ifndef PIM_SETTINGS_H
#define PIM_SETTINGS_H

#include "config/config.h"

#define PIM_MAX_PORTS 60
#define PIM_MAX_STATIC_RPS 256
#define PIM_MAX_ALLOWED 64

struct pim_static_rp {
	struct prefix groups;
	struct addr addr;
	bool override; /* it beats embedded and learned RPs */
	u32 line;
};

/* An empty list allows all. */
struct pim_allow_list {
	u32 n;
	struct prefix at[PIM_MAX_ALLOWED];
};

struct pim_priority {
	char iface[IF_NAMESIZE];
	u32 value, line;
};

struct pim_settings {
	/* Seconds. */
	u32 hello_interval, join_interval, assert_time, keepalive, register_suppression;

	u32 dr_priority, max_states, max_foreign_states;
	bool spt_switch, bootstrap, embedded_rp;
	bool packing, repeat;
	u32 assert_dscp, assert_size;

	struct pim_allow_list neighbors, registrars, embedded_groups;
	struct pim_allow_list sources; /* off their edge's subnet; here an empty list allows none */
	u32 n_rps, n_priorities;
	struct pim_static_rp rps[PIM_MAX_STATIC_RPS];
	struct pim_priority priorities[PIM_MAX_PORTS];
};

extern const struct config_section pim_section;

static inline bool pim_same_prefix(const struct prefix *a, const struct prefix *b)
{
	return a->len == b->len && addr_equal(&a->addr, &b->addr);
}

bool pim_allows(const struct pim_allow_list *list, const struct addr *addr);
u32 pim_priority_on(const struct pim_settings *settings, const char *iface);

#endif /* PIM_SETTINGS_H */
