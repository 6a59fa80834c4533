// SPDX-License-Identifier: GPL-2.0
#include <sodium.h>

#include "membership/proxy.h"
#include "membership/site.h"

#define WARNING_GAP_MS 300000
#define ROOM_POLL_MS 1000
#define ROOM_QUERY_GAP_MS 30000

_Static_assert(PROXY_MAX_PACKET <= ROUTER_MAX_PACKET, "site_send() has no room for a report");

struct membership membership;

const struct gmp_warning gmp_warnings[GMP_COUNTER_COUNT] = {
	[GMP_OTHER_VERSION] = { "queries in another version",
				"give all routers of the LAN the oldest, with `membership igmp-version` or `mld-version`" },
	[GMP_HOSTS_MUTED] = { "floods the LAN with IGMP or MLD, and is ignored", "stop that host" },
	[GMP_DROP_OFF_LINK] = { "sent IGMP or MLD that may come from beyond the LAN",
				"give the edge an address in that host's subnet, or mend the host" },
	[GMP_IGNORED_SSM] = { "joined a group of an SSM range without a source",
			      "name the source, use another group, or write `ssm off`" },
	[GMP_LIMIT_HOST] = { "has joined too much", "raise `membership host-limit`", true },
	[GMP_LIMIT_SOURCES] = { "names too many sources for a group",
				"raise `membership source-limit`", true },
	[GMP_LIMIT_INTERFACE] = { "cannot join, as the interface is full",
				  "raise `membership interface-limit`", true },
	[GMP_LIMIT_NODE] = { "cannot join, as the node is full", "raise `membership node-limit`",
			     true },
};

struct site *site_of(struct router *router)
{
	return container_of(router - (router->family == AF_INET6), struct site, routers);
}

void site_count(struct site *site, enum gmp_counter counter, const struct addr *sender)
{
	u64 now;

	membership.counters[counter]++;
	if (!gmp_warnings[counter].problem)
		return;
	now = clock_ms();
	site->trouble[counter].last = now;
	site->trouble[counter].sender = *sender;
	if (now < site->trouble[counter].next_warning)
		return;
	site->trouble[counter].next_warning = now + WARNING_GAP_MS;
	log_warn("%s: %s %s; %s", site->name, addr_str(sender), gmp_warnings[counter].problem,
		 gmp_warnings[counter].cure);
}

void site_router_count(struct router *router, enum gmp_counter counter, const struct addr *sender)
{
	site_count(site_of(router), counter, sender);
}

void site_send(struct site *site, const struct gmp_message *message)
{
	enum gmp_counter sent = message->kind == GMP_QUERY ? GMP_TX_QUERIES : GMP_TX_REPORTS;
	struct tap *tap = &site->taps[message->family == AF_INET6];
	struct addr to = gmp_destination(message);
	u8 packet[ROUTER_MAX_PACKET];
	size_t len = gmp_build(message, packet, sizeof(packet));

	membership.counters[tap_send(tap, &to, packet, len) ? GMP_TX_ERRORS : sent]++;
}

/* A host repeats a refused join only when it is asked, and the next query may be minutes away. */
static void site_poll_room(struct timer *timer, u64 now)
{
	struct site *site = container_of(timer, struct site, room);

	if (now < site->next_room_query || !flows_have_room(&membership.agent->flows)) {
		timer_set(&membership.agent->timers, timer, now + ROOM_POLL_MS);
		return;
	}
	site->next_room_query = now + ROOM_QUERY_GAP_MS;
	for_each_router(router, site)
		if (router->running)
			router_refresh(router, now);
}

int site_want(struct router *router, const struct addr *source, const struct addr *group,
	      enum want_mode mode)
{
	struct site *site = site_of(router);
	struct want want = { site->ifindex, TARGET_PORT, OWNER_MEMBERSHIP, mode };
	int error;

	/* The next agent is to find the flows as they were. */
	if (membership.stopping)
		return 0;
	error = flows_want(&membership.agent->flows, source, group, want);
	if (error && !timer_is_set(&site->room))
		timer_set(&membership.agent->timers, &site->room, clock_ms() + ROOM_POLL_MS);
	return error;
}

static u32 site_input(struct tap *tap, const void *packet, size_t len, u64 now)
{
	return router_input(tap->owner, packet, len, now);
}

/* Reports were lost. On mrh0 the agent asks again, but on a LAN that would only add to a flood. */
static void site_overran(struct tap *tap, u32 lost, u64 now)
{
	struct router *router = tap->owner;

	membership.counters[GMP_DROP_OVERRUN] += lost;
	if (tap->outgoing && !router->startup_left)
		router_refresh(router, now + 1000);
}

static void site_muted(struct tap *tap, const struct addr *host)
{
	site_router_count(tap->owner, GMP_HOSTS_MUTED, host);
}

void site_init(struct site *site, const struct port *port, const struct router_ops *ops)
{
	bool local = port->dp.flags & MRH_PORT_LOCAL;

	site->ifindex = port->dp.ifindex;
	site->room.fire = site_poll_room;
	strscpy(site->name, port->dp.name, sizeof(site->name));
	for (int i = 0; i < FAMILIES; i++) {
		site->routers[i] = (struct router){
			.family = i == TAP_IGMP ? AF_INET : AF_INET6,
			.ops = ops,
			.timers = &membership.agent->timers,
			.link_quota = &site->quota,
			/* No LAN can take the room that this host's applications need. */
			.node_quota = local ? NULL : &membership.quota,
		};
		randombytes_buf(site->routers[i].hash_key, sizeof(site->routers[i].hash_key));
		site->taps[i] = (struct tap){
			.agent = membership.agent,
			.kind = i,
			.ifindex = site->ifindex,
			.outgoing = local,
			.owner = &site->routers[i],
			.input = site_input,
			.overran = site_overran,
			.muted = site_muted,
		};
	}
}

int site_open_taps(struct site *site)
{
	int error = tap_open(&site->taps[TAP_IGMP]) ?: tap_open(&site->taps[TAP_MLD]);

	if (error)
		site_close_taps(site);
	return error;
}

void site_close_taps(struct site *site)
{
	for (int i = 0; i < FAMILIES; i++)
		tap_close(&site->taps[i]);
}

void site_free(struct site *site)
{
	timer_stop(&membership.agent->timers, &site->room);
	for_each_router(router, site)
		router_free(router);
	site_close_taps(site);
}

bool site_has_learned(const struct site *site)
{
	for (int i = 0; site->running && i < FAMILIES; i++)
		if (!site->routers[i].learned || !tap_is_drained(&site->taps[i]))
			return false;
	return true;
}
