// SPDX-License-Identifier: GPL-2.0
/* The querier: its schedule, its election, the messages that it refuses; and the flood budget. */
#include "lib/reserved.h"
#include "membership/flood.h"
#include "membership_sim.h"

#define HOUR 3600000
#define LOWER (ROUTER - 1)
#define HIGHER (ROUTER + 1)

static void it_starts_with_quick_queries_and_then_keeps_the_interval(void **state)
{
	u64 start = lan.now;

	router_start(&lan.router, false, lan.now);
	lan_wait(2499);
	assert_false(lan.router.learned);
	lan_wait(1);
	assert_true(lan.router.learned);
	lan_wait(5 * HOUR);
	assert_int_equal(lan.queries.n, 3 + (5 * HOUR - 31250) / 125000);
	for (u32 i = 0; i < lan.queries.n; i++) {
		const struct gmp_message *m = &lan.queries.at[i].m;

		assert_int_equal(lan.queries.at[i].when - start,
				 i < 2 ? i * 1000 : 1000 + 31250 + (i - 2) * 125000);
		assert_int_equal(m->max_response_ms, i < 2 ? 1000 : 10000);
		assert_int_equal(m->interval_s, 125);
		assert_int_equal(m->robustness, 2);
		assert_string_equal(addr_str(&m->destination),
				    lan.family == AF_INET ? "224.0.0.1" : "ff02::1");
		assert_true(m->router_alert && m->hop_limit == 1);
	}
}

static void learning_waits_out_another_query_but_not_for_ever(void **state)
{
	router_start(&lan.router, false, lan.now);
	for (int i = 0; i < 30; i++) {
		assert_false(lan.router.learned);
		lan_hear(lan_query(LOWER, 0, 0));
		lan_wait(1000);
	}
	assert_true(lan.router.learned);
	assert_in_range(lan.queries.n, 1, 2);
}

static void a_lower_address_wins_until_it_falls_silent(void **state)
{
	struct gmp_message query = lan_query(LOWER, 0, 0);

	query.robustness = 3;
	query.interval_s = 200;
	for (int i = 0; i < 50; i++) {
		lan_wait(i ? 200000 : 0);
		lan_hear(query);
	}
	/* Its robustness and interval hold here too. */
	lan_report(1, RECORD_TO_EXCLUDE, 1, 0);
	lan_wait(3 * 200000 + 5000 - 1);
	assert_int_equal(lan.queries.n, 0);
	lan_wait(1);
	assert_int_equal(lan.queries.n, 1);
	assert_int_equal(lan.queries.at[0].m.robustness, 2);
	lan_wait(14999);
	assert_int_equal(lan_forwarded(1), EVERY_SOURCE);
	lan_wait(1);
	assert_int_equal(lan_forwarded(1), 0);
}

static void a_higher_address_is_told_once(void **state)
{
	for (int i = 0; i < 100; i++) {
		lan_hear(lan_query(HIGHER, 0, 0));
		lan_wait(100);
	}
	assert_true(router_is_querier(&lan.router));
	assert_int_equal(lan.queries.n, 1);
}

static void a_switch_without_an_address_does_not_win(void **state)
{
	struct gmp_message query = lan_query(1, 0, 0);

	addr_parse(lan.family == AF_INET ? "0.0.0.0" : HUMBLE_LINK_LOCAL, &query.source);
	lan_hear(query);
	assert_int_equal(lan.counters[GMP_RX_QUERIES], 1);
	assert_true(router_is_querier(&lan.router));

	router_configure(&lan.router, &lan.params, &addr_any, lan.now);
	lan_wait(0);
	assert_memory_equal(&lan.queries.at[0].m.source, &query.source, sizeof(query.source));
	lan_hear(lan_query(HIGHER, 0, 0));
	assert_false(router_is_querier(&lan.router));
}

static void a_peer_that_is_known_to_be_gone_is_replaced_at_once(void **state)
{
	struct addr lower = lan_host(LOWER), other = lan_host(1);

	lan_hear(lan_query(LOWER, 0, 0));
	router_peer_gone(&lan.router, &other, lan.now);
	assert_false(router_is_querier(&lan.router));
	router_peer_gone(&lan.router, &lower, lan.now);
	lan_wait(0);
	assert_int_equal(lan.queries.n, 1);
}

static void a_non_querier_follows_the_queriers_specific_queries(void **state)
{
	struct gmp_message suppressed = lan_query(LOWER, 1, 0);

	suppressed.suppress = true;
	lan_hear(lan_query(LOWER, 0, 0));
	lan_report(1, RECORD_TO_EXCLUDE, 1, 0);
	lan_report(1, RECORD_ALLOW, 2, 0x3);
	lan_report(1, RECORD_TO_INCLUDE, 1, 0);
	lan_hear(suppressed);
	lan_wait(10000);
	assert_int_equal(lan_forwarded(1), EVERY_SOURCE);

	lan_hear(lan_query(LOWER, 1, 0));
	lan_hear(lan_query(LOWER, 2, 0x1));
	lan_wait(1999);
	assert_int_equal(lan_forwarded(1), EVERY_SOURCE);
	lan_wait(1);
	assert_int_equal(lan_forwarded(1), 0);
	assert_int_equal(lan_forwarded(2), 0x2);
	assert_int_equal(lan.queries.n, 0);
}

/* RFC 9776 6.6.1 and RFC 9777 7.6.1 do not ask who has sent it, or who is the querier. */
static void any_routers_specific_query_lowers_the_timers(void **state)
{
	for (int querier = 1; querier >= 0; querier--) {
		if (!querier)
			lan_hear(lan_query(LOWER, 0, 0));
		lan_report(1, RECORD_TO_EXCLUDE, 1, 0);
		lan_report(1, RECORD_ALLOW, 2, 0x3);
		lan_hear(lan_query(HIGHER, 1, 0));
		lan_hear(lan_query(HIGHER, 2, 0x1));
		lan_wait(1999);
		assert_int_equal(lan_forwarded(1), EVERY_SOURCE);
		assert_int_equal(lan_forwarded(2), 0x3);
		lan_wait(1);
		assert_int_equal(lan_forwarded(1), 0);
		assert_int_equal(lan_forwarded(2), 0x2);
		assert_int_equal(router_is_querier(&lan.router), querier);
	}
}

static void the_querier_repeats_a_query_that_the_members_may_have_missed(void **state)
{
	lan_report(1, RECORD_TO_EXCLUDE, 1, 0);
	lan_hear(lan_query(HIGHER, 1, 0));
	lan_hear(lan_query(HIGHER, 1, 0));
	lan_wait(500);
	assert_int_equal(lan.queries.n, 1);
	lan_report(1, RECORD_IS_EXCLUDE, 1, 0);
	lan_wait(10000);
	assert_int_equal(lan_forwarded(1), EVERY_SOURCE);
	assert_int_equal(lan.queries.n, 2);
	assert_true(lan.queries.at[1].m.suppress);
}

static void a_specific_query_counts_in_the_election_of_mld_only(void **state)
{
	struct gmp_message query = lan_query(LOWER, 1, 0);

	query.suppress = true;
	lan_hear(query);
	assert_int_equal(router_is_querier(&lan.router), lan.family == AF_INET);

	lan_hear(lan_query(LOWER, 0, 0));
	lan_wait(200000);
	lan_hear(query);
	lan_wait(200000);
	assert_int_equal(router_is_querier(&lan.router), lan.family == AF_INET);
}

static void the_next_lowest_address_succeeds_a_dead_querier(void **state)
{
	lan_hear(lan_query(LOWER - 1, 0, 0));
	for (int i = 0; i < 10; i++) {
		lan_wait(125000);
		lan_hear(lan_query(LOWER, 0, 0));
	}
	assert_int_equal(lan.queries.n, 0);
}

static void a_specific_query_tells_the_queriers_robustness(void **state)
{
	struct gmp_message query = lan_query(LOWER, 1, 0);

	query.robustness = 5;
	lan_hear(lan_query(LOWER, 0, 0));
	lan_report(1, RECORD_TO_EXCLUDE, 1, 0);
	lan_hear(query);
	lan_wait(4999);
	assert_int_equal(lan_forwarded(1), EVERY_SOURCE);
	lan_wait(1);
	assert_int_equal(lan_forwarded(1), 0);
}

static void switched_off_it_only_listens_but_may_ask_after_a_crash(void **state)
{
	lan.params.querier = false;
	lan_apply_params();
	lan_report(1, RECORD_TO_EXCLUDE, 1, 0);
	lan_report(1, RECORD_TO_INCLUDE, 1, 0);
	lan_hear(lan_query(HIGHER, 0, 0));
	lan_wait(HOUR);
	router_start(&lan.router, false, lan.now);
	lan_wait(HOUR);
	assert_int_equal(lan.queries.n, 0);

	router_start(&lan.router, true, lan.now);
	lan_wait(HOUR);
	assert_int_equal(lan.queries.n, 2);
	assert_string_equal(addr_str(&lan.queries.at[0].m.source),
			    lan.family == AF_INET ? "0.0.0.0" : HUMBLE_LINK_LOCAL);
	assert_true(lan.router.learned);

	lan.params.querier = true;
	lan_apply_params();
	lan_wait(0);
	assert_int_equal(lan.queries.n, 3);
}

static void a_reload_queries_only_for_a_difference(void **state)
{
	lan_apply_params();
	lan_wait(5000);
	assert_int_equal(lan.queries.n, 0);
	for (lan.params.level = lan.family == AF_INET ? 1 : 2; lan.params.level < GMP_CURRENT;
	     lan.params.level++) {
		lan.queries.n = 0;
		lan_apply_params();
		lan_wait(0);
		assert_int_equal(lan.queries.n, 1);
		assert_int_equal(lan.queries.at[0].m.level, lan.params.level);
	}
	lan_hear(lan_query(HIGHER, 0, 0));
	assert_int_equal(lan.counters[GMP_OTHER_VERSION], 1);
}

/* Two joins, of which the caller damages something. */
static size_t two_joins(u8 *packet, size_t room, struct addr second, struct addr source)
{
	struct gmp_message m = lan_older(1, GMP_REPORT, GMP_CURRENT, 0);
	struct addr first = lan_group(1);
	u8 buf[100];
	struct record_writer w = { .buf = buf, .room = sizeof(buf) };

	record_put(&w, RECORD_TO_EXCLUDE, &first, NULL, 0);
	record_put(&w, RECORD_ALLOW, &second, &source, 1);
	m.records = (struct records){ buf, 2, lan.family };
	return gmp_build(&m, packet, room);
}

static void expect_drop(const u8 *packet, size_t len, enum gmp_counter why)
{
	u64 before = lan.counters[why];

	router_input(&lan.router, packet, len, lan.now);
	assert_int_equal(lan.counters[why], before + 1);
	assert_null(lan.router.groups);
}

static void a_malformed_report_is_ignored_whole(void **state)
{
	u8 packet[200], again[200];
	size_t len = two_joins(packet, sizeof(packet), lan_host(1), lan_source(1)), body_len;
	struct gmp_message envelope;
	u8 *body;

	expect_drop(packet, len, GMP_DROP_MALFORMED);
	len = two_joins(packet, sizeof(packet), lan_group(2), lan_group(3));
	expect_drop(packet, len, GMP_DROP_MALFORMED);

	body_len = len = two_joins(packet, sizeof(packet), lan_group(2), lan_source(1));
	expect_drop(packet, len - 1, GMP_DROP_MALFORMED);
	body = (u8 *)gmp_unwrap(packet, &body_len, &envelope);
	body[2] = body[3] = 0;
	expect_drop(packet, len, GMP_DROP_CHECKSUM);
	for (size_t cut = 4; cut < body_len; cut++)
		expect_drop(again, gmp_wrap(&envelope, body, cut, again), GMP_DROP_MALFORMED);

	router_input(&lan.router, again, gmp_wrap(&envelope, body, body_len, again), lan.now);
	assert_int_equal(HASH_COUNT(lan.router.groups), 2);
}

static void what_may_come_from_beyond_the_link_is_refused(void **state)
{
	struct gmp_message m = lan_record(1, RECORD_TO_EXCLUDE, 1, 0);
	u8 packet[100];
	size_t len = gmp_build(&m, packet, sizeof(packet));

	if (lan.family == AF_INET) {
		packet[8]++; /* the TTL, and the identification to keep the checksum */
		packet[4] = 0xfe;
		packet[5] = 0xff;
		expect_drop(packet, len, GMP_DROP_OFF_LINK);
	} else {
		packet[7] = 2;
		expect_drop(packet, len, GMP_DROP_OFF_LINK);
		packet[7] = 1;
		packet[42] = 1; /* padding in place of the Router Alert */
		expect_drop(packet, len, GMP_DROP_OFF_LINK);
	}
	m.source = lan_source(1);
	expect_drop(packet, gmp_build(&m, packet, sizeof(packet)), GMP_DROP_OFF_LINK);

	addr_parse(lan.family == AF_INET ? "0.0.0.0" : "::", &m.source);
	lan_hear(m);
	assert_int_equal(!!lan.router.groups, lan.family == AF_INET);
	assert_int_equal(lan.counters[GMP_DROP_NO_ADDRESS], lan.family == AF_INET6);
}

static void unknown_records_and_groups_that_stay_are_passed_over(void **state)
{
	struct addr group = reserved_group(1);
	u8 packet[200];

	lan_report(1, 7, 1, 0x1);
	assert_int_equal(lan.counters[GMP_IGNORED_RECORD], 1);
	router_set_filter(&lan.router, &group, true, NULL, 0, lan.now);
	addr_parse(lan.family == AF_INET ? "224.0.0.251" : "ff02::fb", &group);
	router_input(&lan.router, packet, two_joins(packet, sizeof(packet), group, lan_source(1)),
		     lan.now);
	assert_int_equal(HASH_COUNT(lan.router.groups), 1);
}

static void only_the_host_that_floods_goes_over_budget(void **state)
{
	struct addr loud = lan_host(1), steady = lan_host(2);
	struct flood flood = {};
	u64 over_at = 0;

	for (u64 now = 1; now < 5000; now++) {
		struct addr passing = lan_host(100 + now);

		if (!over_at && flood_charge(&flood, &loud, FLOOD_PER_MS + 1000, now))
			over_at = now;
		assert_false(flood_charge(&flood, &steady, FLOOD_PER_MS, now));
		assert_false(flood_charge(&flood, &passing, 500, now));
	}
	assert_int_equal(over_at, FLOOD_BURST / 1000);
	assert_false(flood_charge(&flood, &loud, 1000, 5000));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH_FAMILIES(it_starts_with_quick_queries_and_then_keeps_the_interval),
		IN_BOTH_FAMILIES(learning_waits_out_another_query_but_not_for_ever),
		IN_BOTH_FAMILIES(a_lower_address_wins_until_it_falls_silent),
		IN_BOTH_FAMILIES(a_higher_address_is_told_once),
		IN_BOTH_FAMILIES(a_switch_without_an_address_does_not_win),
		IN_BOTH_FAMILIES(a_peer_that_is_known_to_be_gone_is_replaced_at_once),
		IN_BOTH_FAMILIES(a_non_querier_follows_the_queriers_specific_queries),
		IN_BOTH_FAMILIES(any_routers_specific_query_lowers_the_timers),
		IN_BOTH_FAMILIES(the_querier_repeats_a_query_that_the_members_may_have_missed),
		IN_BOTH_FAMILIES(a_specific_query_counts_in_the_election_of_mld_only),
		IN_BOTH_FAMILIES(the_next_lowest_address_succeeds_a_dead_querier),
		IN_BOTH_FAMILIES(a_specific_query_tells_the_queriers_robustness),
		IN_BOTH_FAMILIES(switched_off_it_only_listens_but_may_ask_after_a_crash),
		IN_BOTH_FAMILIES(a_reload_queries_only_for_a_difference),
		IN_BOTH_FAMILIES(a_malformed_report_is_ignored_whole),
		IN_BOTH_FAMILIES(what_may_come_from_beyond_the_link_is_refused),
		IN_BOTH_FAMILIES(unknown_records_and_groups_that_stay_are_passed_over),
		IN_BOTH_FAMILIES(only_the_host_that_floods_goes_over_budget),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
