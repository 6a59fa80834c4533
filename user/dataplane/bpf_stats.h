/* SPDX-License-Identifier: GPL-2.0 */
/* Each flow's counters. An id is as in struct flow_entry. free() closes the store. */
#ifndef DATAPLANE_BPF_STATS_H
#define DATAPLANE_BPF_STATS_H

#include "dataplane/bpf_instance.h"

struct stats_store *stats_open(struct loader *loader);
int stats_create(struct stats_store *store, u32 *id);
/* For the id of an inherited flow. */
void stats_hold(struct stats_store *store, u32 id);
void stats_release(struct stats_store *store, u32 id);
/* Adds to @sum. */
void stats_read(struct stats_store *store, u32 id, struct dp_flow_stats *sum);
/* Gives a new instance the blocks that are in use. */
void stats_extend(struct stats_store *store, struct instance *to);

#endif /* DATAPLANE_BPF_STATS_H */
