/* SPDX-License-Identifier: GPL-2.0 */
/* Attaching the tc programs. */
#ifndef DATAPLANE_BPF_TC_H
#define DATAPLANE_BPF_TC_H

#include "dataplane/bpf_instance.h"
#include "dataplane/bpf_port.h"

enum standing {
	TC_ABSENT,
	TC_BEHIND, /* another program, which it can overtake */
	TC_FIRST,
};

enum standing tc_standing(struct loader *loader, const struct bpf_port *port, enum program program);
/* Sets port->tc_by_hand, and adopts that program. */
int tc_find_by_hand(struct loader *loader, struct bpf_port *port, struct error *err);
int tc_attach(struct loader *loader, struct bpf_port *port, enum program program,
	      struct error *err);
/* Takes the programs of this agent and of earlier ones off the hook that @program belongs on. */
void tc_detach(struct loader *loader, const struct bpf_port *port, enum program program);

#endif /* DATAPLANE_BPF_TC_H */
