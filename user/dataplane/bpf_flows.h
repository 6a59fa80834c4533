/* SPDX-License-Identifier: GPL-2.0 */
/* The flow map, and the lists that its entries name. */
#ifndef DATAPLANE_BPF_FLOWS_H
#define DATAPLANE_BPF_FLOWS_H

#include "dataplane/bpf_instance.h"

struct flow_store *flow_store_open(struct loader *loader);
void flow_store_close(struct flow_store *store);
/* Gives the flows to each instance that has been adopted since the last call. */
void flow_store_share(struct flow_store *store);
/* Deletes the lists that no flow has used for a while. */
void flow_store_sweep(struct flow_store *store);
int flow_set(struct flow_store *store, const struct dp_flow *flow);
void flow_del(struct flow_store *store, const struct mrh_flow_key *key);
int flow_read_stats(struct flow_store *store, const struct mrh_flow_key *key,
		    struct dp_flow_stats *stats);
bool flow_has_output(struct flow_store *store, const struct mrh_flow_key *key, u32 ifindex);

#endif /* DATAPLANE_BPF_FLOWS_H */
