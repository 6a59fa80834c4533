/* SPDX-License-Identifier: GPL-2.0 */
/* mrh0 without the module: a veth, with the programs on its peer. */
#ifndef DATAPLANE_BPF_LOCAL_H
#define DATAPLANE_BPF_LOCAL_H

#include "dataplane/bpf_instance.h"

#define PEER_NAME LOCAL_NAME "-peer"

struct veth {
	struct nl *rtnl;
	u32 local, peer;
	int inject_socket; /* -1 until veth_make() */
};

/* The index of the peer if mrh0 is there and is a BPF engine's, or 0. */
u32 veth_find(struct veth *veth);
int veth_make(struct veth *veth, struct loader *loader, u32 mtu, struct error *err);
void veth_close(struct veth *veth, bool keep);
int veth_inject(const struct veth *veth, u32 input, const void *packet, size_t len);

#endif /* DATAPLANE_BPF_LOCAL_H */
