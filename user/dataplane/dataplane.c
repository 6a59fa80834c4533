// SPDX-License-Identifier: GPL-2.0
#include "dataplane/dataplane.h"

#define COUNTER_NAME(id, name) #name,

const char *const engine_names[] = { "auto", "xdp", "tc", "kmod" };
const char *const counter_names[] = { MRH_COUNTERS(COUNTER_NAME) };

int dataplane_open(struct dataplane *dp, struct error *err)
{
	for_each_registered(dataplane_ops, ops) {
		if (ops->serves(dp->engine)) {
			dp->ops = ops;
			return ops->open(dp, err);
		}
	}
	return error_set(err, "engine %s: this build does not have it; use engine auto",
			 engine_names[dp->engine]);
}
