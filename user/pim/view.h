/* SPDX-License-Identifier: GPL-2.0 */
/* What follows from the state: the borders' claims to a flow, and the RFC's macros. */
#ifndef PIM_VIEW_H
#define PIM_VIEW_H

#include "pim/state.h"

/* border.c */
enum {
	PIM_RANK_HERE, /* the source or the RP is this node's own */
	PIM_RANK_DR,   /* it is on a PIM link of which this node is the DR */
	PIM_RANK_ON_LINK,
};

/* A border's claim to the all-zero key says for which groups it may have to send Registers. */
#define PIM_BORDER_IPV4 0x1
#define PIM_BORDER_IPV6 0x2
#define PIM_BORDER_EMBEDDED 0x4

static inline u32 pim_border_kind(const struct addr *addr)
{
	return addr_is_v4(addr) ? PIM_BORDER_IPV4 : PIM_BORDER_IPV6;
}

struct pim_claim {
	u16 node;
	u32 rank;
	u64 since;
};

/* Other nodes' claims to one key. */
struct pim_claims {
	struct mrh_flow_key key;
	VEC(struct pim_claim) list;
	UT_hash_handle hh;
};

struct pim_claims *pim_claims(const struct pim *pim, const struct mrh_flow_key *key);
const struct pim_claims *pim_borders(const struct pim *pim);
/* Whether another node of the domain has PIM ports, or any node is a proxy. */
bool pim_has_other_borders(const struct pim *pim);
bool pim_claimed_by(const struct pim_claims *claims, u16 node);
struct pim_claim pim_best_claim(const struct pim_claims *claims);
u32 pim_rank(const struct pim_rpf *rpf, bool is_dr);
bool pim_outranked(const struct pim_entry *e, const struct pim_claims *rivals);
bool pim_claim_holds(const struct pim_entry *e, const struct pim_claims *rivals);
void pim_claim_update(struct pim_entry *e);
void pim_border_update(struct pim *pim);
void pim_claims_adopt(struct pim *pim);
void pim_claims_free(struct pim *pim);
/* Call it when this node gains or loses a PIM port, or starts or stops being a proxy. */
void pim_role_changed(struct pim *pim);
void pim_claim_store(struct pim *pim, const struct mrh_flow_key *key, struct pim_claim new);

/* view.c */
bool pim_metric_beats(const struct pim_metric *a, const struct pim_metric *b);
struct pim_metric pim_route_metric(const struct pim_entry *e, const struct pim_link *link);
bool pim_upstream_equal(const struct pim_upstream *a, const struct pim_upstream *b);
/* Works out e->view from the entry's state, its routes, and what others want of the flow. */
void pim_evaluate(struct pim_entry *e);

#endif /* PIM_VIEW_H */
