/* SPDX-License-Identifier: GPL-2.0 */
/* What the files that take input share with each other, but not with the router's caller. */
#ifndef PIM_INPUT_H
#define PIM_INPUT_H

#include "pim/settle.h"

void pim_link_remember(struct pim_link *link);
void pim_link_recall(struct pim_link *link);

/* port.c */
void pim_link_configure(struct pim_link *link);
void pim_port_free(struct pim *pim, struct pim_port *port, bool goodbye);

/* rendezvous.c */
void pim_register_receive(struct pim *pim, const struct pim_packet *packet,
			  const struct pim_register *reg);

#endif /* PIM_INPUT_H */
