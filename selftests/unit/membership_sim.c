// SPDX-License-Identifier: GPL-2.0
#include "membership_sim.h"

#define IFINDEX 7

struct link_sim lan;

static unsigned short random_state[3];

void lan_seed(u32 seed)
{
	random_state[0] = 1;
	random_state[1] = seed;
	random_state[2] = seed >> 16;
}

u32 lan_random(u32 bound)
{
	return (nrand48(random_state) >> 4) % bound;
}

static struct addr numbered(const char *v4, const char *v6, u32 number)
{
	struct addr addr;

	assert_true(addr_parse(lan.family == AF_INET ? v4 : v6, &addr));
	addr.words[3] = htonl(ntohl(addr.words[3]) + number);
	return addr;
}

struct addr lan_host(u32 number)
{
	return numbered("10.0.0.0", "fe80::", number);
}

struct addr lan_group(u32 number)
{
	return numbered("239.0.0.0", "ff05::", number);
}

struct addr lan_source(u32 number)
{
	return numbered("192.0.2.1", "2001:db8::1", number);
}

/* Through the wire format, as the hosts would read it. */
static void sim_send(struct router *router, const struct gmp_message *query)
{
	struct sent_query *sent = vec_push(&lan.queries);
	u8 packet[ROUTER_MAX_PACKET];
	size_t len = gmp_build(query, packet, min(sizeof(packet), lan.params.mtu));

	assert_int_equal(gmp_parse(packet, len, &sent->m), GMP_OK);
	sent->when = lan.now;
	for (u32 i = 0; i < sent->m.sources.n; i++) {
		u32 number = ntohl(source_list_at(&sent->m.sources, i).words[3]) -
			     ntohl(lan_source(0).words[3]);

		sent->sources |= number < SOURCES ? 1u << number : 0;
	}
	sent->m.sources.raw = NULL;
}

static int sim_want(struct router *router, const struct addr *source, const struct addr *group,
		    enum want_mode mode)
{
	if (lan.flows_full && mode != WANT_NONE)
		return -ENOSPC;
	return flows_want(&lan.flows, source, group,
			  (struct want){ IFINDEX, TARGET_PORT, OWNER_MEMBERSHIP, mode });
}

static void sim_count(struct router *router, enum gmp_counter counter, const struct addr *sender)
{
	lan.counters[counter]++;
}

static enum admission sim_admits(struct router *router, const struct addr *group)
{
	return lan.admission;
}

static bool sim_on_link(struct router *router, const struct addr *ipv4)
{
	return ipv4->bytes[12] == 10;
}

void lan_apply_params(void)
{
	struct addr own = lan_host(ROUTER);

	router_configure(&lan.router, &lan.params, &own, lan.now);
}

/* It ends with the start-up queries sent and forgotten. */
static int lan_begin(int family)
{
	static const struct router_ops ops = {
		sim_send, sim_want, sim_count, sim_admits, sim_on_link,
	};

	lan = (struct link_sim){
		.family = family,
		.now = 1000,
		.router = { family, &ops, &lan.timers, &lan.link_quota, &lan.node_quota },
		.params = { .level = GMP_CURRENT,
			    .querier = true,
			    .older = true,
			    .robustness = 2,
			    .query_ms = 125000,
			    .response_ms = 10000,
			    .last_member_ms = 1000,
			    .host_limit = 200000,
			    .source_limit = 1000,
			    .mtu = 1500 },
		.link_quota.limit = 200000,
		.node_quota.limit = 200000,
	};
	lan_seed(1);
	lan_apply_params();
	router_start(&lan.router, false, lan.now);
	lan_wait(3000);
	lan.queries.n = 0;
	return 0;
}

int lan_begin_igmp(void **state)
{
	return lan_begin(AF_INET);
}

int lan_begin_mld(void **state)
{
	return lan_begin(AF_INET6);
}

int lan_end(void **state)
{
	bool left;

	router_free(&lan.router);
	left = lan.link_quota.used || lan.node_quota.used || lan.router.reporters ||
	       timers_next(&lan.timers) != TIMER_NEVER;
	for (const struct flow *flow = lan.flows.table; flow; flow = flow->hh.next)
		left |= flow->wants.n;
	flows_free(&lan.flows);
	timers_free(&lan.timers);
	vec_free(&lan.queries);
	return left ? -1 : 0;
}

void lan_wait(u64 ms)
{
	u64 until = lan.now + ms;

	while (timers_next(&lan.timers) <= until) {
		lan.now = max(lan.now, timers_next(&lan.timers));
		timers_run(&lan.timers, lan.now);
	}
	lan.now = until;
}

struct gmp_message lan_older(u32 host, enum gmp_kind kind, enum gmp_level level, u32 group)
{
	return (struct gmp_message){
		.family = lan.family,
		.source = lan_host(host),
		.kind = kind,
		.level = level,
		.group = group ? lan_group(group) : addr_any,
	};
}

struct gmp_message lan_record(u32 host, u8 type, u32 group, u32 sources)
{
	static u8 buf[ROUTER_MAX_PACKET];
	struct gmp_message m = lan_older(host, GMP_REPORT, GMP_CURRENT, 0);
	struct record_writer w = { .buf = buf, .room = sizeof(buf) };
	struct addr addr = lan_group(group);

	record_begin(&w, type, &addr);
	/* Descending, so that the router has to sort them. */
	for (u32 i = SOURCES; i--;) {
		addr = lan_source(i);
		if (sources & 1u << i)
			record_add_source(&w, &addr);
	}
	assert_int_equal(records_open(&m.records, lan.family, buf, w.len, 1), w.len);
	return m;
}

struct gmp_message lan_query(u32 host, u32 group, u32 sources)
{
	struct records list = lan_record(host, RECORD_ALLOW, 1, sources).records;
	struct gmp_message m = lan_older(host, GMP_QUERY, GMP_CURRENT, group);
	struct record record;

	records_next(&list, &record);
	m.sources = record.sources;
	m.max_response_ms = group ? 1000 : 10000;
	m.robustness = 2;
	m.interval_s = 125;
	return m;
}

void lan_hear(struct gmp_message message)
{
	static u8 packet[UINT16_MAX];

	router_input(&lan.router, packet, gmp_build(&message, packet, sizeof(packet)), lan.now);
}

static bool reaches(const struct addr *source, const struct addr *group)
{
	const struct flow *flow = flows_find(&lan.flows, source, group);
	struct wants wants = {};

	flow = flow ?: flows_find(&lan.flows, &addr_any, group);
	if (flow)
		flow_effective_wants(flow, &wants);
	free(wants.at);
	return wants.n;
}

u32 lan_forwarded(u32 number)
{
	struct addr group = lan_group(number);
	u32 forwarded = 0;

	for (u32 i = 0; i <= SOURCES; i++) {
		struct addr source = lan_source(i);

		forwarded |= reaches(&source, &group) << i;
	}
	return forwarded;
}
