/* SPDX-License-Identifier: GPL-2.0 */
/* Walking a BPF map. */
#ifndef DATAPLANE_BPF_MAP_H
#define DATAPLANE_BPF_MAP_H

#include <bpf/bpf.h>

#include "bpf/layout.h"
#include "lib/util.h"

/* @visit may delete the key that it is given. */
void map_each(int fd, void (*visit)(const void *key, void *data), void *data);

#endif /* DATAPLANE_BPF_MAP_H */
