// SPDX-License-Identifier: GPL-2.0
#include "domain/hello.h"

#define SOLICITS 3
#define SOLICIT_MS 250
#define GAP_MS 20 /* between two hellos, and again for each neighbor that has to read them */

struct addr hello_group(void)
{
	return (struct addr){ .words = { htonl(0xff020000), 0, 0, htonl(0x6d726800) } };
}

static void hello_send(struct hello_link *link, u8 flags)
{
	struct domain_message m = { .type = DOMAIN_HELLO, .flags = flags };
	struct addr group = hello_group();
	u8 buf[DOMAIN_MAX_MESSAGE];

	m.hello.sid = link->domain->sid;
	m.hello.mtu = link->mtu;
	m.hello.addresses.raw = (const u8 *)link->addresses.at;
	m.hello.addresses.n = link->addresses.n;
	link->send(link, buf, domain_seal(link->domain, &m, &link->addresses.at[0], &group, buf));
}

static u32 hello_gap(const struct hello_link *link)
{
	return min(GAP_MS * (1 + link->neighbors.n), domain_interval(link->domain));
}

static void hello_soon(struct hello_link *link, u64 now)
{
	timer_set(link->domain->timers, &link->timer,
		  link->sent_at ? max(now, link->sent_at + hello_gap(link)) : now);
}

/* Returns whether there were any. */
static bool remove_expired(struct hello_neighbors *list, u64 now)
{
	u32 before = list->n;

	for (u32 i = before; i--;)
		if (list->at[i].expires_at <= now)
			vec_remove(list, &list->at[i]);
	return list->n < before;
}

static void hello_due(struct timer *timer, u64 now)
{
	struct hello_link *link = container_of(timer, struct hello_link, timer);
	u32 next = domain_interval(link->domain);

	remove_expired(&link->strangers, now);
	if (remove_expired(&link->neighbors, now))
		link->changed(link);
	hello_send(link, link->solicits ? DOMAIN_F_SOLICIT : 0);
	link->sent_at = now;
	if (link->solicits && --link->solicits)
		next = min(next, SOLICIT_MS + hello_gap(link));
	timer_set(link->domain->timers, timer, now + next);
}

static void hello_solicit(struct hello_link *link, u64 now)
{
	link->solicits = SOLICITS;
	hello_soon(link, now);
}

static bool is_listed(const struct domain *domain, const struct hello_neighbor *neighbor)
{
	const struct peer *peer = domain_peer(domain, neighbor->id);

	return peer && addr_equal(&peer->sid, &neighbor->sid);
}

u32 hello_differences(const struct hello_link *link, const struct hello_neighbor *neighbor)
{
	return (neighbor->wrong_key ? DIFFERS_KEY : 0) |
	       (is_listed(link->domain, neighbor) ? 0 : DIFFERS_ID) |
	       (neighbor->mtu != link->mtu ? DIFFERS_MTU : 0) |
	       profile_differences(&link->domain->profile, &neighbor->profile);
}

static struct hello_neighbor *find_id(const struct hello_neighbors *list, u16 id)
{
	vec_for_each(neighbor, list)
		if (neighbor->id == id)
			return neighbor;
	return NULL;
}

static struct hello_neighbor *find_source(const struct hello_neighbors *list,
					  const struct addr *source)
{
	vec_for_each(neighbor, list)
		if (addr_equal(&neighbor->source, source))
			return neighbor;
	return NULL;
}

static void neighbor_remove(struct hello_link *link, struct hello_neighbor *neighbor)
{
	if (!neighbor)
		return;
	vec_remove(&link->neighbors, neighbor);
	link->changed(link);
}

static void stranger_remove(struct hello_link *link, const struct addr *source)
{
	struct hello_neighbor *stranger = find_source(&link->strangers, source);

	if (stranger)
		vec_remove(&link->strangers, stranger);
}

static void stranger_add(struct hello_link *link, const struct hello_neighbor *heard)
{
	struct hello_neighbor *slot = find_source(&link->strangers, &heard->source);

	if (!slot && link->strangers.n < HELLO_MAX_STRANGERS)
		slot = vec_push(&link->strangers);
	if (!slot) {
		slot = link->strangers.at;
		vec_for_each(stranger, &link->strangers)
			if (stranger->heard_at < slot->heard_at)
				slot = stranger;
	}
	*slot = *heard;
}

static void neighbor_add(struct hello_link *link, const struct hello_neighbor *heard)
{
	struct hello_neighbor *slot = find_source(&link->neighbors, &heard->source);
	bool changed;

	/* The address has passed to another node. */
	if (slot && slot->id != heard->id)
		neighbor_remove(link, slot);
	slot = find_id(&link->neighbors, heard->id);
	if (!slot && link->neighbors.n == HELLO_MAX_NEIGHBORS) {
		stranger_add(link, heard);
		return;
	}
	stranger_remove(link, &heard->source);
	slot = slot ?: vec_push(&link->neighbors);
	changed = !addr_equal(&slot->source, &heard->source) ||
		  memcmp(&slot->addresses, &heard->addresses, sizeof(slot->addresses)) != 0;
	*slot = *heard;
	if (changed)
		link->changed(link);
}

/*
 * With a key, a hello borrows its freshness from the handshake: it must be of the epoch that the
 * node has proved, and no older than what the node was sending a moment ago.
 */
static bool is_fresh(struct hello_link *link, const struct hello_neighbor *heard)
{
	const struct hello_neighbor *known = find_id(&link->neighbors, heard->id);
	const struct peer *peer = domain_peer(link->domain, heard->id);
	struct domain_counters *counters = link->domain->counters;

	if (known && known->epoch == heard->epoch && heard->counter <= known->counter) {
		counters->domain_drop_replay++;
		return false;
	}
	if (!link->domain->keys.n ||
	    (peer->up && peer->epoch == heard->epoch && heard->counter > peer->stale))
		return true;
	counters->domain_unverified++;
	return false;
}

static bool is_believed(struct hello_link *link, const struct hello_neighbor *heard)
{
	if (heard->wrong_key)
		link->domain->counters->domain_drop_auth++;
	else if (!is_listed(link->domain, heard))
		link->domain->counters->domain_drop_unlisted++;
	else
		return is_fresh(link, heard);
	return false;
}

static struct hello_neighbor neighbor_of(const struct domain_message *m, const struct addr *source,
					 u64 now)
{
	struct hello_neighbor heard = {
		.id = m->node,
		.sid = m->hello.sid,
		.source = *source,
		.addresses.n = m->hello.addresses.n,
		.profile = m->profile,
		.mtu = m->hello.mtu,
		.epoch = m->epoch,
		.counter = m->counter,
		.heard_at = now,
		.expires_at = now + m->hold * 1000,
	};

	memcpy(heard.addresses.at, m->hello.addresses.raw, heard.addresses.n * sizeof(struct addr));
	return heard;
}

void hello_receive(struct hello_link *link, const struct envelope *envelope, u64 now)
{
	struct domain *domain = link->domain;
	struct hello_neighbor heard;
	struct domain_message m;
	bool believed;

	domain->counters->domain_hello_rx++;
	if (envelope->hop_limit != HELLO_HOP_LIMIT || !addr_is_link_local(&envelope->source) ||
	    !domain_message_parse(&m, envelope->data, envelope->len) || m.type != DOMAIN_HELLO) {
		domain->counters->domain_drop_malformed++;
		return;
	}
	/* Two of this node's interfaces are on one LAN. */
	if (m.epoch == domain->epoch)
		return;
	heard = neighbor_of(&m, &envelope->source, now);
	heard.wrong_key = !domain_authentic(domain, &m, envelope);
	believed = is_believed(link, &heard);
	if (m.flags & DOMAIN_F_SOLICIT)
		hello_soon(link, now);

	if (believed && !(m.flags & DOMAIN_F_GOODBYE) &&
	    !(hello_differences(link, &heard) & DIFFERS_FATAL)) {
		neighbor_add(link, &heard);
		return;
	}
	if (believed)
		neighbor_remove(link, find_id(&link->neighbors, heard.id));
	if (m.flags & DOMAIN_F_GOODBYE)
		stranger_remove(link, &heard.source);
	else if (hello_differences(link, &heard) & DIFFERS_FATAL ||
		 !find_id(&link->neighbors, heard.id))
		stranger_add(link, &heard);
}

void hello_peer_changed(struct hello_link *link, const struct peer *peer, u64 now)
{
	if (peer->left)
		neighbor_remove(link, find_id(&link->neighbors, peer->id));
	else if (peer->up && find_id(&link->strangers, peer->id))
		hello_solicit(link, now);
}

u16 hello_identify(const struct hello_link *link, const struct addr *address)
{
	u16 id = 0;

	vec_for_each(neighbor, &link->neighbors) {
		bool has = addr_equal(&neighbor->source, address) ||
			   addr_equal(&neighbor->sid, address);

		for (u32 i = 0; !has && i < neighbor->addresses.n; i++)
			has = addr_equal(&neighbor->addresses.at[i], address);
		/* An address that two nodes share could be either. */
		if (has && id)
			return 0;
		if (has)
			id = neighbor->id;
	}
	return id;
}

void hello_update(struct hello_link *link, u32 mtu, const struct link_addresses *addresses, u64 now)
{
	link->mtu = min(mtu, UINT16_MAX);
	link->addresses = *addresses;
	for (u32 i = link->neighbors.n; i--;)
		if (hello_differences(link, &link->neighbors.at[i]) & DIFFERS_FATAL)
			neighbor_remove(link, &link->neighbors.at[i]);
	hello_solicit(link, now);
}

void hello_start(struct hello_link *link, u32 mtu, const struct link_addresses *addresses, u64 now)
{
	link->timer.fire = hello_due;
	hello_update(link, mtu, addresses, now);
}

void hello_stop(struct hello_link *link, bool goodbye)
{
	if (goodbye)
		hello_send(link, DOMAIN_F_GOODBYE);
	timer_stop(link->domain->timers, &link->timer);
	vec_free(&link->neighbors);
	vec_free(&link->strangers);
}
