/* SPDX-License-Identifier: GPL-2.0 */
/*
 * How mrh finds its agent. Abstract socket names belong to a network namespace, but any user may
 * take one. So each end checks who the other is, and an agent whose name is taken picks another.
 */
#ifndef LIB_RENDEZVOUS_H
#define LIB_RENDEZVOUS_H

#include "lib/log.h"

/* Each returns a non-blocking socket, or -1 with @err set. */
int rendezvous_listen(struct error *err);
int rendezvous_connect(struct error *err);

/* Whether the other end of @fd is root, or this process's own user. */
bool rendezvous_trusts(int fd);

#endif /* LIB_RENDEZVOUS_H */
