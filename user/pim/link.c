// SPDX-License-Identifier: GPL-2.0
/* Links, Hellos, neighbors and the DR (RFC 7761 4.3). */
#include <utlist.h>

#include "pim/state.h"

/* The RFC allows up to 5 s. A short wait lets a router that starts learn its link quickly. */
#define TRIGGERED_HELLO_MS 100
/* So long a link that comes up waits for others' Hellos before it acts as the DR. */
#define LISTEN_MS 400
/* Routers answer a new Generation ID within 5 s. One that has not may have left meanwhile. */
#define PROBATION_MS 6000
#define MIN_MTU 128

u8 pim_slot(const struct pim *pim, u32 ifindex)
{
	for (u32 slot = 0, seen = 0; seen < pim->n_ports; slot++) {
		if (pim->ports[slot] && pim->ports[slot]->ifindex == ifindex)
			return slot;
		seen += !!pim->ports[slot];
	}
	return PIM_HOSTS;
}

bool pim_link_owns(const struct pim_link *link, const struct addr *addr)
{
	vec_for_each(own, &link->secondaries)
		if (addr_equal(own, addr))
			return true;
	return addr_equal(&link->addr, addr);
}

struct pim_neighbor *pim_neighbor(const struct pim_link *link, const struct addr *addr)
{
	struct pim_neighbor *n = link->neighbors;

	while (n && !addr_equal(&n->addr, addr))
		n = n->next;
	return n;
}

static struct addr *secondary_find(struct pim_neighbor *n, const struct addr *addr)
{
	for (u32 i = 0; i < n->n_secondaries; i++)
		if (addr_equal(&n->secondaries[i], addr))
			return &n->secondaries[i];
	return NULL;
}

struct pim_neighbor *pim_neighbor_at(const struct pim_link *link, const struct addr *addr)
{
	struct pim_neighbor *found = pim_neighbor(link, addr);

	for (struct pim_neighbor *n = link->neighbors; n && !found; n = n->next)
		if (secondary_find(n, addr))
			found = n;
	return found;
}

static void put_option(struct pim_buffer *b, u16 type, u32 len, u32 value)
{
	pim_put(b, type << 16 | len, 4);
	pim_put(b, value, len);
}

static void hello_send(struct pim_link *link, u16 holdtime)
{
	u32 each = pim_unicast_len(link->family), n;
	struct pim_buffer *b = &link->pim->out;

	pim_begin(b, PIM_HELLO, 0);
	put_option(b, PIM_OPTION_HOLDTIME, 2, holdtime);
	put_option(b, PIM_OPTION_PRUNE_DELAY, 4, PIM_PROPAGATION_MS << 16 | PIM_OVERRIDE_MS);
	put_option(b, PIM_OPTION_DR_PRIORITY, 4, link->port->priority);
	put_option(b, PIM_OPTION_GENERATION, 4, link->generation);
	if (link->pim->settings.packing)
		put_option(b, PIM_OPTION_PACKING, 0, 0);
	n = min(link->secondaries.n, (pim_link_room(link) - b->len - 4) / each);
	if (n)
		pim_put(b, PIM_OPTION_ADDRESSES << 16 | n * each, 4);
	for (u32 i = 0; i < n; i++)
		pim_put_unicast(b, &link->secondaries.at[i]);
	pim_link_send(link, PIM_TCLASS);
}

static bool may_be_dr(const struct pim_neighbor *n, bool with_new)
{
	return (with_new || !n->is_new) && (!n->recalled || timer_is_set(&n->link->probation));
}

/* RFC 7761 4.3.2: by priority if all tell theirs, and then by address. */
static const struct addr *elect_dr(const struct pim_link *link, bool with_new)
{
	const struct addr *dr = &link->addr;
	u32 priority = link->port->priority;
	const struct pim_neighbor *n;
	bool ranked = true;

	for (n = link->neighbors; n; n = n->next)
		if (may_be_dr(n, with_new))
			ranked &= n->hello.has_priority;
	for (n = link->neighbors; n; n = n->next) {
		int order = ranked ? cmp_int(n->hello.priority, priority) : 0;

		if (may_be_dr(n, with_new) && (order ?: addr_cmp(&n->addr, dr)) > 0) {
			dr = &n->addr;
			priority = n->hello.priority;
		}
	}
	return dr;
}

static void hello_now(struct pim_link *link)
{
	struct pim *pim = link->pim;
	/* RFC 5059 3.5: that falls to the DR of those who were there before. */
	bool greets = link->hello_owed && elect_dr(link, false) == &link->addr;

	for (struct pim_neighbor *n = link->neighbors; n; n = n->next)
		n->is_new = false;
	link->hello_owed = false;
	hello_send(link, (pim->settings.hello_interval * 7 + 1) / 2);
	timer_set(pim->timers, &link->hello, pim->now + pim->settings.hello_interval * 1000);
	if (greets)
		pim_bootstrap_greet(link);
}

static void hello_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, hello);

	link->pim->now = now;
	hello_now(link);
}

/* RFC 7761 4.3.1: a new neighbor would ignore a Join/Prune or an Assert from a stranger. */
void pim_hello_if_owed(struct pim_link *link)
{
	if (link->hello_owed)
		hello_now(link);
}

static void hello_soon(struct pim_link *link)
{
	u64 when =
		link->pim->now + pim_random(link->pim, TRIGGERED_HELLO_MS / 2, TRIGGERED_HELLO_MS);

	if (when < link->hello.when)
		timer_set(link->pim->timers, &link->hello, when);
}

/* RFC 7761 4.3.3 and RFC 9466 3.1: an option counts only if every neighbor has it. */
void pim_link_reconsider(struct pim_link *link)
{
	u32 propagation = PIM_PROPAGATION_MS, override = PIM_OVERRIDE_MS;
	bool delays = true;

	link->packing = link->pim->settings.packing && link->neighbors && !pim_has_outsiders(link);
	for (struct pim_neighbor *n = link->neighbors; n; n = n->next) {
		link->packing &= n->hello.packing;
		delays &= n->hello.has_prune_delay;
		propagation = max(propagation, n->hello.propagation_delay);
		override = max(override, n->hello.override);
	}
	link->propagation_delay = delays ? propagation : PIM_PROPAGATION_MS;
	link->override = delays ? override : PIM_OVERRIDE_MS;
	link->dr = *elect_dr(link, true);
	link->is_dr = addr_equal(&link->dr, &link->addr) && !timer_is_set(&link->listening);
	pim_sweep(link->pim);
}

static void listening_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, listening);

	link->pim->now = now;
	pim_link_reconsider(link);
}

static void probation_fire(struct timer *timer, u64 now)
{
	struct pim_link *link = container_of(timer, struct pim_link, probation);

	link->pim->now = now;
	pim_link_reconsider(link);
}

static void neighbor_free(struct pim_neighbor *n, const char *why)
{
	struct pim_link *link = n->link;

	log_debug("%s: PIM neighbor %s %s", link->port->name, addr_str(&n->addr), why);
	timer_stop(link->pim->timers, &n->expiry);
	LL_DELETE(link->neighbors, n);
	link->n_neighbors--;
	free(n);
}

static void neighbor_fire(struct timer *timer, u64 now)
{
	struct pim_neighbor *n = container_of(timer, struct pim_neighbor, expiry);
	struct pim_link *link = n->link;

	link->pim->now = now;
	neighbor_free(n, "timed out");
	pim_link_reconsider(link);
}

static struct pim_neighbor *neighbor_new(struct pim_link *link, const struct addr *addr)
{
	struct pim_neighbor *n = xzalloc(sizeof(*n));

	log_debug("%s: PIM neighbor %s is up", link->port->name, addr_str(addr));
	n->link = link;
	n->addr = *addr;
	n->expiry.fire = neighbor_fire;
	LL_APPEND(link->neighbors, n);
	link->n_neighbors++;
	return n;
}

static void neighbor_begin(struct pim_neighbor *n)
{
	struct pim *pim = n->link->pim;

	n->epoch = ++pim->epochs ?: ++pim->epochs;
	n->since = pim->now;
}

struct pim_neighbor *pim_neighbor_recall(struct pim_link *link, const struct addr *addr,
					 u64 expires)
{
	struct pim_neighbor *n;

	if (link->n_neighbors == PIM_MAX_NEIGHBORS)
		return NULL;
	n = neighbor_new(link, addr);
	neighbor_begin(n);
	n->recalled = true;
	timer_set(link->pim->timers, &n->expiry, expires);
	link->probation.fire = probation_fire;
	timer_set(link->pim->timers, &link->probation, link->pim->now + PROBATION_MS);
	return n;
}

/* RFC 7761 4.3.4: an address belongs to whoever listed it last. Returns whether any moved. */
static bool secondaries_take(struct pim_neighbor *n, const struct pim_message *m)
{
	struct addr list[PIM_MAX_SECONDARIES];
	u32 count = 0;

	/* An IPv4 route may have an IPv6 next hop, but not the other way round. */
	vec_for_each(addr, &m->addresses)
		if ((n->link->family == AF_INET || !addr_is_v4(addr)) && count < ARRAY_SIZE(list))
			list[count++] = *addr;
	if (count == n->n_secondaries && !memcmp(list, n->secondaries, count * sizeof(*list)))
		return false;
	for (struct pim_neighbor *other = n->link->neighbors; other; other = other->next) {
		for (u32 i = 0; i < count; i++) {
			struct addr *taken = secondary_find(other, &list[i]);

			if (taken)
				*taken = other->secondaries[--other->n_secondaries];
		}
	}
	memcpy(n->secondaries, list, count * sizeof(*list));
	n->n_secondaries = count;
	return true;
}

static bool options_differ(const struct pim_hello *a, const struct pim_hello *b)
{
	return a->has_priority != b->has_priority || a->priority != b->priority ||
	       a->packing != b->packing || a->has_prune_delay != b->has_prune_delay ||
	       a->propagation_delay != b->propagation_delay || a->override != b->override;
}

static void neighbor_refresh(struct pim_neighbor *n, const struct pim_message *m, u16 holdtime)
{
	bool restarted = !n->epoch || n->recalled || n->hello.generation != m->hello.generation;
	bool changed = secondaries_take(n, m) || restarted || options_differ(&n->hello, &m->hello);
	struct pim *pim = n->link->pim;

	n->hello = m->hello;
	if (holdtime == PIM_HOLD_FOREVER)
		timer_stop(pim->timers, &n->expiry);
	else
		timer_set(pim->timers, &n->expiry, pim->now + holdtime * 1000ULL);
	if (restarted) {
		neighbor_begin(n);
		n->recalled = false;
		n->is_new = true;
		n->link->hello_owed = true;
		hello_soon(n->link);
	}
	if (changed)
		pim_link_reconsider(n->link);
}

enum pim_counter pim_hello_receive(struct pim_link *link, const struct addr *from,
				   const struct pim_message *m)
{
	u16 holdtime = m->hello.has_holdtime ? m->hello.holdtime : PIM_DEFAULT_HOLDTIME;
	struct pim_neighbor *n = pim_neighbor(link, from);

	if (holdtime && !n && link->n_neighbors == PIM_MAX_NEIGHBORS)
		return PIMC_DROP_NEIGHBOR_LIMIT;
	if (holdtime) {
		neighbor_refresh(n ?: neighbor_new(link, from), m, holdtime);
	} else if (n) {
		neighbor_free(n, "said goodbye");
		pim_link_reconsider(link);
	}
	pim_outsider_set(link, from, 0);
	return PIMC_RX;
}

void pim_link_configure(struct pim_link *link)
{
	const struct pim_settings *settings = &link->pim->settings;

	link->port->priority = pim_priority_on(settings, link->port->name);
	for (struct pim_neighbor *n = link->neighbors, *next; n; n = next) {
		next = n->next;
		if (pim_allows(&settings->neighbors, &n->addr))
			continue;
		if (!n->hello.packing)
			pim_outsider_set(link, &n->addr, pim_neighbor_expires(n));
		neighbor_free(n, "is no longer allowed");
	}
	hello_now(link);
	pim_link_reconsider(link);
}

static void link_start(struct pim_link *link, const struct addr *addr)
{
	link->up = true;
	link->up_since = link->pim->now;
	link->addr = *addr;
	link->generation = pim_random(link->pim, 0, UINT32_MAX);
	link->hello.fire = hello_fire;
	link->listening.fire = listening_fire;
	timer_set(link->pim->timers, &link->listening, link->pim->now + LISTEN_MS);
	pim_link_recall(link);
	pim_link_configure(link);
	/* A link that has only just come up is apt to lose the first. */
	hello_soon(link);
}

static void link_stop(struct pim_link *link, bool goodbye)
{
	struct timer *timers[] = { &link->hello,	   &link->listening,
				   &link->join_flush,	   &link->assert_flush,
				   &link->assert_repeat,   &link->assert_refresh,
				   &link->outsider_expiry, &link->probation };

	if (!link->up)
		return;
	pim_link_remember(link);
	pim_entries_leave(link);
	if (goodbye) {
		pim_asserts_flush(link);
		pim_joins_flush(link);
		hello_send(link, 0);
	}
	while (link->neighbors)
		neighbor_free(link->neighbors, "lost its link");
	for (u32 i = 0; i < ARRAY_SIZE(timers); i++)
		timer_stop(link->pim->timers, timers[i]);
	vec_free(&link->joins);
	vec_free(&link->asserts);
	vec_free(&link->repeats);
	vec_free(&link->outsiders);
	link->outsiders_until = 0;
	link->up = link->is_dr = link->hello_owed = link->triggered = false;
	pim_sweep(link->pim);
}

/* Returns whether they changed. */
static bool own_secondaries_set(struct pim_link *link, const struct link *state,
				const struct addr *primary)
{
	u32 before = link->secondaries.n, n = 0;
	bool changed = false;

	vec_for_each(own, &state->addrs) {
		if (addr_family(&own->addr) != link->family || addr_equal(&own->addr, primary))
			continue;
		if (n == link->secondaries.n)
			*vec_push(&link->secondaries) = addr_any;
		changed |= !addr_equal(&link->secondaries.at[n], &own->addr);
		link->secondaries.at[n++] = own->addr;
	}
	link->secondaries.n = n;
	return changed || n != before;
}

static void link_follow(struct pim_link *link, const struct link *state)
{
	bool usable = state->running && state->mtu >= MIN_MTU;
	const struct addr *addr = usable ? link_source(state, link->family) : NULL;

	if (!addr || !addr_equal(addr, &link->addr))
		link_stop(link, usable);
	if (addr && own_secondaries_set(link, state, addr) && link->up)
		hello_soon(link);
	if (addr && !link->up)
		link_start(link, addr);
}

static struct pim_port *port_new(struct pim *pim, u32 ifindex)
{
	struct pim_port *port;
	u8 slot = 0;

	while (pim_is_port(slot) && pim->ports[slot])
		slot++;
	if (!pim_is_port(slot))
		return NULL;
	port = pim->ports[slot] = xzalloc(sizeof(*port));
	port->slot = slot;
	port->ifindex = ifindex;
	port->links[0] = (struct pim_link){ pim, port, AF_INET };
	port->links[1] = (struct pim_link){ pim, port, AF_INET6 };
	pim->n_ports++;
	pim_border_update(pim);
	flows_touch_all(pim->flows);
	pim_sweep(pim);
	return port;
}

void pim_port_set(struct pim *pim, const struct link *link, u64 now)
{
	u8 slot = pim_slot(pim, link->ifindex);
	struct pim_port *port;

	pim->now = now;
	port = pim_is_port(slot) ? pim->ports[slot] : port_new(pim, link->ifindex);
	if (!port)
		return;
	strscpy(port->name, link->name, sizeof(port->name));
	port->mtu = max(link->mtu, MIN_MTU);
	for (u32 i = 0; i < ARRAY_SIZE(port->links); i++)
		link_follow(&port->links[i], link);
	pim_settle(pim);
}

void pim_port_free(struct pim *pim, struct pim_port *port, bool goodbye)
{
	for (u32 i = 0; i < ARRAY_SIZE(port->links); i++) {
		link_stop(&port->links[i], goodbye);
		vec_free(&port->links[i].secondaries);
	}
	/* The wants for this port go while its slot still names it. */
	pim_settle(pim);
	pim->ports[port->slot] = NULL;
	pim->n_ports--;
	free(port);
}

void pim_port_remove(struct pim *pim, u32 ifindex, u64 now)
{
	u8 slot = pim_slot(pim, ifindex);

	if (!pim_is_port(slot))
		return;
	pim->now = now;
	pim_port_free(pim, pim->ports[slot], true);
	pim_border_update(pim);
	flows_touch_all(pim->flows);
	pim_sweep(pim);
}
