// SPDX-License-Identifier: GPL-2.0
/* Which RP a group has (RFC 7761 4.7, RFC 3956). */
#include <mrh/rp.h>

#include "pim/state.h"

static const struct pim_static_rp *static_rp(const struct pim_settings *settings,
					     const struct addr *group)
{
	const struct pim_static_rp *best = NULL;

	for (const struct pim_static_rp *rp = settings->rps; rp < settings->rps + settings->n_rps;
	     rp++)
		if (prefix_contains(&rp->groups, group) &&
		    (!best || (cmp_int(rp->override, best->override) ?:
				       cmp_int(rp->groups.len, best->groups.len)) > 0))
			best = rp;
	return best;
}

/* The first @bits of an address, its words XORed into one. */
static u32 digest(const struct addr *addr, int bits)
{
	u32 sum = 0;

	for (int i = addr_is_v4(addr) ? 3 : 0; i < 4 && bits > 0; i++, bits -= 32)
		sum ^= ntohl(addr->words[i]) & (bits < 32 ? ~0u << (32 - bits) : ~0u);
	return sum;
}

/* RFC 7761 4.7.2. */
static u32 hash(const struct addr *group, u8 mask_len, const struct addr *rp)
{
	u32 mixed = (1103515245 * digest(group, mask_len) + 12345) ^ digest(rp, 128);

	return (1103515245 * mixed + 12345) & 0x7fffffff;
}

/* RFC 7761 4.7.1: the longest range, the best priority, the highest hash, the highest address. */
static bool learned_beats(const struct pim_learned_rp *a, const struct pim_learned_rp *b,
			  const struct addr *group, u8 mask_len)
{
	if (a->groups.len != b->groups.len)
		return a->groups.len > b->groups.len;
	if (a->priority != b->priority)
		return a->priority < b->priority;
	return (cmp_int(hash(group, mask_len, &a->addr), hash(group, mask_len, &b->addr)) ?:
			addr_cmp(&a->addr, &b->addr)) > 0;
}

static const struct pim_learned_rp *learned_rp(const struct pim *pim, const struct addr *group)
{
	const struct pim_learned_rp *best = NULL;

	for (const struct pim_zone *zone = pim->zones; zone; zone = zone->next)
		vec_for_each(rp, &zone->rps)
			if (prefix_contains(&rp->groups, group) &&
			    (!best || learned_beats(rp, best, group, zone->hash_len)))
				best = rp;
	return best;
}

/* A group that embeds no valid RP, or that the allow list leaves out, has none at all. */
static enum pim_rp_origin embedded_rp(struct pim *pim, const struct addr *group, struct addr *rp)
{
	if (mrh_rp_derive(group, rp) != MRH_RP_OK ||
	    !pim_allows(&pim->settings.embedded_groups, group))
		return PIM_RP_NONE;
	return PIM_RP_EMBEDDED;
}

enum pim_rp_origin pim_rp_of(struct pim *pim, const struct addr *group, struct addr *rp)
{
	const struct pim_static_rp *fixed = static_rp(&pim->settings, group);
	const struct pim_learned_rp *learned;

	if (pim->ops->is_ssm(pim, group))
		return PIM_RP_NONE;
	if (!fixed || !fixed->override) {
		if (pim->settings.embedded_rp && mrh_rp_is_embedded(group))
			return embedded_rp(pim, group, rp);
		learned = learned_rp(pim, group);
		if (learned && (!fixed || learned->groups.len >= fixed->groups.len)) {
			*rp = learned->addr;
			return PIM_RP_LEARNED;
		}
	}
	if (!fixed)
		return PIM_RP_NONE;
	*rp = fixed->addr;
	return PIM_RP_STATIC;
}

bool pim_rp_is(struct pim *pim, const struct addr *group, const struct addr *addr)
{
	struct addr rp;

	return pim_rp_of(pim, group, &rp) && addr_equal(&rp, addr);
}

bool pim_rp_is_here(struct pim *pim, const struct addr *group)
{
	struct addr rp;

	return pim_rp_of(pim, group, &rp) && pim_owns(pim, &rp);
}

bool pim_zone_is_bounded(const struct pim_zone *zone, const struct pim_link *link)
{
	return zone->scoped && pim_link_bounds(link, &zone->groups.addr);
}
