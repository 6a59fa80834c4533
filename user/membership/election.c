// SPDX-License-Identifier: GPL-2.0
#include "membership/election.h"

#define ICMPV6_ADVERTISEMENT 151
#define ICMPV6_TERMINATION 153
#define PLAIN_LEN offsetof(struct advertisement, magic)

#define FLAG_CONNECTED 0x01
#define FLAG_READY 0x02
#define FLAG_ASKING 0x04 /* it may not know its peers: they answer at once */
#define FLAG_HEARS_BEACONS 0x08
#define FLAG_QUIET 0x10
#define FLAG_UPSTREAM 0x20

#define MISSED_ADVERTISEMENTS 3
#define REPEATS 2 /* after a change, since a lost one would leave two forwarders or none */
#define REPEAT_MS 200
#define MIN_GAP_MS 50
#define WAIT_MS 2000

/* RFC 4286 3.2, and then the trailer, which goes over IPv4 only. */
struct advertisement {
	u8 type, interval_s;
	__be16 checksum, query_interval_s, robustness;

	u8 magic[4];
	u8 flags, reserved;
	__be16 node;
	__be32 tag, ifindex;
	struct addr addr6;
};

static const u8 magic[4] = { 'm', 'r', 'h', 1 };

static u8 own_flags(const struct election *e)
{
	return (e->self.connected ? FLAG_CONNECTED : 0) | (e->self.ready ? FLAG_READY : 0) |
	       (e->repeats && !e->n_peers ? FLAG_ASKING : 0) | FLAG_HEARS_BEACONS |
	       (e->self.quiet ? FLAG_QUIET : 0) | (e->self.upstream ? FLAG_UPSTREAM : 0);
}

static void send_message(struct election *e, u8 type, const char *to, bool goodbye)
{
	struct gmp_message envelope = {};
	struct advertisement ad = {
		.interval_s = e->params.interval_s,
		.query_interval_s = htons(e->params.query_interval_s),
		.robustness = htons(e->params.robustness),
		.flags = own_flags(e),
		.node = htons(e->self.node),
		.tag = htonl(e->self.tag),
		.ifindex = htonl(e->self.ifindex),
		.addr6 = e->self.addr6,
	};
	u8 packet[GMP_MAX_ENVELOPE + sizeof(ad)];
	size_t len;

	addr_parse(to, &envelope.destination);
	envelope.family = addr_family(&envelope.destination);
	envelope.source = envelope.family == AF_INET ? e->self.addr4 : e->self.addr6;
	len = envelope.family == AF_INET && e->params.enabled ? sizeof(ad) : PLAIN_LEN;
	if (goodbye)
		memset(&ad, 0, PLAIN_LEN);
	ad.type = type;
	memcpy(ad.magic, magic, sizeof(magic));
	e->ops->send(e, &envelope.destination, packet, gmp_wrap(&envelope, &ad, len, packet));
}

static void send_as_router(struct election *e, bool goodbye)
{
	send_message(e, goodbye ? IGMP_TERMINATION : IGMP_ADVERTISEMENT, "224.0.0.106", goodbye);
	if (!addr_is_any(&e->self.addr6))
		send_message(e, goodbye ? ICMPV6_TERMINATION : ICMPV6_ADVERTISEMENT, "ff02::6a",
			     goodbye);
}

/* Beacons go to the link-local group that RFC 4727 sets aside for experiments. */
static void advertise(struct election *e, bool goodbye)
{
	if (!e->self.quiet)
		send_as_router(e, goodbye);
	else if (e->params.enabled)
		send_message(e, goodbye ? IGMP_LAST_BEACON : IGMP_BEACON, "224.0.0.254", goodbye);
}

static void advertise_fire(struct timer *timer, u64 now)
{
	struct election *e = container_of(timer, struct election, advertise);

	advertise(e, false);
	e->last_sent = now;
	timer_set(e->timers, timer, now + (e->repeats ? REPEAT_MS : e->params.interval_s * 1000));
	if (e->repeats)
		e->repeats--;
}

static void advertise_change(struct election *e, u64 now)
{
	e->repeats = REPEATS;
	advertise_fire(&e->advertise, now);
}

/* Orders two addresses for the election: the lower wins, and having none loses. */
static int addr_order(const struct addr *a, const struct addr *b)
{
	return cmp_int(addr_is_any(a), addr_is_any(b)) ?: addr_cmp(a, b);
}

/* Negative where @a should forward rather than @b. */
static int candidate_cmp(const struct candidate *a, const struct candidate *b)
{
	if (a->connected != b->connected)
		return a->connected ? -1 : 1;
	if (a->ready != b->ready)
		return a->ready ? -1 : 1;
	if (!addr_equal(&a->addr4, &b->addr4))
		return addr_order(&a->addr4, &b->addr4);
	if (!addr_equal(&a->addr6, &b->addr6))
		return addr_order(&a->addr6, &b->addr6);
	return cmp_int(a->node, b->node) ?: cmp_int(a->ifindex, b->ifindex);
}

static bool has_deaf_peer(const struct election *e)
{
	for (u32 i = 0; i < e->n_peers; i++)
		if (e->peers[i].is.deaf)
			return true;
	return false;
}

/*
 * A deaf node is one whose version does not know beacons. It would forward beside a winner that
 * sends only beacons, so while one is on the LAN, such quiet nodes lose to all others.
 */
const struct candidate *election_winner(const struct election *e)
{
	const struct candidate *best = &e->self;
	bool deaf = has_deaf_peer(e);

	for (u32 i = 0; i < e->n_peers; i++) {
		const struct candidate *peer = &e->peers[i].is;

		if (deaf && peer->quiet != best->quiet ? best->quiet :
							 candidate_cmp(peer, best) < 0)
			best = peer;
	}
	return e->wait_until ? NULL : best;
}

static void set_standby(struct election *e, bool standby)
{
	if (standby == e->standby)
		return;
	e->standby = standby;
	e->ops->standby_changed(e);
}

static void decide(struct election *e, u64 now)
{
	u64 next;

	if (e->wait_until <= now)
		e->wait_until = 0;
	next = e->wait_until ?: TIMER_NEVER;
	for (u32 i = e->n_peers; i--;) {
		struct election_peer peer = e->peers[i];

		if (peer.expires > now) {
			next = min(next, peer.expires);
			continue;
		}
		e->peers[i] = e->peers[--e->n_peers];
		e->ops->peer_gone(e, &peer.is, now);
	}
	if (next == TIMER_NEVER)
		timer_stop(e->timers, &e->expiry);
	else
		timer_set(e->timers, &e->expiry, next);
	set_standby(e, election_winner(e) != &e->self);
}

static void expiry_fire(struct timer *timer, u64 now)
{
	decide(container_of(timer, struct election, expiry), now);
}

void election_configure(struct election *e, const struct election_params *params,
			const struct candidate *self, u64 now)
{
	bool changed = candidate_cmp(self, &e->self) || self->tag != e->self.tag ||
		       params->enabled != e->params.enabled ||
		       params->interval_s != e->params.interval_s || self->quiet != e->self.quiet;
	bool falls_quiet = self->quiet && !e->self.quiet;

	e->params = *params;
	e->self = *self;
	if (e->running && falls_quiet)
		send_as_router(e, true);
	if (!params->enabled) {
		e->n_peers = e->wait_until = 0;
		set_standby(e, false);
	}
	if (!e->running || !changed)
		return;
	advertise_change(e, now);
	decide(e, now);
}

void election_start(struct election *e, u64 now)
{
	e->advertise.fire = advertise_fire;
	e->expiry.fire = expiry_fire;
	e->running = true;
	if (e->standby)
		e->wait_until = now + WAIT_MS;
	else
		e->wait_until =
			e->params.enabled && e->params.cautious ? now + ELECTION_ANSWER_MS : 0;
	advertise_change(e, now);
	decide(e, now);
}

void election_suspend(struct election *e)
{
	set_standby(e, e->standby || e->n_peers);
	election_stop(e, false);
}

void election_stop(struct election *e, bool goodbye)
{
	if (goodbye && e->running)
		advertise(e, true);
	timer_stop(e->timers, &e->advertise);
	timer_stop(e->timers, &e->expiry);
	e->running = false;
	e->n_peers = 0;
}

static bool same_port(const struct candidate *a, const struct candidate *b)
{
	return a->node == b->node && a->ifindex == b->ifindex;
}

/*
 * Finds the slot for a peer: its own, a free one, or that of the worst peer if the sender is
 * better. Returns NULL if there is none.
 */
static struct election_peer *peer_slot(struct election *e, const struct candidate *sender)
{
	struct election_peer *worst = e->peers;

	for (struct election_peer *peer = e->peers; peer < e->peers + e->n_peers; peer++) {
		if (same_port(&peer->is, sender))
			return peer;
		if (candidate_cmp(&peer->is, &worst->is) > 0)
			worst = peer;
	}
	if (e->n_peers < ELECTION_MAX_PEERS)
		return &e->peers[e->n_peers++];
	return candidate_cmp(sender, &worst->is) < 0 ? worst : NULL;
}

static void peer_input(struct election *e, const struct advertisement *ad,
		       const struct candidate *sender, u64 now)
{
	u32 known = e->n_peers;
	struct election_peer *peer = peer_slot(e, sender);

	if (!peer)
		return;
	peer->is = *sender;
	peer->expires = now;
	if (ad->type == IGMP_ADVERTISEMENT || ad->type == IGMP_BEACON) {
		peer->expires += MISSED_ADVERTISEMENTS * ad->interval_s * 1000 + REPEAT_MS;
		e->wait_until = 0;
		if (e->n_peers > known && e->ops->peer_met)
			e->ops->peer_met(e, now);
		if (e->n_peers > known || ad->flags & FLAG_ASKING)
			timer_set(e->timers, &e->advertise,
				  min(e->advertise.when, max(now, e->last_sent + MIN_GAP_MS)));
	}
	decide(e, now);
}

/*
 * Whether a message bears on the election. A node that changes to beacons sends a Termination, but
 * that is meant only for the switches: the node itself stays.
 */
static bool is_for_election(const struct advertisement *ad)
{
	if (memcmp(ad->magic, magic, sizeof(magic)) != 0)
		return false;
	if (ad->type == IGMP_TERMINATION)
		return !(ad->flags & FLAG_QUIET);
	return ad->type == IGMP_ADVERTISEMENT || ad->type == IGMP_BEACON ||
	       ad->type == IGMP_LAST_BEACON;
}

bool election_input(struct election *e, const void *packet, size_t len, u64 now)
{
	struct gmp_message envelope;
	const u8 *body = gmp_unwrap(packet, &len, &envelope);
	struct advertisement ad = {};
	struct candidate sender;

	if (!body || envelope.family != AF_INET || envelope.hop_limit != 1 ||
	    !addr_is_link_group(&envelope.destination))
		return false;
	memcpy(&ad, body, min(len, sizeof(ad)));
	if (!e->running || !e->params.enabled || !is_for_election(&ad))
		return true;
	sender = (struct candidate){
		.node = ntohs(ad.node),
		.tag = ntohl(ad.tag),
		.ifindex = ntohl(ad.ifindex),
		.connected = ad.flags & FLAG_CONNECTED,
		.ready = ad.flags & FLAG_READY,
		.addr4 = envelope.source.words[3] ? envelope.source : addr_any,
		.addr6 = ad.addr6,
		.quiet = ad.flags & FLAG_QUIET,
		.upstream = ad.flags & FLAG_UPSTREAM,
		.deaf = !(ad.flags & FLAG_HEARS_BEACONS),
	};
	if (len < sizeof(ad) || !e->ops->is_node(e, sender.node, sender.tag))
		return false;
	if (!same_port(&sender, &e->self))
		peer_input(e, &ad, &sender, now);
	return true;
}
