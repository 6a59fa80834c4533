// SPDX-License-Identifier: GPL-2.0
/*
 * Makes a domain's borders act as one router, by electing one of them for each flow.
 *
 * A border that needs an (S,G) or (*,G), and reaches its source or RP by a PIM link, tells the
 * other nodes so in a claim. The claim has a rank, and the lowest rank wins. Only the winner sends
 * the flow into the domain, and only to nodes that have made no claim of their own.
 *
 * Two kinds of claim are special. One of PIM_RANK_HERE announces a source of the domain's own, and
 * one to the all-zero key says that its node is a border.
 */
#include "pim/view.h"

/*
 * How long a new claim waits for its rivals. Borders hear of a receiver at the same moment, so
 * their claims cross on the way.
 */
#define CROSSING_MS 200
#define MAX_CLAIMS MRH_MAX_FLOWS
#define RANK_NO_NEIGHBOR (PIM_NO_CLAIM - 1)

static const struct mrh_flow_key border_key;

struct pim_claims *pim_claims(const struct pim *pim, const struct mrh_flow_key *key)
{
	struct pim_claims *claims;

	HASH_FIND(hh, pim->claims, key, sizeof(*key), claims);
	return claims;
}

const struct pim_claims *pim_borders(const struct pim *pim)
{
	return pim_claims(pim, &border_key);
}

bool pim_has_other_borders(const struct pim *pim)
{
	return pim->is_proxy || pim_borders(pim);
}

static struct pim_claim *claim_of(const struct pim_claims *claims, u16 node)
{
	for (u32 i = 0; claims && i < claims->list.n; i++)
		if (claims->list.at[i].node == node)
			return &claims->list.at[i];
	return NULL;
}

bool pim_claimed_by(const struct pim_claims *claims, u16 node)
{
	return claim_of(claims, node);
}

static bool claim_beats(struct pim_claim a, struct pim_claim b)
{
	return a.rank != b.rank ? a.rank < b.rank : a.node < b.node;
}

struct pim_claim pim_best_claim(const struct pim_claims *claims)
{
	struct pim_claim best = { UINT16_MAX, PIM_NO_CLAIM };

	for (u32 i = 0; claims && i < claims->list.n; i++)
		if (claim_beats(claims->list.at[i], best))
			best = claims->list.at[i];
	return best;
}

u32 pim_rank(const struct pim_rpf *rpf, bool is_dr)
{
	if (rpf->on_link)
		return is_dr ? PIM_RANK_DR : PIM_RANK_ON_LINK;
	if (!rpf->neighbor)
		return RANK_NO_NEIGHBOR;
	return (rpf->preference + 1) << 24 | min(rpf->metric, 0xffffff);
}

bool pim_outranked(const struct pim_entry *e, const struct pim_claims *rivals)
{
	struct pim_claim mine = { e->pim->flows->params.id, e->view.rank };

	return rivals && claim_beats(pim_best_claim(rivals), mine);
}

static bool any_may_feed(const struct pim_claims *rivals, u64 now)
{
	for (u32 i = 0; rivals && i < rivals->list.n; i++)
		if (rivals->list.at[i].since + CROSSING_MS / 2 <= now)
			return true;
	return false;
}

/*
 * Whether this node has won the election and may feed the flow into the domain. A new or better
 * claim first waits until the rivals have heard of it and stopped. The claim of a source's own node
 * need not wait if the rivals' claims are so new that none of them can be feeding yet.
 */
bool pim_claim_holds(const struct pim_entry *e, const struct pim_claims *rivals)
{
	if (e->view.rank == PIM_NO_CLAIM || e->pim->newcomer || pim_outranked(e, rivals))
		return false;
	if (!pim_has_other_borders(e->pim) || e->settled.feeds)
		return true;
	if (e->view.rank >= e->claimed)
		return !e->claim_holds_at;
	return e->view.rank == PIM_RANK_HERE && !any_may_feed(rivals, e->pim->now);
}

void pim_claim_update(struct pim_entry *e)
{
	u32 rank = pim_has_other_borders(e->pim) ? e->view.rank : PIM_NO_CLAIM;

	if (rank < e->claimed && !e->view.feeds)
		e->claim_holds_at = e->pim->now + CROSSING_MS;
	if (rank != e->claimed)
		e->pim->ops->claim(e->pim, &e->key, rank);
	e->claimed = rank;
}

static u32 border_rank(struct pim *pim)
{
	u32 rank = pim->settings.embedded_rp ? PIM_BORDER_EMBEDDED : 0;

	for (u32 i = 0; i < pim->settings.n_rps; i++)
		rank |= pim_border_kind(&pim->settings.rps[i].addr);
	for (const struct pim_zone *zone = pim->zones; zone; zone = zone->next)
		rank |= zone->rps.n ? pim_border_kind(&zone->bsr) : 0;
	return rank;
}

void pim_border_update(struct pim *pim)
{
	u32 rank = pim->is_proxy ? 0 : PIM_NO_CLAIM;

	if (pim->n_ports)
		rank = border_rank(pim);
	if (rank != pim->border_rank)
		pim->ops->claim(pim, &border_key, rank);
	pim->border_rank = rank;
}

void pim_role_changed(struct pim *pim)
{
	pim_border_update(pim);
	flows_touch_all(pim->flows);
	pim_sweep(pim);
}

/* A border or the RP keeps state for each of the domain's sources. */
static void claims_adopt(struct pim *pim, const struct pim_claims *claims)
{
	const struct mrh_flow_key *key = &claims->key;

	if (addr_is_any(&key->source) || pim_best_claim(claims).rank != PIM_RANK_HERE)
		return;
	if (pim->n_ports || pim_rp_is_here(pim, &key->group))
		pim_get(pim, &key->source, &key->group, true);
}

void pim_claims_adopt(struct pim *pim)
{
	for (const struct pim_claims *claims = pim->claims; claims; claims = claims->hh.next)
		claims_adopt(pim, claims);
}

static void claims_free(struct pim *pim, struct pim_claims *claims)
{
	HASH_DEL(pim->claims, claims);
	vec_free(&claims->list);
	free(claims);
}

void pim_claims_free(struct pim *pim)
{
	while (pim->claims)
		claims_free(pim, pim->claims);
}

void pim_claim_store(struct pim *pim, const struct mrh_flow_key *key, struct pim_claim new)
{
	struct pim_claims *claims = pim_claims(pim, key);
	struct pim_claim *claim = claim_of(claims, new.node);

	if (new.rank == PIM_NO_CLAIM) {
		if (claim)
			vec_remove(&claims->list, claim);
		if (claim && !claims->list.n)
			claims_free(pim, claims);
		return;
	}
	if (!claims && HASH_COUNT(pim->claims) >= MAX_CLAIMS && !addr_is_any(&key->group)) {
		pim->counters[PIMC_STATE_LIMIT]++;
		return;
	}
	if (!claims) {
		claims = xzalloc(sizeof(*claims));
		claims->key = *key;
		HASH_ADD(hh, pim->claims, key, sizeof(*key), claims);
	}
	if (claim)
		claim->rank = new.rank;
	else
		*vec_push(&claims->list) = new;
	claims_adopt(pim, claims);
}
