/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of this folder share. */
#ifndef CONFIG_CORE_H
#define CONFIG_CORE_H

#include "config/config.h"

struct config_part {
	const struct config_section *section;
	void *data;
};

extern const struct config_section topology_section; /* nodes, interfaces and `via` */
extern const struct config_section static_section;   /* `flow` and `join` */

const struct config_node *config_node(const struct config *config, u16 id);
const struct config_node *config_node_by_sid(const struct config *config, const struct addr *sid);

/* Notes that the line names a node, which a later line may yet define. */
int statement_mention(struct statement *s, u16 id);
/* Fills an empty @nodes from word @i, and mentions each. It stays empty on an error. */
int statement_nodes(struct statement *s, int i, struct nodeset *nodes);

void config_remove_flow(struct config *config, struct config_flow *flow);

#endif /* CONFIG_CORE_H */
