// SPDX-License-Identifier: GPL-2.0
/*
 * IGMP or MLD to a router with small limits. Each packet follows a byte of length and one of
 * seconds to wait. In the end the router must have taken back all that it asked for.
 */
#include "fuzz.h"
#include "membership/router.h"

#define MAX_ENTRIES 12

static struct flows flows;

static void send_query(struct router *router, const struct gmp_message *query)
{
	u8 packet[ROUTER_MAX_PACKET];
	size_t len = gmp_build(query, packet, router->params.mtu);
	struct gmp_message again;

	must(len && gmp_parse(packet, len, &again) == GMP_OK);
}

static int want(struct router *router, const struct addr *source, const struct addr *group,
		enum want_mode mode)
{
	must(addr_is_multicast(group) && !addr_is_link_group(group) && !addr_is_multicast(source));
	return flows_want(&flows, source, group,
			  (struct want){ 1, TARGET_PORT, OWNER_MEMBERSHIP, mode });
}

static void count(struct router *router, enum gmp_counter counter, const struct addr *sender)
{
}

static enum admission admits(struct router *router, const struct addr *group)
{
	return addr_is_ssm(group) ? ADMIT_CHANNELS : ADMIT_ALL;
}

/* Also with its checksums put right, which a fuzzer would seldom hit on. */
static void input(struct router *router, const u8 *data, size_t len, u64 now)
{
	struct gmp_message message;
	u8 packet[ROUTER_MAX_PACKET];

	router_input(router, data, len, now);
	if (gmp_parse(data, len, &message) == GMP_BAD_CHECKSUM)
		router_input(router, packet, gmp_build(&message, packet, sizeof(packet)), now);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	static const struct router_ops ops = { send_query, want, count, admits };
	static const struct router_params params = {
		.level = GMP_CURRENT,
		.querier = true,
		.older = true,
		.robustness = 2,
		.query_ms = 125000,
		.response_ms = 10000,
		.last_member_ms = 1000,
		.host_limit = 8,
		.source_limit = 8,
		.mtu = 1280,
	};
	struct quota quota = { .limit = MAX_ENTRIES };
	struct timers timers = {};
	struct router router = { size > 2 && data[2] >> 4 == 4 ? AF_INET : AF_INET6, &ops, &timers,
				 &quota };
	struct addr self;
	u64 now = 1000;

	addr_parse(router.family == AF_INET ? "192.0.2.8" : "fe80::8", &self);
	router_configure(&router, &params, &self, now);
	router_start(&router, false, now);
	while (size >= 2) {
		size_t len = min(data[0], size - 2);

		now += data[1] * 1000;
		timers_advance(&timers, now);
		input(&router, data + 2, len, now);
		must(quota.used <= MAX_ENTRIES);
		data += 2 + len;
		size -= 2 + len;
	}
	router_free(&router);
	must(!quota.used && timers_next(&timers) == TIMER_NEVER);
	for (const struct flow *flow = flows.table; flow; flow = flow->hh.next)
		must(!flow->wants.n);
	flows_free(&flows);
	flows = (struct flows){};
	timers_free(&timers);
	return 0;
}
