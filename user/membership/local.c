// SPDX-License-Identifier: GPL-2.0
/*
 * The agent learns of local joins in one of two ways. If mrh.ko is loaded, the module reports them.
 * Otherwise the agent is the querier of a link whose only host is its own kernel. Reading /proc
 * would not do, because it shows no filter modes and does not tell when it changes.
 */
#include <unistd.h>

#include "dataplane/host.h"
#include "membership/audit.h"
#include "membership/local.h"
#include "membership/settings.h"

/* The time in which the module's dump or the host's answers must confirm what was known. */
#define CONFIRM_MS 3000
#define ROOM_POLL_MS 2000
#define QUERY_MS 60000

static void (*on_reset)(void);
static struct host *host;
static struct event *host_readable;
static int query_sockets[FAMILIES] = { -1, -1 };

/*
 * Sends a query to this host, by having the kernel loop it back. Every query goes to the all-hosts
 * group, because one sent to the group in question would count as a datagram with a TTL of 1.
 */
static int query_loop(const struct gmp_message *query)
{
	bool v4 = query->family == AF_INET;
	struct gmp_message looped = *query;
	struct sockaddr_storage to;
	u8 packet[ROUTER_MAX_PACKET];
	ssize_t len;

	addr_parse(v4 ? "224.0.0.1" : "ff02::1", &looped.destination);
	to = addr_to_sockaddr(&looped.destination);
	len = gmp_build(&looped, packet, sizeof(packet));
	len = sendto(query_sockets[!v4], packet, len, 0, (struct sockaddr *)&to, sizeof(to));
	return len < 0 ? -errno : 0;
}

static void local_send_query(struct router *router, const struct gmp_message *query)
{
	membership.counters[query_loop(query) ? GMP_TX_ERRORS : GMP_TX_QUERIES]++;
}

int local_send_probe(int family)
{
	const struct router *router = &membership.local->routers[family == AF_INET6];
	struct gmp_message query = {
		.family = family,
		.kind = GMP_QUERY,
		.level = GMP_CURRENT,
		.group = experiment_group(family),
		.max_response_ms = router->params.response_ms,
		.robustness = router->params.robustness,
		.interval_s = router->params.query_ms / 1000,
	};

	addr_parse(family == AF_INET ? "0.0.0.0" : HUMBLE_LINK_LOCAL, &query.source);
	return query_loop(&query);
}

/* Checks the reports against /proc, before the agent removes what they have not confirmed. */
static void local_learned(struct router *router, u64 now)
{
	struct joins joins;

	joins_read(&joins);
	audit_joins(&joins, clock_ms());
	joins_free(&joins);
}

static void local_resync(void);

/*
 * If a retry left some room, but too little for the refused join, this is how many entries were
 * then in use. The next retry waits until there are fewer.
 */
static u32 tried_at;

static void room_poll(struct timer *timer, u64 now)
{
	const struct flows *flows = &membership.agent->flows;
	const struct quota *quota = &membership.local->quota;

	if (!membership.from_module)
		return;
	if (quota->used < min(quota->limit, tried_at) && flows_have_room(flows)) {
		local_resync();
		tried_at = flows_have_room(flows) ? quota->used : UINT32_MAX;
		on_reset();
	} else {
		timer_set(&membership.agent->timers, timer, now + ROOM_POLL_MS);
	}
}

static struct timer room = { .fire = room_poll };

/* The module tells of a join only once, so one that found no room has to be fetched again. */
static void local_count(struct router *router, enum gmp_counter counter, const struct addr *sender)
{
	site_router_count(router, counter, sender);
	if (counter != GMP_LIMIT_INTERFACE && counter != GMP_LIMIT_FLOWS)
		return;
	tried_at = UINT32_MAX;
	if (!timer_is_set(&room))
		timer_set(&membership.agent->timers, &room, clock_ms() + ROOM_POLL_MS);
}

static const struct router_ops local_router_ops = {
	.send = local_send_query,
	.want = site_want,
	.count = local_count,
	.learned = local_learned,
};

static void reports_close(void)
{
	struct site *site = membership.local;

	for_each_router(router, site)
		router_stop(router);
	site_close_taps(site);
	site->running = false;
	for (int i = 0; i < FAMILIES; i++) {
		if (query_sockets[i] >= 0)
			close(query_sockets[i]);
		query_sockets[i] = -1;
	}
}

/* The IPv6 socket gets a source of its own, since mrh0 need have no address. */
static int query_sockets_open(int ifindex)
{
	const int type = SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, on = 1;
	struct sockaddr_in6 from = { .sin6_family = AF_INET6, .sin6_scope_id = ifindex };
	struct ip_mreqn via = { .imr_ifindex = ifindex };
	int v4 = query_sockets[TAP_IGMP] = socket(AF_INET, type, IPPROTO_RAW);
	int v6 = query_sockets[TAP_MLD] = socket(AF_INET6, type, IPPROTO_RAW);

	inet_pton(AF_INET6, HUMBLE_LINK_LOCAL, &from.sin6_addr);
	if (v4 < 0 || v6 < 0 || setsockopt(v4, IPPROTO_IP, IP_MULTICAST_IF, &via, sizeof(via)) ||
	    setsockopt(v6, IPPROTO_IPV6, IPV6_FREEBIND, &on, sizeof(on)) ||
	    bind(v6, (struct sockaddr *)&from, sizeof(from)))
		return -errno;
	return 0;
}

static int reports_open(u64 now)
{
	struct site *site = membership.local;
	int error = query_sockets_open(site->ifindex) ?: site_open_taps(site);

	if (error) {
		reports_close();
		return error;
	}
	site->running = true;
	for_each_router(router, site)
		router_start(router, true, now);
	return 0;
}

static void local_visit(const struct host_membership *m, void *data)
{
	struct site *site = membership.local;
	struct router *router;

	if (!site || !membership.from_module || m->ifindex != site->ifindex)
		return;
	router = &site->routers[!addr_is_v4(&m->group)];
	router_set_filter(router, &m->group, m->exclude, m->sources, m->n_sources, clock_ms());
	router_set_rp(router, &m->group, &m->rp);
}

static void local_age(void)
{
	for_each_router(router, membership.local)
		router_age(router, clock_ms() + CONFIRM_MS);
}

/* Reads everything anew, from the module if it is there. Nothing that still holds is withdrawn. */
static void local_resync(void)
{
	reports_close();
	local_age();
	membership.from_module = true;
	if (!host_dump(host, local_visit, NULL))
		return;
	membership.from_module = false;
	local_age();
}

static void local_configure(struct site *site, u64 now)
{
	const struct config *config = membership.agent->config;
	struct router_params params = {
		.level = GMP_CURRENT,
		.querier = true,
		.older = true,
		.fast_leave = true,
		.own_host = true,
		.robustness = 2,
		.query_ms = min(membership_setting(config, "", SETTING_QUERY_INTERVAL), QUERY_MS),
		.response_ms = 100,
		.last_member_ms = 500,
		.source_limit = membership_setting(config, "", SETTING_SOURCE_LIMIT),
		.mtu = MRH_MIN_MTU,
	};
	const struct router_params *old = &site->routers[0].params;
	u32 limit = membership_setting(config, "", SETTING_INTERFACE_LIMIT);
	bool widened = limit > site->quota.limit || params.source_limit > old->source_limit;

	site->quota.limit = limit;
	for_each_router(router, site)
		router_configure(router, &params, &addr_any, now);
	if (widened)
		local_resync();
}

static void local_free(void)
{
	if (!membership.local)
		return;
	reports_close();
	site_free(membership.local);
	timer_stop(&membership.agent->timers, &room);
	free(membership.local);
	membership.local = NULL;
}

int local_update(u64 now)
{
	const struct port *port = agent_port(membership.agent, membership.agent->local_ifindex);

	if (!port || (membership.local && membership.local->ifindex != port->dp.ifindex))
		local_free();
	if (!port)
		return 0;
	if (!membership.local) {
		membership.local = xzalloc(sizeof(*membership.local));
		site_init(membership.local, port, &local_router_ops);
	}
	local_configure(membership.local, now);
	if (membership.from_module || !port->running)
		reports_close();
	else if (!membership.local->running)
		return reports_open(clock_ms());
	return 0;
}

static void host_changed(evutil_socket_t fd, short what, void *data)
{
	if (!host_receive(host, local_visit, NULL) || !membership.local)
		return;
	local_resync();
	on_reset();
}

bool local_has_learned(void)
{
	return membership.local && site_has_learned(membership.local);
}

int local_start(void (*reset)(void), struct error *err)
{
	on_reset = reset;
	host = host_open();
	if (!host)
		return error_set(err, "cannot open a generic netlink socket: %m");
	host_readable = event_new(membership.agent->base, host_fd(host), EV_READ | EV_PERSIST,
				  host_changed, NULL);
	if (host_readable && !event_add(host_readable, NULL))
		return 0;
	local_stop();
	return error_set(err, "out of memory");
}

void local_stop(void)
{
	local_free();
	if (host_readable)
		event_free(host_readable);
	host_close(host);
	host_readable = NULL;
	host = NULL;
}
