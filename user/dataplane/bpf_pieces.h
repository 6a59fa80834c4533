/* SPDX-License-Identifier: GPL-2.0 */
/* Expiring the pieces whose packets will never be whole, which a BPF program cannot do. */
#ifndef DATAPLANE_BPF_PIECES_H
#define DATAPLANE_BPF_PIECES_H

#include "dataplane/bpf_instance.h"

struct pieces {
	const struct loader *loader;
	struct event *timer;
	bool crowded; /* so that pieces get only a short time */
	u64 expired;
};

void pieces_open(struct pieces *pieces, const struct loader *loader);
void pieces_close(struct pieces *pieces);

#endif /* DATAPLANE_BPF_PIECES_H */
