// SPDX-License-Identifier: GPL-2.0
/* Learning RPs from Bootstrap messages, and passing those on (RFC 5059, not as a candidate). */
#include <utlist.h>

#include "pim/machines.h"

#define BS_PERIOD_MS 60000
#define BS_TIMEOUT_MS 130000
#define MAX_ZONES 32
#define MAX_FRAGMENTS 16

static struct prefix range_prefix(const struct pim_group *group)
{
	u8 len = group->mask_len + (addr_is_v4(&group->addr) ? 96 : 0);

	return (struct prefix){ addr_masked(&group->addr, len), len };
}

static void fragments_free(struct pim_zone *zone)
{
	vec_for_each(fragment, &zone->fragments)
		free(fragment->data);
	vec_free(&zone->fragments);
}

static void zone_free(struct pim_zone *zone)
{
	struct pim *pim = zone->pim;

	LL_DELETE(pim->zones, zone);
	timer_stop(pim->timers, &zone->timer);
	pim->n_learned -= zone->rps.n;
	fragments_free(zone);
	vec_free(&zone->rps);
	free(zone);
}

void pim_bootstrap_free(struct pim *pim)
{
	while (pim->zones)
		zone_free(pim->zones);
}

/*
 * The BSR has gone silent. The RPs of its last message get their hold time once more, so that they
 * outlast the election of the next BSR (RFC 5059 3.1.5).
 */
static void bsr_forget(struct pim_zone *zone)
{
	vec_for_each(rp, &zone->rps)
		if (rp->tag == zone->tag)
			rp->expires = zone->pim->now + rp->holdtime * 1000ULL;
	fragments_free(zone);
	zone->bsr_expires = 0;
}

static void zone_expire(struct pim_zone *zone)
{
	struct pim *pim = zone->pim;
	u64 next;

	if (zone->bsr_expires && zone->bsr_expires <= pim->now)
		bsr_forget(zone);
	next = zone->bsr_expires ?: TIMER_NEVER;
	for (u32 i = zone->rps.n; i--;) {
		if (zone->rps.at[i].expires > pim->now) {
			next = min(next, zone->rps.at[i].expires);
			continue;
		}
		vec_remove(&zone->rps, &zone->rps.at[i]);
		pim->n_learned--;
		pim_sweep(pim);
	}
	if (next == TIMER_NEVER)
		zone_free(zone);
	else
		timer_set(pim->timers, &zone->timer, next);
}

static void zone_fire(struct timer *timer, u64 now)
{
	struct pim_zone *zone = container_of(timer, struct pim_zone, timer);

	zone->pim->now = now;
	zone_expire(zone);
}

/* Finds or makes a zone. Returns NULL if there are too many. */
static struct pim_zone *zone_get(struct pim *pim, struct prefix groups, bool scoped)
{
	struct pim_zone *zone;
	u32 zones = 0;

	for (zone = pim->zones; zone; zone = zone->next, zones++)
		if (pim_same_prefix(&zone->groups, &groups))
			return zone;
	if (zones == MAX_ZONES)
		return NULL;
	zone = xzalloc(sizeof(*zone));
	*zone = (struct pim_zone){ pim, groups, scoped, .timer.fire = zone_fire };
	LL_APPEND(pim->zones, zone);
	return zone;
}

/* The first range names a message's zone, if it has the Z bit. */
static struct pim_zone *zone_of(struct pim *pim, const struct pim_message *m)
{
	if (m->ranges.n && m->ranges.at[0].group.flags & PIM_GROUP_ZONE)
		return zone_get(pim, range_prefix(&m->ranges.at[0].group), true);
	return zone_get(pim, (struct prefix){ addr_from_raw(m->family, &addr_any) }, false);
}

/*
 * RFC 5059 3.1.3: a Bootstrap must come from the RPF neighbor towards its BSR, and that BSR must be
 * no worse than the current one. A greeting for a new router counts only soon after the link came
 * up.
 */
static bool zone_accepts(struct pim_zone *zone, struct pim_link *link,
			 const struct pim_packet *packet, const struct pim_message *m)
{
	bool has_bsr = zone->bsr_expires > zone->pim->now;
	bool is_newcomer = zone->pim->now <= link->up_since + BS_PERIOD_MS;
	struct pim_root *root;
	struct pim_rpf rpf;

	if (pim_zone_is_bounded(zone, link) || !addr_is_routable(&m->bsr))
		return false;
	if (m->flags & PIM_FLAG_NO_FORWARD || !addr_is_multicast(&packet->to))
		return is_newcomer && (!has_bsr || (zone->greeted && zone->tag == m->tag &&
						    addr_equal(&zone->bsr, &m->bsr)));
	root = pim_root_get(zone->pim, &m->bsr);
	rpf = pim_root_rpf(zone->pim, root);
	pim_root_put(zone->pim, root);
	if (rpf.neighbor != pim_neighbor(link, &packet->from))
		return false;
	return !has_bsr || addr_equal(&zone->bsr, &m->bsr) ||
	       (cmp_int(m->bsr_priority, zone->priority) ?: addr_cmp(&m->bsr, &zone->bsr)) > 0;
}

static void rp_learn(struct pim_zone *zone, const struct prefix *groups,
		     const struct pim_candidate *candidate)
{
	struct pim_learned_rp *rp = NULL;
	struct pim *pim = zone->pim;

	vec_for_each(known, &zone->rps)
		if (pim_same_prefix(&known->groups, groups) &&
		    addr_equal(&known->addr, &candidate->addr))
			rp = known;
	if (!rp && pim->n_learned == PIM_MAX_LEARNED) {
		pim->counters[PIMC_STATE_LIMIT]++;
		return;
	}
	if (!rp || rp->priority != candidate->priority)
		pim_sweep(pim);
	if (!rp) {
		rp = vec_push(&zone->rps);
		pim->n_learned++;
	}
	*rp = (struct pim_learned_rp){
		*groups,   candidate->addr,	candidate->priority,
		zone->tag, candidate->holdtime, pim->now + candidate->holdtime * 1000ULL
	};
}

/*
 * Learns the RPs of one range of groups. They may come in several fragments. Once all have come,
 * the range's older RPs are removed (RFC 5059 4.1.1).
 */
static void range_learn(struct pim_zone *zone, const struct pim_range *range,
			const struct pim_message *m)
{
	struct prefix groups = range_prefix(&range->group);
	u32 fresh = 0;

	if (range->group.flags & PIM_GROUP_BIDIR)
		return;
	if (range->n == range->total)
		vec_for_each(rp, &zone->rps)
			if (pim_same_prefix(&rp->groups, &groups))
				rp->tag = ~zone->tag;
	for (u32 i = range->first; i < range->first + range->n; i++)
		if (addr_is_routable(&m->rps.at[i].addr))
			rp_learn(zone, &groups, &m->rps.at[i]);
	vec_for_each(rp, &zone->rps)
		fresh += rp->tag == zone->tag && pim_same_prefix(&rp->groups, &groups);
	vec_for_each(rp, &zone->rps)
		if (fresh >= range->total && rp->tag != zone->tag &&
		    pim_same_prefix(&rp->groups, &groups))
			rp->expires = 0;
}

static void pass_on(const struct pim_zone *zone, const struct pim_packet *packet)
{
	pim_for_each_link(link, zone->pim) {
		if (!pim_zone_reaches(zone, link))
			continue;
		pim_hello_if_owed(link);
		pim_bootstrap_send(link, packet->data, packet->len, 0);
	}
}

/* RFC 5059 3.1.5: an empty message names its BSR and its zone, and says nothing of RPs. */
static void rps_store(struct pim_zone *zone, const struct pim_message *m)
{
	if (!m->ranges.n || (m->ranges.n == 1 && zone->scoped && !m->ranges.at[0].total))
		return;
	if (zone->hash_len != m->hash_len)
		pim_sweep(zone->pim);
	zone->hash_len = m->hash_len;
	vec_for_each(range, &m->ranges)
		range_learn(zone, range, m);
}

static void zone_take(struct pim_zone *zone, const struct pim_packet *packet,
		      const struct pim_message *m)
{
	struct pim *pim = zone->pim;

	if (zone->tag != m->tag || !addr_equal(&zone->bsr, &m->bsr))
		fragments_free(zone);
	zone->bsr = m->bsr;
	zone->priority = m->bsr_priority;
	zone->tag = m->tag;
	zone->bsr_expires = pim->now + BS_TIMEOUT_MS;
	zone->greeted = m->flags & PIM_FLAG_NO_FORWARD || !addr_is_multicast(&packet->to);
	rps_store(zone, m);
	if (!zone->greeted)
		pass_on(zone, packet);
	if (zone->fragments.n < MAX_FRAGMENTS)
		*vec_push(&zone->fragments) =
			(struct pim_fragment){ xmemdup(packet->data, packet->len), packet->len };
}

void pim_bootstrap_receive(struct pim_link *link, const struct pim_packet *packet,
			   const struct pim_message *m)
{
	struct pim *pim = link->pim;
	struct pim_zone *zone = pim->settings.bootstrap ? zone_of(pim, m) : NULL;

	if (zone && zone_accepts(zone, link, packet, m))
		zone_take(zone, packet, m);
	else
		pim->counters[PIMC_DROP_BOOTSTRAP]++;
	if (zone)
		zone_expire(zone);
}

/* The zone gets no BSR, so that it takes the next message from whichever is elected by then. */
struct pim_zone *pim_zone_recall(struct pim *pim, const struct pim_memo *memo)
{
	struct pim_zone *zone;

	if (!pim->settings.bootstrap || memo->len > 128 || memo->priority > 128)
		return NULL;
	zone = zone_get(pim, (struct prefix){ memo->addr, memo->len },
			addr_is_multicast(&memo->addr));
	if (!zone)
		return NULL;
	zone->bsr = memo->other;
	zone->hash_len = memo->priority;
	timer_set(pim->timers, &zone->timer, pim->now);
	return zone;
}

void pim_rp_recall(struct pim_zone *zone, const struct pim_memo *memo)
{
	if (memo->len > 128 || !addr_is_multicast(&memo->addr) || !addr_is_routable(&memo->other) ||
	    addr_family(&memo->addr) != addr_family(&memo->other) ||
	    zone->pim->n_learned == PIM_MAX_LEARNED)
		return;
	*vec_push(&zone->rps) = (struct pim_learned_rp){ { memo->addr, memo->len },
							 memo->other,
							 memo->priority,
							 zone->tag,
							 memo->holdtime,
							 memo->expires };
	zone->pim->n_learned++;
}
