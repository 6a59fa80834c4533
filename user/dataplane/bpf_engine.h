/* SPDX-License-Identifier: GPL-2.0 */
/* The data plane of the engines xdp and tc. */
#ifndef DATAPLANE_BPF_ENGINE_H
#define DATAPLANE_BPF_ENGINE_H

#include "dataplane/bpf_ports.h"

/* NULL while another engine is in use. */
const struct bpf_ports *bpf_ports_of(const struct dataplane *dp);

#endif /* DATAPLANE_BPF_ENGINE_H */
