/* SPDX-License-Identifier: GPL-2.0 */
/* Attaching the XDP program. */
#ifndef DATAPLANE_BPF_XDP_H
#define DATAPLANE_BPF_XDP_H

#include "dataplane/bpf_instance.h"
#include "dataplane/bpf_port.h"

/* Returns 0, or -1 with the reason alone in @why. Keeps @link up to date. */
int xdp_attach(struct loader *loader, struct bpf_port *port, struct link_info *link,
	       struct error *why);
void xdp_detach(struct loader *loader, struct bpf_port *port, const struct link_info *link);
/* Sets port->hooks. Returns NULL if XDP takes what arrives for mrh, or else why tc must. */
const char *xdp_choose_frames(struct loader *loader, struct bpf_port *port,
			      const struct link_info *link, bool has_uppers);

#endif /* DATAPLANE_BPF_XDP_H */
