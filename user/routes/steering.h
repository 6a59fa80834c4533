/* SPDX-License-Identifier: GPL-2.0 */
/* The headers that carry a steering tree. */
#ifndef ROUTES_STEERING_H
#define ROUTES_STEERING_H

#include "dataplane/dataplane.h"
#include "lib/tree.h"

/*
 * Appends as many headers as the tree needs; each node delivers for exactly one of them. Where the
 * tree names the sender, its children take its place.
 */
void tree_encode(const struct tree *tree, const struct mrh_params *params, struct dp_flow *flow);

#endif /* ROUTES_STEERING_H */
