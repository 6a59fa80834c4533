/* SPDX-License-Identifier: GPL-2.0 */
/* Whether XDP can send on an interface. */
#ifndef DATAPLANE_BPF_XMIT_H
#define DATAPLANE_BPF_XMIT_H

#include "dataplane/bpf_port.h"

/* @changed is called when the kernel says that an answer may be different now. */
struct xmit_probe *xmit_probe_open(struct dataplane *dp, void (*changed)(void *data), void *data);
void xmit_probe_close(struct xmit_probe *probe);
bool xmit_probe_needs_polling(const struct xmit_probe *probe);
/* NULL if XDP can send on the interface, or else why not. */
const char *xmit_probe_refusal(struct xmit_probe *probe, const struct bpf_port *port);
/* Sets port->synthetic and port->function. Returns whether the function has changed. */
bool port_find_function(struct nl *rtnl, struct bpf_port *port);

#endif /* DATAPLANE_BPF_XMIT_H */
