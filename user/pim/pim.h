/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A PIM-SM router (RFC 7761) for IPv4 and IPv6. The caller gives it the time, packets and changes,
 * and it acts through the flow table and struct pim_ops.
 *
 * Its files are in layers, listed here from the bottom up. A file calls only files before it.
 *
 *   wire.h, build.h  parse, build: the format of messages
 *   state.h          state, link, rpf, rp, entry: the state, its look-ups and its dirty marks
 *   view.h           border, view: what the RFC's macros and the borders' claims say of an entry
 *   send.h           send, hello, assert_queue, join_queue: when messages leave
 *   machines.h       outsider, neighbor, bootstrap, source, assert, upstream, downstream,
 *                    register, first, forward: the state machines
 *   settle.h         settle: runs the state machines on each marked entry
 *   input.h, pim.h   memo, port, rendezvous, receive, event, pim: what comes in from outside
 *   service.h        socket, store, persist, service, show, checkup: the ties to the agent
 *
 * A lower file gets a higher one to act only by marking an entry or by setting a timer.
 */
#ifndef PIM_PIM_H
#define PIM_PIM_H

#include "pim/view.h"

void pim_start(struct pim *pim, const struct pim_settings *settings, u64 now);
void pim_configure(struct pim *pim, const struct pim_settings *settings, u64 now);
/* With @goodbye, neighbors are told and the wants withdrawn; without, both stay as they are. */
void pim_stop(struct pim *pim, bool goodbye, u64 now);

/* Adds a PIM port, or takes note of how it has changed. */
void pim_port_set(struct pim *pim, const struct link *link, u64 now);
void pim_port_remove(struct pim *pim, u32 ifindex, u64 now);

void pim_receive(struct pim *pim, const struct pim_packet *packet, u64 now);
void pim_event(struct pim *pim, const struct dp_event *event, u64 now);
void pim_routes_changed(struct pim *pim, const struct prefix *prefix, u64 now); /* NULL: any */
void pim_claim_heard(struct pim *pim, u16 node, const struct mrh_flow_key *key, u32 rank, u64 now);
/* All the claims that other nodes had made before the start have now been heard. */
void pim_domain_known(struct pim *pim, u64 now);
/* A proxy needs the nodes to announce their sources, and so counts as a border. */
void pim_set_proxy(struct pim *pim, bool is_proxy, u64 now);
/* Stops announcing the sources that came in by what has since become an upstream edge. */
void pim_disown_inputs(struct pim *pim, bool (*is_upstream)(u32 ifindex), u64 now);
/* Makes each of its claims again. */
void pim_claims_repeat(struct pim *pim);
/* After a restart: the data plane forwards this source already, so no event will tell of it. */
void pim_inherit(struct pim *pim, const struct mrh_flow_key *key, bool from_hosts, u64 now);
/* After a restart without memos: takes it that neighbors have joined what is forwarded to them. */
void pim_inherit_joins(struct pim *pim, u64 now);

/* Appends all that should outlast this router. */
void pim_memos_collect(const struct pim *pim, struct pim_memos *memos, u64 now);
/* Takes up an earlier router's, before any port is set. They need not be sound. */
void pim_memos_restore(struct pim *pim, const struct pim_memos *memos, u64 now);

#endif /* PIM_PIM_H */
