// SPDX-License-Identifier: GPL-2.0
/* The proxy, as a host on the made-up link: its reports, and what the router there makes of them.
 */
#include "membership/proxy.h"
#include "membership_sim.h"

#define HOUR 3600000
#define SELF 77
#define GROUPS 4

/* A record, or an older message with type 0. */
struct said {
	u64 when;
	enum gmp_kind kind;
	enum gmp_level level;
	u8 type;
	u32 sources, n_sources;
};

static struct proxy proxy;
static struct proxy_params params;
static VEC(struct said) said;
static u32 packets, losses_left;
static bool router_listens;

static u32 mask_of(const struct source_list *list)
{
	u32 mask = 0;

	for (u32 i = 0; i < list->n; i++) {
		u32 number =
			ntohl(source_list_at(list, i).words[3]) - ntohl(lan_source(0).words[3]);

		mask |= number < SOURCES ? 1u << number : 0;
	}
	return mask;
}

static void sim_send(struct proxy *sender, const struct gmp_message *report)
{
	u8 packet[PROXY_MAX_PACKET];
	size_t len = gmp_build(report, packet, params.mtu);
	struct gmp_message m;
	struct record record;

	assert_int_equal(gmp_parse(packet, len, &m), GMP_OK);
	assert_true(m.kind != GMP_QUERY && gmp_stayed_on_link(&m));
	packets++;
	if (m.level < GMP_CURRENT)
		*vec_push(&said) = (struct said){ lan.now, m.kind, m.level };
	while (records_next(&m.records, &record))
		*vec_push(&said) = (struct said){
			lan.now,	 m.kind, m.level, record.type, mask_of(&record.sources),
			record.sources.n
		};
	if (losses_left)
		losses_left--;
	else if (router_listens)
		router_input(&lan.router, packet, len, lan.now);
}

static void sim_count(struct proxy *sender, enum gmp_counter counter, const struct addr *from)
{
	lan.counters[counter]++;
}

static void hear(struct gmp_message query)
{
	static u8 packet[UINT16_MAX];

	proxy_input(&proxy, packet, gmp_build(&query, packet, sizeof(packet)), lan.now);
}

static struct gmp_message older_query(enum gmp_level level, u32 group)
{
	struct gmp_message query = lan_older(ROUTER, GMP_QUERY, level, group);

	query.max_response_ms = 10000;
	return query;
}

/* Passes on the router's queries as they are sent. */
static void run(u64 ms)
{
	for (u64 end = lan.now + ms; lan.now < end;) {
		lan_wait(min(max(timers_next(&lan.timers), lan.now), end) - lan.now);
		vec_for_each(sent, &lan.queries) {
			sent->m.sources = lan_query(ROUTER, 1, sent->sources).sources;
			if (router_listens)
				hear(sent->m);
		}
		lan.queries.n = 0;
	}
}

static void set(u32 number, bool exclude, u32 mask)
{
	struct addr group = lan_group(number), sources[SOURCES];
	u32 n = 0;

	for (u32 i = 0; i < SOURCES; i++)
		if (mask & 1u << i)
			sources[n++] = lan_source(i);
	proxy_set_filter(&proxy, &group, exclude, sources, n, lan.now);
}

static void apply_params(void)
{
	struct addr self = lan_host(SELF);

	proxy_configure(&proxy, &params, &self, lan.now);
}

static void start(void)
{
	static const struct proxy_ops ops = { sim_send, sim_count, lan_random };

	proxy = (struct proxy){ lan.family, &ops, &lan.timers };
	params = (struct proxy_params){ GMP_CURRENT, true, 2, 125000, 1280 };
	apply_params();
	proxy_start(&proxy, lan.now);
}

static int end(void **state)
{
	proxy_free(&proxy, false, lan.now);
	vec_free(&said);
	packets = losses_left = 0;
	router_listens = false;
	return proxy.n_asked ? -1 : lan_end(state);
}

/* What is said within @ms must be this record, @count times. */
static void expect(u64 ms, u32 count, u8 type, u32 sources)
{
	run(ms);
	assert_int_equal(said.n, count);
	vec_for_each(one, &said) {
		assert_int_equal(one->type, type);
		assert_int_equal(one->sources, sources);
	}
	said.n = 0;
}

static void expect_older(u64 ms, u32 count, enum gmp_kind kind, enum gmp_level level)
{
	run(ms);
	vec_for_each(one, &said)
		assert_true(one->kind == kind && one->level == level);
	expect(0, count, 0, 0);
}

/* RFC 9776 table 3. */
static void each_change_is_told_at_once_and_again(void **state)
{
	start();
	set(1, false, 0x3);
	expect(1, 1, RECORD_ALLOW, 0x3);
	expect(1100, 1, RECORD_ALLOW, 0x3);
	set(1, false, 0x3);
	expect(1100, 0, 0, 0);
	set(1, false, 0x1);
	expect(1100, 2, RECORD_BLOCK, 0x2);
	set(1, true, 0x4);
	expect(1100, 2, RECORD_TO_EXCLUDE, 0x4);
	set(1, true, 0xc);
	expect(1100, 2, RECORD_BLOCK, 0x8);
	set(1, true, 0x8);
	expect(1100, 2, RECORD_ALLOW, 0x4);
	set(1, false, 0);
	expect(1100, 2, RECORD_TO_INCLUDE, 0);
	assert_null(proxy.groups);
}

/* RFC 9776 table 5. */
static void a_query_is_answered_with_what_it_asks(void **state)
{
	start();
	set(1, false, 0x3);
	expect(1100, 2, RECORD_ALLOW, 0x3);
	hear(lan_query(ROUTER, 0, 0));
	expect(10000, 1, RECORD_IS_INCLUDE, 0x3);
	hear(lan_query(ROUTER, 2, 0));
	hear(lan_query(ROUTER, 1, 0x4));
	expect(1000, 0, 0, 0);
	hear(lan_query(ROUTER, 1, 0x6));
	expect(1000, 1, RECORD_IS_INCLUDE, 0x2);

	set(1, true, 0x1);
	expect(1100, 2, RECORD_TO_EXCLUDE, 0x1);
	hear(lan_query(ROUTER, 1, 0x3));
	hear(lan_query(ROUTER, 1, 0x6));
	expect(1000, 1, RECORD_IS_INCLUDE, 0x6);
	hear(lan_query(ROUTER, 1, 0));
	hear(lan_query(ROUTER, 1, 0x2));
	expect(1000, 1, RECORD_IS_EXCLUDE, 0x1);
	for (int i = 0; i < PROXY_MAX_ASKED; i++)
		hear(lan_query(ROUTER, 1, 0xff));
	assert_int_equal(proxy.n_asked, 0);
	expect(1000, 1, RECORD_IS_EXCLUDE, 0x1);
}

static void an_older_querier_is_followed_while_it_lasts(void **state)
{
	for (enum gmp_level level = lan.family == AF_INET ? 1 : 2; level < GMP_CURRENT; level++) {
		start();
		hear(older_query(level, 0));
		run(10000);
		set(1, false, 0x1);
		expect_older(1100, 2, GMP_REPORT, level);
		set(1, true, 0x2);
		expect_older(1100, 0, GMP_REPORT, level);
		hear(lan_query(ROUTER, 0, 0));
		expect_older(10000, 1, GMP_REPORT, level);
		set(1, false, 0);
		expect_older(1100, level == GMP_NO_LEAVE ? 0 : 2, GMP_LEAVE, level);

		set(1, false, 0x1);
		run(2 * 125000 + 10 * 10000 - 23300 - 1);
		said.n = 0;
		expect(1100, 2, RECORD_ALLOW, 0x1);
		proxy_free(&proxy, false, lan.now);
	}
}

static void a_guess_at_the_version_ends_with_the_first_general_query(void **state)
{
	start();
	set(1, true, 0);
	expect(1100, 2, RECORD_TO_EXCLUDE, 0);
	hear(older_query(GMP_NO_SOURCES, 2));
	expect_older(1100, 2, GMP_REPORT, GMP_NO_SOURCES);
	hear(lan_query(ROUTER, 0, 0));
	expect(10000, 1, RECORD_IS_EXCLUDE, 0);
	hear(older_query(GMP_NO_SOURCES, 1));
	expect(10000, 1, RECORD_IS_EXCLUDE, 0);

	params.older = false;
	apply_params();
	hear(older_query(GMP_NO_SOURCES, 0));
	expect(10000, 1, RECORD_IS_EXCLUDE, 0);
	params.level = GMP_NO_SOURCES;
	apply_params();
	expect_older(1100, 2, GMP_REPORT, GMP_NO_SOURCES);
}

static void without_a_querier_it_reports_by_itself(void **state)
{
	start();
	set(1, true, 0);
	expect(1100, 2, RECORD_TO_EXCLUDE, 0);
	expect(HOUR, 29, RECORD_IS_EXCLUDE, 0);
	proxy_stop(&proxy);
	set(2, true, 0);
	hear(lan_query(ROUTER, 0, 0));
	expect(HOUR, 0, 0, 0);
	proxy_start(&proxy, lan.now);
	expect(1100, 4, RECORD_TO_EXCLUDE, 0);
	proxy_free(&proxy, true, lan.now);
	expect(HOUR, 2, RECORD_TO_INCLUDE, 0);
}

/* RFC 9776 4.2.17. */
static void a_long_list_is_split_unless_it_excludes(void **state)
{
	struct addr group = lan_group(1), sources[1000];
	u32 total = 0;

	start();
	for (u32 i = 0; i < ARRAY_SIZE(sources); i++)
		sources[i] = lan_source(i);
	proxy_set_filter(&proxy, &group, false, sources, ARRAY_SIZE(sources), lan.now);
	run(1100);
	vec_for_each(one, &said)
		total += one->n_sources;
	assert_int_equal(total, 2 * ARRAY_SIZE(sources));
	said.n = 0;
	proxy_set_filter(&proxy, &group, true, sources, ARRAY_SIZE(sources), lan.now);
	expect(1100, 2, RECORD_TO_EXCLUDE, 0xff);
}

static void many_groups_share_paced_packets_and_a_join_goes_first(void **state)
{
	const u32 groups = 20000, per_packet = lan.family == AF_INET ? 156 : 61;
	u32 before;

	start();
	for (u32 i = 1; i <= groups; i++)
		set(i, true, 0);
	run(PROXY_PAUSE_MS);
	assert_in_range(packets, PROXY_BURST, PROXY_BURST + 1);
	expect(3000, 2 * groups, RECORD_TO_EXCLUDE, 0);
	assert_in_range(packets, 2 * groups / per_packet, 2.2 * groups / per_packet);

	hear(lan_query(ROUTER, 0, 0));
	while (!said.n)
		run(1);
	before = said.n;
	set(groups + 1, false, 0x1);
	run(PROXY_PAUSE_MS);
	assert_int_equal(said.at[before].type, RECORD_ALLOW);
	run(10000);
	assert_int_equal(said.n, groups + 3);
}

/* Robustness 2 promises to survive one loss. What stays wanted must never be cut meanwhile. */
static void the_router_comes_to_forward_any_series_of_filters(void **state)
{
	u32 wanted[GROUPS + 1] = {};

	start();
	router_listens = true;
	for (int round = 0; round < 300; round++) {
		u32 number = 1 + lan_random(GROUPS), kept = wanted[number];

		losses_left = lan_random(2);
		for (u32 changes = 1 + lan_random(3); changes; changes--) {
			u32 exclude = lan_random(2), mask = lan_random(3) ? lan_random(256) : 0;

			set(number, exclude, mask);
			wanted[number] = exclude ? EVERY_SOURCE & ~mask : mask;
			kept &= wanted[number];
			run(lan_random(700));
		}
		for (int step = 0; step < 60; step++) {
			assert_int_equal(lan_forwarded(number) & kept, kept);
			run(100);
		}
		assert_int_equal(lan_forwarded(number) & wanted[number], wanted[number]);
		run(round % 10 ? 0 : 400000);
		for (u32 i = 1; i <= GROUPS && round % 10 == 0; i++)
			assert_int_equal(lan_forwarded(i), wanted[i]);
	}
}

static void damaged_or_far_queries_change_nothing(void **state)
{
	struct gmp_message query = older_query(GMP_NO_SOURCES, 0);
	u8 packet[100];
	size_t len = gmp_build(&query, packet, sizeof(packet));

	start();
	set(1, true, 0);
	expect(1100, 2, RECORD_TO_EXCLUDE, 0);
	for (size_t cut = 0; cut < len; cut++)
		proxy_input(&proxy, packet, cut, lan.now);
	packet[len - (lan.family == AF_INET ? 5 : 21)] ^= 0x55; /* the checksum */
	proxy_input(&proxy, packet, len, lan.now);
	query.source = lan_group(9);
	hear(query);
	query = lan_query(ROUTER, 1, 0);
	query.sources = (struct source_list){ addr_raw(&query.group), 1, lan.family };
	hear(query);
	expect(20000, 0, 0, 0);
	assert_true(lan.counters[GMP_DROP_MALFORMED]);
	assert_int_equal(lan.counters[GMP_DROP_CHECKSUM], 1);
	assert_int_equal(lan.counters[GMP_DROP_OFF_LINK], 1);
	assert_int_equal(proxy.level, GMP_CURRENT);
}

#define TESTS(test)                                           \
	{ "igmp: " #test, test, lan_begin_igmp, end, NULL },  \
	{                                                     \
		"mld: " #test, test, lan_begin_mld, end, NULL \
	}

int main(void)
{
	const struct CMUnitTest tests[] = {
		TESTS(each_change_is_told_at_once_and_again),
		TESTS(a_query_is_answered_with_what_it_asks),
		TESTS(an_older_querier_is_followed_while_it_lasts),
		TESTS(a_guess_at_the_version_ends_with_the_first_general_query),
		TESTS(without_a_querier_it_reports_by_itself),
		TESTS(a_long_list_is_split_unless_it_excludes),
		TESTS(many_groups_share_paced_packets_and_a_join_goes_first),
		TESTS(the_router_comes_to_forward_any_series_of_filters),
		TESTS(damaged_or_far_queries_change_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
