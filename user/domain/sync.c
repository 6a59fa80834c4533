// SPDX-License-Identifier: GPL-2.0
/*
 * Keeping copies of a node's wants. It pushes each change once; every message states its version;
 * and a peer that finds itself behind pulls the rest, a window at a time.
 */
#include "domain/domain.h"

#define WINDOW 16 /* updates in a burst */
#define PACE_MS 2 /* between bursts */
#define REQUEST_GAP_MS 1
#define REQUEST_BURST 64

#define MIN_PATIENCE_MS 100
#define MAX_PATIENCE_MS 3200
#define REFUSED_RETRY_MS 30000

/* Statuses after the last push, for a peer that lost it and so sees no gap. */
static const u32 reminder_ms[] = { 50, 200, 750 };

/* Sends the changes after @from; returns the version that they lead to. */
static u64 send_window(struct domain *domain, u32 audience, u64 from, u8 last_flag)
{
	struct advert_page page;

	for (int i = 1;; i++) {
		struct domain_message m = {};
		bool last;

		advert_fill(&domain->advert, from, &page, &m);
		from = m.update.to;
		last = i == WINDOW || from == domain->advert.latest;
		m.flags = last ? last_flag : 0;
		domain_send(domain, audience, &m);
		if (last)
			return from;
	}
}

static void push_due(struct timer *timer, u64 now)
{
	struct domain *domain = container_of(timer, struct domain, push);

	if (domain->pushed < domain->advert.latest) {
		domain->pushed = send_window(domain, AUDIENCE_LEARNERS, domain->pushed, 0);
		domain->push_at = now + PACE_MS;
		domain->reminders = 0;
	} else {
		domain_send_status(domain, AUDIENCE_LEARNERS, 0);
		domain->reminders++;
	}
	if (domain->pushed < domain->advert.latest)
		timer_set(domain->timers, timer, domain->push_at);
	else if (domain->reminders < ARRAY_SIZE(reminder_ms))
		timer_set(domain->timers, timer, now + reminder_ms[domain->reminders]);
}

static void push_soon(struct domain *domain, u64 now)
{
	if (domain->pushed == domain->advert.latest)
		return;
	domain->push.fire = push_due;
	timer_set(domain->timers, &domain->push, max(now, domain->push_at));
}

void domain_wants_changed(struct domain *domain, const struct addr *group, u64 now)
{
	advert_review(&domain->advert, domain->flows, group);
	push_soon(domain, now);
}

void domain_claim_changed(struct domain *domain, const struct mrh_flow_key *key, u32 rank, u64 now)
{
	advert_claim(&domain->advert, key, rank);
	push_soon(domain, now);
}

static void request_due(struct timer *timer, u64 now)
{
	struct peer *peer = container_of(timer, struct peer, sync.timer);
	struct domain_message m = { .type = DOMAIN_REQUEST, .update.from = peer->sync.have };
	struct peer_sync *sync = &peer->sync;

	domain_send(peer->domain, AUDIENCE_NODE + peer->id, &m);
	sync->pulling = true;
	timer_set(peer->domain->timers, timer, now + sync->patience);
	sync->patience = min(sync->patience * 2, MAX_PATIENCE_MS);
}

void sync_init(struct peer *peer)
{
	peer->sync.timer.fire = request_due;
	peer->learned.flows = peer->domain->flows;
	peer->learned.node = peer->id;
}

void sync_begin(struct peer *peer, u64 now)
{
	struct peer_sync *sync = &peer->sync;

	sync->have = sync->base = 0;
	sync->begun = sync->done = sync->pulling = sync->refused = false;
	sync->patience = MIN_PATIENCE_MS;
	learned_doubt(&peer->learned);
	claims_doubt(peer);
	timer_set(peer->domain->timers, &sync->timer, now);
}

void sync_end(struct peer *peer)
{
	peer->sync.done = peer->sync.refused = false;
	timer_stop(peer->domain->timers, &peer->sync.timer);
	learned_clear(&peer->learned);
	claims_doubt(peer);
	claims_sweep(peer);
}

/* Whether only a new copy can put this one right. */
static bool copy_is_spoilt(struct peer *peer, const struct domain_message *m, u64 now)
{
	struct peer_sync *sync = &peer->sync;

	if (sync->begun && m->floor > max(sync->have, sync->base))
		return true;
	if (!sync->refused || !sync->done || peer->learned.doubted ||
	    peer->learned.count >= peer->domain->limit ||
	    HASH_COUNT(peer->domain->flows->table) >= LEARNED_MAX_TABLE || now < sync->retry_at)
		return false;
	sync->retry_at = now + REFUSED_RETRY_MS;
	return true;
}

/* Returns false where the update leaves a gap. */
static bool apply_update(struct peer *peer, const struct domain_message *m)
{
	struct domain *domain = peer->domain;
	struct peer_sync *sync = &peer->sync;
	u32 refused = 0;

	if (m->update.from > sync->have)
		return false;
	if (!sync->begun)
		sync->base = m->latest;
	sync->begun = true;
	if (m->update.to <= sync->have)
		return true;
	/* An overtaken update may hold a want whose withdrawal the peer forgets before it is told.
	 */
	sync->base = min(sync->base, m->latest);
	for (int i = BLOCK_IPV4; i <= BLOCK_IPV6; i++)
		refused += learned_apply(&peer->learned, update_records(m, i), domain->limit);
	refused += claims_apply(peer, &m->update.blocks[BLOCK_CLAIMS]);
	if (refused && !sync->refused)
		log_warn("node %u wants more than peer-limit or the flow table allows", peer->id);
	sync->refused |= refused > 0;
	domain->counters->domain_wants_refused += refused;
	sync->have = m->update.to;
	sync->patience = MIN_PATIENCE_MS;
	return true;
}

static void caught_up(struct peer *peer, u64 now)
{
	struct domain *domain = peer->domain;

	timer_stop(domain->timers, &peer->sync.timer);
	peer->sync.pulling = false;
	/* A peer that has restarted may yet relearn what it has not confirmed. */
	if (!(peer->flags & DOMAIN_F_RECOVERING)) {
		learned_sweep(&peer->learned);
		claims_sweep(peer);
	}
	if (!peer->sync.done) {
		peer->sync.done = true;
		domain->ops->peer_changed(domain, peer, now);
	}
}

static void follow(struct peer *peer, const struct domain_message *m, u64 now)
{
	struct timers *timers = peer->domain->timers;
	struct peer_sync *sync = &peer->sync;
	bool update = m->type == DOMAIN_UPDATE;
	u64 had = sync->have;
	bool gap = update && !apply_update(peer, m);

	if (sync->begun && sync->have == sync->latest)
		caught_up(peer, now);
	else if (update && m->flags & DOMAIN_F_LAST)
		timer_set(timers, &sync->timer, now + PACE_MS);
	else if (sync->have > had) /* more is on its way */
		timer_set(timers, &sync->timer, now + sync->patience);
	else if (!timer_is_set(&sync->timer) || (gap && !sync->pulling))
		timer_set(timers, &sync->timer, now);
}

void sync_receive(struct peer *peer, const struct domain_message *m, u64 now)
{
	struct domain *domain = peer->domain;

	if (m->type == DOMAIN_REQUEST && m->update.from <= domain->advert.latest &&
	    domain_rate_allows(domain, &peer->request_rate, REQUEST_GAP_MS, REQUEST_BURST, now))
		send_window(domain, AUDIENCE_NODE + peer->id, m->update.from, DOMAIN_F_LAST);

	/* Under steady change, pushes may overtake every answer to a request. */
	if (m->latest < peer->sync.latest && m->type != DOMAIN_UPDATE)
		return;
	peer->sync.latest = max(peer->sync.latest, m->latest);
	if (!domain->learning)
		return;
	if (copy_is_spoilt(peer, m, now)) {
		domain->counters->domain_resyncs++;
		sync_begin(peer, now);
	}
	follow(peer, m, now);
}
