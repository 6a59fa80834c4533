/* SPDX-License-Identifier: GPL-2.0 */
/* What the `node` lines say: which nodes there are, and which of them this host is. */
#ifndef AGENT_IDENTITY_H
#define AGENT_IDENTITY_H

#include "config/config.h"
#include "routes/kernel.h"
#include "routes/nodes.h"

void identity_list_nodes(const struct config *config, struct nodes *nodes);
/* A node finds itself by the SID that it owns. Returns 0, or -1 unless it owns exactly one. */
int identity_find(const struct config *config, const struct kernel *kernel,
		  struct mrh_params *params, struct error *err);

#endif /* AGENT_IDENTITY_H */
