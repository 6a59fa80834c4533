// SPDX-License-Identifier: GPL-2.0
#include "agent/identity.h"

void identity_list_nodes(const struct config *config, struct nodes *nodes)
{
	VEC(struct node) list = {};

	vec_for_each(line, &config->nodes)
		*vec_push(&list) = (struct node){ line->id, line->sid };
	nodes_set(nodes, list.at, list.n);
	vec_free(&list);
}

int identity_find(const struct config *config, const struct kernel *kernel,
		  struct mrh_params *params, struct error *err)
{
	const struct config_node *self = NULL;

	vec_for_each(node, &config->nodes) {
		if (!kernel_owns(kernel, &node->sid))
			continue;
		if (self)
			return config_error(
				config, node->line, err,
				"node %u: this host also has the SID of node %u; remove one of the two addresses",
				node->id, self->id);
		self = node;
	}
	if (!self)
		return config_error(
			config, config->nodes.at[0].line, err,
			"this host has no node's SID; give it its own, as in `ip address add %s/128 dev lo`",
			addr_str(&config->nodes.at[0].sid));
	*params = (struct mrh_params){
		.sid = self->sid,
		.id = self->id,
		.bsl = config->bsl,
		.subdomain = config->subdomain,
		.type_bitstring = config->type_bitstring,
		.type_steering = config->type_steering,
	};
	return 0;
}
