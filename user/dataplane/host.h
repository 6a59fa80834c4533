/* SPDX-License-Identifier: GPL-2.0 */
/* This host's own group memberships, as mrh.ko reports them, whatever the engine. */
#ifndef DATAPLANE_HOST_H
#define DATAPLANE_HOST_H

#include "lib/addr.h"

/*
 * The whole state of one group on one interface, merged over all sockets (RFC 9776 3.2); never a
 * difference. Including no source is a leave. Link-local groups are not reported, and a filter of
 * more than MRH_MAX_SOURCES sources reads as excluding none.
 */
struct host_membership {
	u32 ifindex;
	struct addr group;
	bool exclude;
	const struct addr *sources; /* ascending; valid during the call */
	u32 n_sources;
	struct addr rp; /* the embedded RP; all zeros where the group has no valid one */
};

typedef void host_visitor(const struct host_membership *membership, void *data);

struct host;

/* Succeeds without the module too, and then waits for it. Returns NULL with errno set. */
struct host *host_open(void);
void host_close(struct host *host);

/*
 * Visits every membership, and has the module report changes from then on. Returns 0, -ENOENT
 * while the module is not loaded, or another -errno.
 */
int host_dump(struct host *host, host_visitor *visit, void *data);

/* The same for the life of @host. When it is readable, call host_receive(). */
int host_fd(const struct host *host);

/*
 * Visits the waiting changes. Returns 0, or -ENOBUFS where changes were lost or the module came or
 * went: call host_dump() then, and forget whatever it does not visit.
 */
int host_receive(struct host *host, host_visitor *visit, void *data);

#endif /* DATAPLANE_HOST_H */
