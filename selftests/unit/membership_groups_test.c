// SPDX-License-Identifier: GPL-2.0
/* The router's group state: the RFC's tables, older hosts, limits, and hosts that act at random. */
#include "membership_sim.h"

#define GMI 270000
#define LMQT 2000
#define G 1

/* Of the sources in a table row: requested before, excluded before, new; and listed or not. */
#define X_LISTED 0x01
#define X_OTHER 0x02
#define Y_LISTED 0x04
#define Y_OTHER 0x08
#define NEW 0x10
#define X (X_LISTED | X_OTHER)
#define Y (Y_LISTED | Y_OTHER)

static const struct group *the_group(void)
{
	struct addr addr = lan_group(G);

	return router_group(&lan.router, &addr);
}

/* Those whose timer has this long to run; 0 for the excluded ones. */
static u32 sources_with(u64 left)
{
	u32 found = 0;

	vec_for_each(source, &the_group()->sources)
		if (source->expires == (left ? lan.now + left : 0))
			found |= 1u << (source->addr.bytes[15] - 1);
	return found;
}

static u32 asked(void)
{
	u32 sources = 0;

	vec_for_each(query, &lan.queries)
		if (!addr_is_any(&query->m.group))
			sources |= query->sources ?: ANY_SOURCE;
	return sources;
}

/* RFC 9776 tables 8 and 9. The state is 5 s old when the record comes. */
static void each_row_of_the_tables_holds(void **state)
{
	static const struct {
		bool exclude;
		u8 type;
		u32 renewed, untouched, queried, excluded;
		u64 group_timer;
	} rows[] = {
		{ false, RECORD_IS_INCLUDE, X_LISTED | NEW, X_OTHER },
		{ false, RECORD_IS_EXCLUDE, 0, X_LISTED, 0, NEW, GMI },
		{ false, RECORD_ALLOW, X_LISTED | NEW, X_OTHER },
		{ false, RECORD_BLOCK, 0, X_OTHER, X_LISTED },
		{ false, RECORD_TO_EXCLUDE, 0, 0, X_LISTED, NEW, GMI },
		{ false, RECORD_TO_INCLUDE, X_LISTED | NEW, 0, X_OTHER },
		{ true, RECORD_IS_INCLUDE, X_LISTED | Y_LISTED | NEW, X_OTHER, 0, Y_OTHER,
		  GMI - 5000 },
		{ true, RECORD_IS_EXCLUDE, NEW, X_LISTED, 0, Y_LISTED, GMI },
		{ true, RECORD_ALLOW, X_LISTED | Y_LISTED | NEW, X_OTHER, 0, Y_OTHER, GMI - 5000 },
		{ true, RECORD_BLOCK, 0, X_OTHER, X_LISTED | NEW, Y, GMI - 5000 },
		{ true, RECORD_TO_EXCLUDE, 0, 0, X_LISTED | NEW, Y_LISTED, GMI },
		{ true, RECORD_TO_INCLUDE, X_LISTED | Y_LISTED | NEW, 0, X_OTHER, Y_OTHER, LMQT },
	};

	for (__typeof__(&*rows) row = rows; row < rows + ARRAY_SIZE(rows); row++) {
		u32 wanted = row->renewed | row->untouched | row->queried;

		if (row->exclude)
			lan_report(1, RECORD_IS_EXCLUDE, G, Y);
		lan_report(1, RECORD_ALLOW, G, X);
		lan_wait(5000);
		lan.queries.n = 0;
		lan_report(2, row->type, G, X_LISTED | NEW | (row->exclude ? Y_LISTED : 0));

		assert_int_equal(sources_with(GMI), row->renewed);
		assert_int_equal(sources_with(GMI - 5000), row->untouched);
		assert_int_equal(sources_with(LMQT), row->queried);
		assert_int_equal(sources_with(0), row->excluded);
		assert_int_equal(the_group()->exclude ? the_group()->expires - lan.now : 0,
				 row->group_timer);
		assert_int_equal(asked(),
				 row->queried | (row->group_timer == LMQT ? ANY_SOURCE : 0));
		assert_int_equal(lan_forwarded(G),
				 row->group_timer ? EVERY_SOURCE & ~row->excluded : wanted);
		lan_wait(GMI);
		assert_null(the_group());
	}
}

static void exclude_mode_ends_in_the_requested_sources(void **state)
{
	lan_report(1, RECORD_TO_EXCLUDE, G, 0x1);
	lan_wait(1000);
	lan_report(2, RECORD_ALLOW, G, 0x2);
	lan_wait(GMI - 1001);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE & ~0x1);
	lan_wait(1);
	assert_int_equal(lan_forwarded(G), 0x2);
	lan_wait(1000);
	assert_int_equal(lan_forwarded(G), 0);
}

static void a_leave_is_asked_about_twice_however_often_it_comes(void **state)
{
	struct addr group = lan_group(G);

	lan_report(1, RECORD_TO_EXCLUDE, G, 0);
	for (int i = 0; i < 19; i++) {
		lan_report(1, RECORD_TO_INCLUDE, G, 0);
		lan_wait(100);
	}
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE);
	lan_wait(100);
	assert_int_equal(lan_forwarded(G), 0);
	assert_int_equal(lan.queries.n, 2);
	assert_int_equal(lan.queries.at[1].when - lan.queries.at[0].when, 1000);
	assert_int_equal(lan.queries.at[1].m.max_response_ms, 1000);
	assert_memory_equal(&lan.queries.at[1].m.destination, &group, sizeof(group));
}

static void an_answer_keeps_the_group_and_sets_the_s_flag(void **state)
{
	lan_report(1, RECORD_TO_EXCLUDE, G, 0);
	lan_report(1, RECORD_TO_INCLUDE, G, 0);
	lan_report(2, RECORD_IS_EXCLUDE, G, 0);
	lan_report(1, RECORD_ALLOW, 2, 0x3);
	lan_wait(10);
	lan_report(1, RECORD_BLOCK, 2, 0x3);
	lan_report(2, RECORD_IS_INCLUDE, 2, 0x1);
	lan_wait(10000);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE);
	assert_int_equal(lan_forwarded(2), 0x1);
	assert_int_equal(lan.queries.n, 5);
	for (u32 i = 0; i < 5; i++) {
		assert_int_equal(lan.queries.at[i].sources, ((u32[]){ 0, 0x3, 0, 0x1, 0x2 })[i]);
		assert_int_equal(lan.queries.at[i].m.suppress, i == 2 || i == 3);
	}
}

static void report_many_sources(u32 host, u8 type, u32 first, u32 n)
{
	static u8 buf[32768];
	struct gmp_message m = lan_older(host, GMP_REPORT, GMP_CURRENT, 0);
	struct record_writer w = { .buf = buf, .room = sizeof(buf) };
	struct addr addr = lan_group(G);

	record_begin(&w, type, &addr);
	for (u32 i = first; i < first + n; i++) {
		addr = lan_source(i);
		record_add_source(&w, &addr);
	}
	records_open(&m.records, lan.family, buf, w.len, 1);
	lan_hear(m);
}

static void a_long_query_is_split_at_the_mtu(void **state)
{
	u32 sources = 0;

	lan.params.mtu = 1280;
	lan_apply_params();
	report_many_sources(1, RECORD_ALLOW, 0, 500);
	report_many_sources(1, RECORD_BLOCK, 0, 500);
	vec_for_each(query, &lan.queries)
		sources += query->m.sources.n;
	assert_int_equal(sources, 500);
	assert_int_equal(lan.queries.n, lan.family == AF_INET ? 2 : 7);
}

static void an_older_host_cannot_be_filtered_out(void **state)
{
	lan_hear(lan_older(1, GMP_REPORT, GMP_NO_SOURCES, G));
	lan_report(2, RECORD_TO_EXCLUDE, G, 0x1);
	lan_report(2, RECORD_BLOCK, G, 0x2);
	lan_wait(259999);
	assert_int_equal(asked(), 0);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE);
	assert_int_equal(group_level(the_group(), lan.now), GMP_NO_SOURCES);
	lan_wait(1);
	lan_report(2, RECORD_BLOCK, G, 0x2);
	lan_wait(LMQT);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE & ~0x2);

	lan_hear(lan_older(1, GMP_REPORT, GMP_NO_SOURCES, G));
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE);
	lan_hear(lan_older(1, GMP_LEAVE, GMP_NO_SOURCES, G));
	lan_wait(LMQT);
	assert_null(the_group());
}

static void no_leave_counts_beside_an_igmpv1_host(void **state)
{
	lan_hear(lan_older(1, GMP_REPORT, GMP_NO_LEAVE, G));
	lan_hear(lan_older(2, GMP_REPORT, GMP_NO_SOURCES, G));
	lan_hear(lan_older(2, GMP_LEAVE, GMP_NO_SOURCES, G));
	lan_report(3, RECORD_TO_INCLUDE, G, 0);
	lan_wait(GMI - 1);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE);
	assert_int_equal(asked(), 0);

	lan.params.level = GMP_NO_LEAVE;
	lan_apply_params();
	lan_report(3, RECORD_TO_INCLUDE, 2, 0x1);
	lan_wait(1);
	assert_null(lan.router.groups);
}

static void older_versions_can_be_turned_off(void **state)
{
	lan.params.older = false;
	lan_apply_params();
	lan_hear(lan_older(1, GMP_REPORT, GMP_NO_SOURCES, G));
	assert_null(the_group());
	assert_int_equal(lan.counters[GMP_DROP_OLDER], 1);
}

static void an_ssm_range_takes_only_named_sources(void **state)
{
	lan.admission = ADMIT_CHANNELS;
	lan_report(1, RECORD_ALLOW, G, 0x1);
	lan_report(2, RECORD_TO_EXCLUDE, G, 0x1);
	lan_report(2, RECORD_IS_EXCLUDE, G, 0);
	lan_hear(lan_older(2, GMP_REPORT, GMP_NO_SOURCES, G));
	lan_hear(lan_older(2, GMP_LEAVE, GMP_NO_SOURCES, G));
	lan_wait(10000);
	assert_int_equal(lan_forwarded(G), 0x1);
	assert_int_equal(lan.counters[GMP_IGNORED_SSM], 4);
}

static void a_new_range_or_boundary_takes_effect_at_once(void **state)
{
	lan_report(1, RECORD_TO_EXCLUDE, G, 0x1);
	lan_report(2, RECORD_ALLOW, G, 0x2);
	lan.admission = ADMIT_CHANNELS;
	router_readmit(&lan.router, lan.now);
	assert_int_equal(lan_forwarded(G), 0x2);
	lan.admission = ADMIT_NONE;
	router_readmit(&lan.router, lan.now);
	lan_report(2, RECORD_ALLOW, G, 0x2);
	assert_int_equal(lan_forwarded(G), 0);
	assert_int_equal(lan.counters[GMP_IGNORED_BOUNDARY], 1);
}

static void a_fast_leave_asks_nobody_but_spares_a_split_list(void **state)
{
	lan.params.fast_leave = true;
	lan_apply_params();
	lan_report(1, RECORD_TO_EXCLUDE, G, 0);
	lan_report(1, RECORD_BLOCK, G, 0x1);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE & ~0x1);
	lan_report(1, RECORD_TO_INCLUDE, G, 0);
	assert_null(the_group());
	assert_int_equal(asked(), 0);

	lan_report(1, RECORD_TO_INCLUDE, G, 0x1);
	lan_report(1, RECORD_TO_INCLUDE, G, 0x2);
	assert_int_equal(lan_forwarded(G), 0x3);
}

static void an_exact_filter_holds_until_it_is_replaced_or_aged(void **state)
{
	struct addr group = lan_group(G), other = lan_group(2);
	struct addr sources[] = { lan_source(0), lan_source(1), lan_source(2) };

	router_set_filter(&lan.router, &group, true, sources, 2, lan.now);
	router_set_filter(&lan.router, &other, true, NULL, 0, lan.now);
	lan_wait(10 * GMI);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE & ~0x3);
	router_age(&lan.router, lan.now + 100);
	router_set_filter(&lan.router, &group, false, sources + 1, 2, lan.now);
	assert_int_equal(lan_forwarded(2), EVERY_SOURCE);
	lan_wait(10 * GMI);
	assert_int_equal(lan_forwarded(G), 0x6);
	assert_int_equal(lan_forwarded(2), 0);
	router_set_filter(&lan.router, &group, false, NULL, 0, lan.now);
	assert_null(the_group());
}

static void limits_refuse_the_newcomer_and_displace_nothing(void **state)
{
	lan.params.host_limit = 10;
	lan.link_quota.limit = 25;
	lan_apply_params();
	for (u32 host = 1; host <= 7; host++)
		for (u32 i = 0; i < 100; i++)
			lan_report(host, RECORD_TO_EXCLUDE, host * 100 + i, 0);
	/* The last three entries are kept for hosts that have none. */
	for (u32 i = 100; i < 800; i++)
		assert_int_equal(!!lan_forwarded(i),
				 i % 100 < ((u32[]){ 0, 10, 10, 2, 1, 1, 1, 0 })[i / 100]);
	assert_int_equal(lan.counters[GMP_LIMIT_HOST], 180);
	assert_int_equal(lan.counters[GMP_LIMIT_INTERFACE], 700 - 180 - 25);

	lan.link_quota.limit = 100;
	lan.node_quota.limit = 25;
	lan_report(8, RECORD_TO_EXCLUDE, G, 0);
	assert_int_equal(lan.counters[GMP_LIMIT_NODE], 1);

	/* A full table still renews what it has, and a leave makes room. */
	lan_wait(GMI - 1);
	lan_report(1, RECORD_IS_EXCLUDE, 100, 0);
	lan_wait(1);
	lan_report(8, RECORD_TO_EXCLUDE, G, 0);
	assert_int_equal(lan_forwarded(100) & lan_forwarded(G), EVERY_SOURCE);
	assert_int_equal(lan.link_quota.used, 2);
}

static void one_host_gets_half_of_a_groups_sources(void **state)
{
	report_many_sources(1, RECORD_ALLOW, SOURCES, 400);
	report_many_sources(1, RECORD_ALLOW, SOURCES + 400, 700);
	assert_int_equal(lan.counters[GMP_LIMIT_SOURCES], 600);
	lan_report(2, RECORD_ALLOW, G, 0x1);
	assert_int_equal(lan_forwarded(G) & ~ANY_SOURCE, 0x1);
	report_many_sources(3, RECORD_ALLOW, 2000, 500);
	assert_int_equal(the_group()->sources.n, 1000);

	lan_report(1, RECORD_IS_EXCLUDE, G, 0);
	assert_int_equal(the_group()->sources.room, 0);
}

static void a_want_that_found_no_room_is_tried_again(void **state)
{
	lan.flows_full = true;
	lan_report(1, RECORD_TO_EXCLUDE, G, 0x1);
	assert_int_equal(lan.counters[GMP_LIMIT_FLOWS], 2);
	lan.flows_full = false;
	lan_report(1, RECORD_IS_EXCLUDE, G, 0x1);
	assert_int_equal(lan_forwarded(G), EVERY_SOURCE & ~0x1);
}

/* A host's filter is the set that it wants: with ANY_SOURCE, that is exclude mode. */
static void host_changes(u32 host, u32 from, u32 to)
{
	if ((from ^ to) & ANY_SOURCE) {
		lan_report(host, to & ANY_SOURCE ? RECORD_TO_EXCLUDE : RECORD_TO_INCLUDE, G,
			   to & ANY_SOURCE ? ~to : to);
		return;
	}
	lan_report(host, RECORD_ALLOW, G, to & ~from);
	lan_report(host, RECORD_BLOCK, G, from & ~to);
}

/* RFC 9776 5.2 */
static void host_answers(u32 host, u32 wants, u32 asked_sources)
{
	if (asked_sources)
		lan_report(host, RECORD_IS_INCLUDE, G, wants & asked_sources);
	else if (wants & ANY_SOURCE)
		lan_report(host, RECORD_IS_EXCLUDE, G, ~wants);
	else if (wants)
		lan_report(host, RECORD_IS_INCLUDE, G, wants);
}

#define HOSTS 3

static u32 all_of(const u32 *wants)
{
	return wants[0] | wants[1] | wants[2];
}

/* Hosts answer at the end of each step, and no wanted source may be missing before or after. */
static void hosts_run(const u32 *wants, u64 ms)
{
	for (u64 end = lan.now + ms; lan.now < end;) {
		u64 next = lan.queries.n ? lan.now : min(timers_next(&lan.timers), end);

		lan_wait(next - lan.now + lan_random(500));
		assert_int_equal(all_of(wants) & ~lan_forwarded(G), 0);
		vec_for_each(query, &lan.queries)
			for (u32 i = 0, first = lan_random(HOSTS); i < HOSTS; i++)
				host_answers(1 + (first + i) % HOSTS, wants[(first + i) % HOSTS],
					     query->sources);
		lan.queries.n = 0;
		assert_int_equal(all_of(wants) & ~lan_forwarded(G), 0);
	}
}

static void hosts_always_get_what_they_want_and_soon_no_more(void **state)
{
	u32 wants[HOSTS] = {};

	for (int step = 0; step < 1000; step++) {
		u32 host = lan_random(HOSTS), old = wants[host];

		wants[host] = lan_random(4) ? lan_random(EVERY_SOURCE + 1) : 0;
		host_changes(1 + host, old, wants[host]);
		hosts_run(wants, 1 + lan_random(4000));
		if (step % 10)
			continue;
		hosts_run(wants, 2 * GMI);
		assert_int_equal(lan_forwarded(G), all_of(wants));
	}
	assert_true(lan.now > 12 * 3600000);
}

static void random_messages_leak_nothing(void **state)
{
	lan.params.host_limit = 12;
	lan.params.source_limit = 6;
	lan.link_quota.limit = 30;
	lan_apply_params();
	for (int step = 0; step < 20000; step++) {
		u32 host = 48 + lan_random(5), group = 1 + lan_random(8), entries = 0;

		if (lan_random(10))
			lan_report(host, lan_random(8), group, lan_random(ANY_SOURCE));
		else if (lan_random(4))
			lan_hear(lan_older(host, 1 + lan_random(2), GMP_NO_SOURCES, group));
		else if (!lan_random(10))
			lan_hear(lan_random(9) ? lan_query(host, group, lan_random(4)) :
						 lan_query(host, 0, 0));
		lan_wait(lan_random(50) ? lan_random(700) : lan_random(GMI));
		for (const struct group *g = lan.router.groups; g; g = g->hh.next)
			entries += 1 + g->sources.n;
		assert_int_equal(entries, lan.link_quota.used);
		assert_in_range(entries, 0, 30);
	}
	lan_wait(GMI);
	assert_null(lan.router.groups);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH_FAMILIES(each_row_of_the_tables_holds),
		IN_BOTH_FAMILIES(exclude_mode_ends_in_the_requested_sources),
		IN_BOTH_FAMILIES(a_leave_is_asked_about_twice_however_often_it_comes),
		IN_BOTH_FAMILIES(an_answer_keeps_the_group_and_sets_the_s_flag),
		IN_BOTH_FAMILIES(a_long_query_is_split_at_the_mtu),
		IN_BOTH_FAMILIES(an_older_host_cannot_be_filtered_out),
		cmocka_unit_test_setup_teardown(no_leave_counts_beside_an_igmpv1_host,
						lan_begin_igmp, lan_end),
		IN_BOTH_FAMILIES(older_versions_can_be_turned_off),
		IN_BOTH_FAMILIES(an_ssm_range_takes_only_named_sources),
		IN_BOTH_FAMILIES(a_new_range_or_boundary_takes_effect_at_once),
		IN_BOTH_FAMILIES(a_fast_leave_asks_nobody_but_spares_a_split_list),
		IN_BOTH_FAMILIES(an_exact_filter_holds_until_it_is_replaced_or_aged),
		IN_BOTH_FAMILIES(limits_refuse_the_newcomer_and_displace_nothing),
		IN_BOTH_FAMILIES(one_host_gets_half_of_a_groups_sources),
		IN_BOTH_FAMILIES(a_want_that_found_no_room_is_tried_again),
		IN_BOTH_FAMILIES(hosts_always_get_what_they_want_and_soon_no_more),
		IN_BOTH_FAMILIES(random_messages_leak_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
