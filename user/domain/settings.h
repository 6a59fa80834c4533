/* SPDX-License-Identifier: GPL-2.0 */
/* The configuration words learn, key, hold-time and peer-limit. */
#ifndef DOMAIN_SETTINGS_H
#define DOMAIN_SETTINGS_H

#include "config/config.h"
#include "domain/key.h"

enum learn {
	LEARN_ON,
	LEARN_OFF,
	LEARN_ALWAYS, /* keep the peers' wants even on a node that only forwards */
};

struct domain_settings {
	enum learn learn;
	u32 hold, limit;
	char *key_files[KEYRING_MAX];
	u32 key_line;
};

const struct domain_settings *domain_settings(const struct config *config);
int domain_load_keys(const struct config *config, struct keyring *keys, struct error *err);

#endif /* DOMAIN_SETTINGS_H */
