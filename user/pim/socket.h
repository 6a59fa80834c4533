/* SPDX-License-Identifier: GPL-2.0 */
/* Raw sockets for PIM. Each kind of message has its own, so a flood of one spares the others. */
#ifndef PIM_SOCKET_H
#define PIM_SOCKET_H

#include "pim/pim.h"

enum pim_socket_kind {
	PIM_SOCKET_HELLO,
	PIM_SOCKET_LINK,    /* all else that is for one link */
	PIM_SOCKET_UNICAST, /* Register and Register-Stop, from any interface */
};

struct pim_socket {
	struct pim *pim;
	int family;
	u32 ifindex;
	enum pim_socket_kind kind;

	int fd;
	u32 overruns;
	struct event *readable; /* NULL while it is closed */
};

/* Passes what arrives to pim_receive(). Returns 0 or -errno. */
int pim_socket_open(struct pim_socket *sock, struct event_base *base);
void pim_socket_close(struct pim_socket *sock);
bool pim_socket_send(const struct pim_socket *sock, const struct pim_packet *packet);

#endif /* PIM_SOCKET_H */
