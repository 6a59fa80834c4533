// SPDX-License-Identifier: GPL-2.0
/* Who is in the domain: the status, the handshake, replays and expiry. */
#include <sodium.h>

#include "domain/domain.h"
#include "lib/reserved.h"

#define ANNOUNCE_MS 50
#define STALL_MS 1000

#define CHALLENGE_MS 200
#define MAX_CHALLENGES 5
#define NONCE_MS 30000
#define MARK_MS 1000

#define ANSWER_GAP_MS 50
#define ANSWER_BURST 10
#define PING_GAP_MS 50
#define PING_BURST 20

/* Never 0, which stands for none. */
static u64 random_token(void)
{
	u64 token;

	randombytes_buf(&token, sizeof(token));
	return token ?: 1;
}

static void status_due(struct timer *timer, u64 now)
{
	struct domain *domain = container_of(timer, struct domain, status);

	domain_send_status(domain, AUDIENCE_ALL, 0);
	domain->status_at = now;
	domain->status_gap = min(domain->status_gap * 2, domain_interval(domain));
	timer_set(domain->timers, timer, now + domain->status_gap);
}

void domain_announce(struct domain *domain, u64 now)
{
	domain->status_gap = max(ANNOUNCE_MS, domain_least_interval(domain) / 10);
	timer_set(domain->timers, &domain->status,
		  domain->status_at ? max(now, domain->status_at + domain->status_gap) : now);
}

static bool peer_learns(const struct peer *peer)
{
	return peer->up && peer->reachable && peer->flags & DOMAIN_F_LEARNING;
}

void domain_audience(const struct domain *domain, u32 audience, struct nodeset *nodes)
{
	vec_for_each(slot, &domain->peers)
		if (audience == AUDIENCE_ALL ? (*slot)->reachable : peer_learns(*slot))
			*vec_push(nodes) = (*slot)->id;
}

static void peer_free(struct peer *peer)
{
	struct timers *timers = peer->domain->timers;

	timer_stop(timers, &peer->challenge);
	timer_stop(timers, &peer->expiry);
	timer_stop(timers, &peer->sync.timer);
	vec_free(&peer->learned.confirmed);
	claims_free(peer);
	free(peer);
}

static void peer_down(struct peer *peer, const char *why, u64 now)
{
	struct domain *domain = peer->domain;

	log_info("node %u is down: %s", peer->id, why);
	peer->up = false;
	peer->flags = 0;
	peer->nonce = 0;
	timer_stop(domain->timers, &peer->challenge);
	timer_stop(domain->timers, &peer->expiry);
	sync_end(peer);
	domain->ops->audience_changed(domain, AUDIENCE_LEARNERS);
	domain->ops->peer_changed(domain, peer, now);
}

static void peer_expired(struct timer *timer, u64 now)
{
	struct peer *peer = container_of(timer, struct peer, expiry);

	/* This agent was stalled itself, and has yet to read what the peer said meanwhile. */
	if (now - timer->when > STALL_MS) {
		timer_set(peer->domain->timers, timer,
			  now + domain_interval(peer->domain) + STALL_MS);
		return;
	}
	peer->domain->counters->domain_expired++;
	peer_down(peer, "its hold time ran out", now);
}

static void send_handshake(struct peer *peer, u64 challenge, u64 answer)
{
	struct domain_message m = { .type = DOMAIN_HANDSHAKE, .handshake = { challenge, answer } };

	domain_send(peer->domain, AUDIENCE_NODE + peer->id, &m);
}

static void challenge_due(struct timer *timer, u64 now)
{
	struct peer *peer = container_of(timer, struct peer, challenge);

	send_handshake(peer, peer->nonce, 0);
	if (++peer->challenges < MAX_CHALLENGES)
		timer_set(peer->domain->timers, timer, now + (CHALLENGE_MS << peer->challenges));
}

static u64 challenge_of(const struct domain_message *m)
{
	return m->type == DOMAIN_HANDSHAKE ? m->handshake.challenge : 0;
}

static bool may_answer(struct peer *peer, u64 now)
{
	return domain_rate_allows(peer->domain, &peer->answer_rate, ANSWER_GAP_MS, ANSWER_BURST,
				  now);
}

/* As in RFC 8967 4.3: an unknown epoch is a restart or a replay, and only the first can answer. */
static void peer_challenge(struct peer *peer, const struct domain_message *m, u64 now)
{
	struct domain *domain = peer->domain;

	domain->counters->domain_unverified++;
	if (m->flags & DOMAIN_F_GOODBYE)
		return;
	/* A plain status may be the first sign of a path that the earlier challenges lacked. */
	if (timer_is_set(&peer->challenge) && m->type != DOMAIN_STATUS && !challenge_of(m))
		return;
	if (!may_answer(peer, now))
		return;
	if (!peer->nonce || now - peer->nonce_at > NONCE_MS / 2) {
		peer->nonce = random_token();
		peer->nonce_at = now;
	}
	send_handshake(peer, peer->nonce, challenge_of(m));
	peer->challenges = 1;
	timer_set(domain->timers, &peer->challenge, now + CHALLENGE_MS);
}

static bool peer_answered(struct peer *peer, const struct domain_message *m, u64 now)
{
	if (m->type != DOMAIN_HANDSHAKE || !peer->nonce || m->handshake.answer != peer->nonce ||
	    now - peer->nonce_at > NONCE_MS)
		return false;
	peer->nonce = 0;
	timer_stop(peer->domain->timers, &peer->challenge);
	return true;
}

/* All that the peer sent before @m counts as seen. */
static void peer_adopt(struct peer *peer, const struct domain_message *m, u64 now)
{
	log_debug("node %u %s", peer->id, peer->up ? "has restarted" : "is up");
	peer->up = true;
	peer->left = false;
	peer->epoch = m->epoch;
	peer->counter = peer->stale = peer->mark = m->counter - 1;
	peer->mark_at = now;
	peer->seen = UINT64_MAX;
	peer->sync.latest = 0;
	if (peer->domain->learning)
		sync_begin(peer, now);
}

/* The sliding window of RFC 4303 3.4.3: messages to different groups may take different paths. */
static bool peer_first_sight(struct peer *peer, u64 counter)
{
	u64 age = peer->counter - counter;

	if (counter > peer->counter) {
		u64 step = counter - peer->counter;

		peer->seen = (step < 64 ? peer->seen << step : 0) | 1;
		peer->counter = counter;
		return true;
	}
	if (age >= 64 || peer->seen >> age & 1)
		return false;
	peer->seen |= 1ull << age;
	return true;
}

/* Takes the peer's state from its newest message. */
static void peer_refresh(struct peer *peer, const struct domain_message *m, u64 now)
{
	struct domain *domain = peer->domain;
	bool learners_changed = (peer->flags ^ m->flags) & DOMAIN_F_LEARNING;

	peer->flags = m->flags;
	peer->heard_at = now;
	peer->wrong_key_at = 0;
	timer_set(domain->timers, &peer->expiry, now + m->hold * 1000);
	if (now - peer->mark_at >= MARK_MS) {
		peer->stale = peer->mark;
		peer->mark = m->counter;
		peer->mark_at = now;
	}
	if (learners_changed)
		domain->ops->audience_changed(domain, AUDIENCE_LEARNERS);
	if (m->type == DOMAIN_STATUS || m->type == DOMAIN_HANDSHAKE)
		peer->profile = m->profile;
}

static void peer_receive(struct peer *peer, const struct domain_message *m, u8 hop_limit, u64 now)
{
	bool known = peer->up && m->epoch == peer->epoch;
	u8 new_flags = m->flags & ~peer->flags;
	struct domain *domain = peer->domain;

	if (!peer_answered(peer, m, now) && !known) {
		peer_challenge(peer, m, now);
		return;
	}
	if (!known)
		peer_adopt(peer, m, now);
	if (!peer_first_sight(peer, m->counter)) {
		domain->counters->domain_drop_replay++;
		return;
	}
	if (m->flags & DOMAIN_F_GOODBYE) {
		peer->left = true;
		peer_down(peer, "it said goodbye", now);
		return;
	}
	if (m->counter == peer->counter)
		peer_refresh(peer, m, now);
	if (challenge_of(m) && may_answer(peer, now))
		send_handshake(peer, 0, challenge_of(m));
	if (m->type == DOMAIN_PONG ||
	    (m->type == DOMAIN_PING &&
	     domain_rate_allows(domain, &peer->ping_rate, PING_GAP_MS, PING_BURST, now)))
		domain->ops->probe(domain, peer, m, hop_limit);
	sync_receive(peer, m, now);
	if (!known || new_flags & DOMAIN_F_SID_ONLY)
		domain->ops->peer_changed(domain, peer, now);
}

void domain_receive(struct domain *domain, const struct envelope *envelope, u64 now)
{
	struct domain_message m;
	struct peer *peer;

	domain->counters->domain_rx++;
	if (!addr_is_reserved(&envelope->destination) ||
	    !domain_message_parse(&m, envelope->data, envelope->len) || m.type == DOMAIN_HELLO) {
		domain->counters->domain_drop_malformed++;
		return;
	}
	peer = domain_peer(domain, m.node);
	if (!peer || !addr_equal(&peer->sid, &envelope->source)) {
		domain->counters->domain_drop_unlisted++;
		return;
	}
	if (!domain_authentic(domain, &m, envelope)) {
		domain->counters->domain_drop_auth++;
		peer->wrong_key_at = now;
		return;
	}
	peer_receive(peer, &m, envelope->hop_limit, now);
}

static int peer_cmp(const void *id, const void *slot)
{
	return cmp_int(*(const u16 *)id, (*(struct peer *const *)slot)->id);
}

struct peer *domain_peer(const struct domain *domain, u16 id)
{
	struct peer **slot = vec_search(&domain->peers, &id, peer_cmp);

	return slot ? *slot : NULL;
}

static struct peer *peer_for(struct domain *domain, const struct domain_member *member)
{
	struct peer *peer = domain_peer(domain, member->id);

	if (peer && addr_equal(&peer->sid, &member->sid))
		return peer;
	peer = xzalloc(sizeof(*peer));
	peer->domain = domain;
	peer->id = member->id;
	peer->sid = member->sid;
	peer->challenge.fire = challenge_due;
	peer->expiry.fire = peer_expired;
	sync_init(peer);
	return peer;
}

static void replace_peers(struct domain *domain, const struct domain_member *members, u32 n,
			  u64 now)
{
	__typeof__(domain->peers) next = {};

	vec_for_each(slot, &domain->peers)
		(*slot)->listed = false;
	for (u32 i = 0; i < n; i++) {
		struct peer *peer;

		if (members[i].id == domain->id)
			continue;
		peer = peer_for(domain, &members[i]);
		peer->listed = true;
		*vec_push(&next) = peer;
	}
	vec_for_each(slot, &domain->peers)
		if (!(*slot)->listed && (*slot)->up)
			peer_down(*slot, "it is no longer listed", now);
	vec_for_each(slot, &domain->peers)
		if (!(*slot)->listed)
			peer_free(*slot);
	vec_free(&domain->peers);
	domain->peers = next;
}

void domain_set_members(struct domain *domain, const struct domain_member *members, u32 n, u64 now)
{
	replace_peers(domain, members, n, now);
	for (u32 i = 0; i < n; i++) {
		struct peer *peer = domain_peer(domain, members[i].id);

		if (!peer || peer->reachable == members[i].reachable)
			continue;
		peer->reachable = members[i].reachable;
		peer->reachable_at = now;
		claims_report(peer);
		if (peer->reachable)
			domain_announce(domain, now);
		if (peer->up)
			domain->ops->peer_changed(domain, peer, now);
	}
	domain->ops->audience_changed(domain, AUDIENCE_ALL);
	domain->ops->audience_changed(domain, AUDIENCE_LEARNERS);
}

void domain_set_learning(struct domain *domain, bool learning, u64 now)
{
	if (domain->learning == learning)
		return;
	domain->learning = learning;
	vec_for_each(slot, &domain->peers) {
		if (!learning)
			sync_end(*slot);
		else if ((*slot)->up)
			sync_begin(*slot, now);
	}
}

void domain_set_recovering(struct domain *domain, bool recovering, u64 now)
{
	if (domain->recovering != recovering)
		domain_announce(domain, now);
	domain->recovering = recovering;
}

static bool peer_settled(const struct peer *peer, bool complete, u32 patience, u64 now)
{
	if (!peer->reachable || peer->left)
		return true;
	if (!peer->up)
		return now - peer->reachable_at >= patience;
	return peer->sync.done && !(complete && (peer->flags & DOMAIN_F_RECOVERING ||
						 peer->sync.have < peer->sync.latest));
}

bool domain_settled(const struct domain *domain, bool complete, u32 patience, u64 now)
{
	vec_for_each(slot, &domain->peers)
		if (!peer_settled(*slot, complete, patience, now))
			return false;
	return true;
}

void domain_start(struct domain *domain, u64 now)
{
	domain->epoch = random_token();
	domain->status.fire = status_due;
	for (const struct flow *flow = domain->flows->table; flow; flow = flow->hh.next)
		if (flow->group == flow)
			domain_wants_changed(domain, &flow->key.group, now);
	domain_announce(domain, now);
}

void domain_stop(struct domain *domain, bool goodbye)
{
	/* Nobody acknowledges it; if all are lost, the hold time does the same. */
	for (int i = 0; goodbye && i < 3; i++)
		domain_send_status(domain, AUDIENCE_ALL, DOMAIN_F_GOODBYE);
	vec_for_each(slot, &domain->peers)
		peer_free(*slot);
	vec_free(&domain->peers);
	timer_stop(domain->timers, &domain->status);
	timer_stop(domain->timers, &domain->push);
	advert_restart(&domain->advert);
	domain->pushed = domain->advert.latest;
	domain->learning = domain->recovering = false;
	sodium_memzero(&domain->keys, sizeof(domain->keys));
}
