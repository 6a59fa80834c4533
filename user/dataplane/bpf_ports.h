/* SPDX-License-Identifier: GPL-2.0 */
/* The ports of the BPF engines, and their slots in the tables. */
#ifndef DATAPLANE_BPF_PORTS_H
#define DATAPLANE_BPF_PORTS_H

#include "dataplane/bpf_local.h"
#include "dataplane/bpf_port.h"
#include "dataplane/stacked.h"

struct bpf_ports {
	struct loader *loader;
	const struct veth *veth;
	struct bpf_port *table;
	u32 slot_keys[ALL_SLOTS];
	u32 first_slots_taken;	      /* those below PORT_SLOTS */
	struct port_entry *inherited; /* by slot, until the first tables are set */
	struct xmit_probe *probe;
	struct stacks stacks;
};

#define bpf_ports_for_each(port, ports) \
	for (struct bpf_port *port = (ports)->table; port; port = port->hh.next)

/* Zero @ports first. Takes note of the ports that an earlier agent has left. */
void bpf_ports_open(struct bpf_ports *ports, struct loader *loader, const struct veth *veth);
void bpf_ports_close(struct bpf_ports *ports, bool keep);

int port_attach(struct bpf_ports *ports, struct dp_port *dp_port, struct error *err);
void port_detach(struct bpf_ports *ports, struct dp_port *dp_port);
struct bpf_port *port_by_ifindex(const struct bpf_ports *ports, u32 ifindex);
/* Takes the programs off the interfaces that an earlier agent had, and this one has not. */
void ports_drop_inherited(struct bpf_ports *ports);
/* Looks for the changes of which the kernel sends no word. Call it about twice a second. */
void ports_watch(struct bpf_ports *ports);

#endif /* DATAPLANE_BPF_PORTS_H */
