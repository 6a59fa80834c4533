/* SPDX-License-Identifier: GPL-2.0 */
/* The configuration words `membership` and `ssm`. */
#ifndef MEMBERSHIP_SETTINGS_H
#define MEMBERSHIP_SETTINGS_H

#include "config/config.h"

#define MAX_SSM_RANGES 64

enum membership_setting {
	SETTING_QUERIER,
	SETTING_IGMP_VERSION,
	SETTING_MLD_VERSION,
	SETTING_OLDER_VERSIONS,
	SETTING_ROBUSTNESS,
	SETTING_QUERY_INTERVAL,
	SETTING_RESPONSE_INTERVAL,
	SETTING_LAST_MEMBER_INTERVAL,
	SETTING_FAST_LEAVE,
	SETTING_ELECTION,
	SETTING_ADVERTISE,
	SETTING_ADVERTISE_INTERVAL,
	SETTING_SEND_UPSTREAM,
	SETTING_SOURCE_LIMIT,
	SETTING_HOST_LIMIT,
	SETTING_INTERFACE_LIMIT,
	SETTING_NODE_LIMIT,
	SETTING_COUNT,
};

/* What holds on @iface, or with "" wherever nothing else is said. Times are milliseconds. */
u32 membership_setting(const struct config *config, const char *iface,
		       enum membership_setting setting);

bool membership_is_ssm(const struct config *config, const struct addr *group);
/* Whether some upstream edge is to get what the domain's own senders send. */
bool membership_sends_upstream(const struct config *config);
/* It differs between configurations that may admit different joins, boundaries aside. */
u32 membership_admission_digest(const struct config *config);

/* Readers that `boundary` shares. The second is for a section's check(). */
int statement_group_range(struct statement *s, int i, struct prefix *range);
int config_check_edge(const struct config *config, const char *iface, u32 line, struct error *err);

#endif /* MEMBERSHIP_SETTINGS_H */
