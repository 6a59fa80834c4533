/* SPDX-License-Identifier: GPL-2.0 */
/*
 * libxdp's dispatcher, by which several XDP programs share an interface. libxdp needs
 * CAP_SYS_ADMIN, which the agent gives up, so it runs in a process of its own that does nothing
 * else.
 */
#ifndef DATAPLANE_DISPATCHER_H
#define DATAPLANE_DISPATCHER_H

#include "lib/util.h"

struct bpf_object;
struct dispatcher;

/* The guest is for kernels that keep the full program out of the dispatcher. */
enum variant {
	VARIANT_FULL,
	VARIANT_GUEST,
	VARIANT_COUNT,
};

/* Runs in the new process. Returns an object that is not loaded yet, or NULL; names its program. */
typedef struct bpf_object *variant_opener(void *data, enum variant variant, const char **program);

/* Returns NULL where no BPF file system is mounted, without which there can be no dispatcher. */
struct dispatcher *dispatcher_open(variant_opener *open, void *data);
void dispatcher_close(struct dispatcher *dispatcher);

/* Returns the variant that has joined, or -errno. An earlier agent's program is taken out. */
int dispatcher_join(struct dispatcher *dispatcher, u32 ifindex, bool as_guest_if_need_be);
/* Takes the program of any agent out. Returns 0 or -errno. */
int dispatcher_leave(struct dispatcher *dispatcher, u32 ifindex);

/* Removes the pins of the dispatcher @id, which outlast an interface that has gone. */
void dispatcher_forget(u32 ifindex, u32 id);

#endif /* DATAPLANE_DISPATCHER_H */
