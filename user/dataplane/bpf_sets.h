/* SPDX-License-Identifier: GPL-2.0 */
/* The devmaps by which XDP sends a packet to several ports. */
#ifndef DATAPLANE_BPF_SETS_H
#define DATAPLANE_BPF_SETS_H

#include "dataplane/bpf_map.h"

u64 port_weight(u32 ifindex);
struct sets *sets_open(int map, int misses, int program);
void sets_close(struct sets *sets);
/* Builds some sets ahead: that of @all the copies that a packet may need, and if few, each subset.
 */
void sets_prepare(struct sets *sets, const struct set_request *all);
/* The kernel takes an interface that goes out of every devmap, and the index may come back. */
void sets_forget(struct sets *sets, u32 ifindex);

#endif /* DATAPLANE_BPF_SETS_H */
