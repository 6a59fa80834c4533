/* SPDX-License-Identifier: GPL-2.0 */
/* `show neighbors`, to which any protocol may add its own. */
#ifndef DOMAIN_SHOW_H
#define DOMAIN_SHOW_H

#include "agent/control.h"

/* List it with REGISTER(neighbor_source, name). */
struct neighbor_source {
	/* Starts a list of its own with reply_list(), and fills it. */
	void (*list)(struct agent *agent, struct reply *reply);
};

DECLARE_REGISTRY(neighbor_source);

#endif /* DOMAIN_SHOW_H */
