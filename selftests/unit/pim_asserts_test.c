// SPDX-License-Identifier: GPL-2.0
/* The Assert state machines, and when records are packed. */
#include "pim_cases.h"

#define PREFERENCE 1 /* of a static route */

static struct net_router *r;
static struct addr group, source;

static void tell_assert(u8 member, const struct addr *from, bool rpt, u32 preference, u32 metric)
{
	struct pim_assert record = { group, *from, rpt, preference, metric };
	enum pim_assert_form form;

	if (addr_is_any(from))
		record.source = addr_from_raw(net.family, &addr_any);
	pim_pack(&message, &record, 1, net.mtu, &form);
	net_tell(r, 2, member, &message);
	net_run(10);
}

static bool forwards(void)
{
	memset(net.copies, 0, sizeof(net.copies));
	net_emit(1, &source, &group);
	net_run(10);
	return net.copies[2];
}

static u32 records_sent(void)
{
	u32 n = 0;

	vec_for_each(sent, &net.sent)
		n += sent->m.asserts.n;
	return n;
}

/* The source and the RP are behind LAN 1, at metric 10. Listeners and a rival are on LAN 2. */
static void forwarder(const char *config)
{
	r = net_router(5, LAN(1) | LAN(2), config);
	net_route(r, 9, 1, NET_STRANGER, 10);
	meet(r, 1, NET_STRANGER);
	meet(r, 2, NET_STRANGER);
	source = net_addr(9, NET_HOST);
	net_run(1000);
}

static void serve(u32 flows)
{
	for (u32 i = 0; i < flows; i++) {
		group = net_ssm_group(i);
		net_listen(r, 2, &source, &group, WANT_INCLUDE);
	}
	net_run(10);
	for (u32 i = 0; i < flows; i++) {
		group = net_ssm_group(i);
		net_emit(1, &source, &group);
	}
	net_run(10);
	net_forget();
}

static void collide(u32 first, u32 flows)
{
	for (u32 i = first; i < first + flows; i++) {
		group = net_ssm_group(i);
		net_emit(2, &source, &group);
	}
	net_run(0);
}

static void winner_answers_refreshes_and_cancels(void **state)
{
	const struct pim_assert *said;

	forwarder("");
	serve(1);
	collide(0, 1);
	said = net_last(5, PIM_ASSERT)->m.asserts.at;
	assert_true(!said->rpt && said->preference == PREFERENCE && said->metric == 10);
	net_run(1000);
	tell_assert(NET_STRANGER, &source, false, PREFERENCE, 11);
	net_run(1000);
	tell_assert(NET_STRANGER, &source, true, 0, 0);
	assert_int_equal(net_count(5, PIM_ASSERT), 3);
	assert_true(forwards());
	net_run(176800);
	assert_int_equal(net_count(5, PIM_ASSERT), 3);
	net_run(200);
	assert_int_equal(net_count(5, PIM_ASSERT), 4);
	net_listen(r, 2, &source, &group, WANT_NONE);
	net_run(10);
	said = net_last(5, PIM_ASSERT)->m.asserts.at;
	assert_true(said->rpt && said->preference == PIM_INFINITE_PREFERENCE &&
		    said->metric == PIM_INFINITE_METRIC && addr_equal(&said->source, &source));
}

static void one_collision_draws_one_assert(void **state)
{
	forwarder("");
	serve(2);
	collide(0, 1);
	tell_assert(NET_STRANGER, &source, false, PREFERENCE, 11);
	net_run(5000);
	assert_int_equal(records_sent(), 1);
	/* The rival's Assert may also overtake the data. */
	group = net_ssm_group(1);
	tell_assert(NET_STRANGER, &source, false, PREFERENCE, 11);
	collide(1, 1);
	net_run(5000);
	assert_int_equal(records_sent(), 2);
}

static void sources_of_a_shared_tree_draw_one_assert(void **state)
{
	forwarder("rp RP(9,1)\npim spt-switch off");
	group = net_group(1);
	net_listen(r, 2, &addr_any, &group, WANT_INCLUDE);
	net_run(10);
	for (u8 member = 10; member < 15; member++) {
		source = net_addr(9, member);
		assert_true(forwards());
		net_emit(2, &source, &group);
	}
	net_run(5000);
	assert_int_equal(records_sent(), 1);
}

static void a_rival_that_insists_is_answered_at_a_pace(void **state)
{
	forwarder("");
	serve(1);
	for (int i = 0; i < 20; i++)
		tell_assert(NET_STRANGER, &source, false, PREFERENCE, 11);
	net_run(5000);
	assert_int_equal(records_sent(), 2);
	assert_int_equal(net_last(5, PIM_ASSERT)->when - net.sent.at[0].when, 500);
}

static void loser_stops_until_the_winner_is_gone(void **state)
{
	forwarder("");
	serve(1);
	for (int way = 0; way < 7; way++) {
		meet(r, 2, NET_STRANGER);
		net_run(100);
		tell_assert(NET_STRANGER, &source, false, PREFERENCE, 10);
		assert_false(forwards());
		net_run(170000);
		assert_false(forwards());
		if (way == 0)
			net_run(10000);
		else if (way == 1)
			tell_assert(NET_STRANGER, &source, true, PIM_INFINITE_PREFERENCE,
				    PIM_INFINITE_METRIC);
		else if (way == 2)
			tell_assert(NET_STRANGER, &source, false, PREFERENCE, 11);
		else if (way == 3)
			tell_hello(r, 2, NET_STRANGER, 105, 2, true);
		else if (way == 4)
			tell_hello(r, 2, NET_STRANGER, 0, 1, true);
		else if (way == 5)
			tell_join(r, 2, 5, &source, &group, 0, false);
		else
			net_route(r, 9, 1, NET_STRANGER, 9);
		net_run(100);
		assert_true(forwards());
	}
}

static void a_router_without_data_does_not_win(void **state)
{
	forwarder("");
	group = net_ssm_group(0);
	net_listen(r, 2, &source, &group, WANT_INCLUDE);
	net_run(10);
	collide(0, 1);
	tell_assert(NET_STRANGER, &source, false, 100, 100);
	assert_int_equal(net_count(5, PIM_ASSERT), 0);
}

static void forwarding_inherited_from_the_group_obeys_asserts(void **state)
{
	forwarder("rp RP(9,1)\npim spt-switch off");
	group = net_group(1);
	net_listen(r, 2, &addr_any, &group, WANT_INCLUDE);
	net_run(10);
	/* Before any data, so there is no (S,G) state yet; a source tree wins at any metric. */
	tell_assert(NET_STRANGER, &source, false, 100, 100);
	assert_false(forwards());
	source = net_addr(9, 7);
	assert_true(forwards());
	net_emit(2, &source, &group);
	net_run(10);
	assert_true(net_last(5, PIM_ASSERT)->m.asserts.at->rpt);
	assert_memory_equal(&net_last(5, PIM_ASSERT)->m.asserts.at->source, &source,
			    sizeof(source));
	net_run(1000);
	tell_assert(NET_STRANGER, &addr_any, true, PREFERENCE, 11);
	assert_int_equal(net_count(5, PIM_ASSERT), 2);
	tell_assert(NET_STRANGER, &addr_any, true, PREFERENCE, 9);
	assert_false(forwards());
	assert_true(net_last(5, PIM_JOIN_PRUNE)->m.joins.at->prune);
	tell_assert(NET_STRANGER, &addr_any, true, PIM_INFINITE_PREFERENCE, PIM_INFINITE_METRIC);
	assert_true(forwards());
}

/* source -1- { a, b } -2- { c -3-, d -4- }, where c joins a and d joins b. */
static void downstream_routers_follow_the_winner(void **state)
{
	for (int shared = 0; shared < 2; shared++) {
		const char *config = "rp RP(9,5)\npim spt-switch off";

		net_router(5, LAN(9) | LAN(1), config);
		source = net_addr(9, NET_HOST);
		group = shared ? net_group(1) : net_ssm_group(1);
		for (u8 id = 1; id <= 2; id++) {
			net_route(net_router(id, LAN(1) | LAN(2), config), 9, 1, 5, id);
			r = net_router(id + 2, LAN(2) | LAN(id + 2), config);
			net_route(r, 9, 2, id, 0);
			net_listen(r, id + 2, shared ? &addr_any : &source, &group, WANT_INCLUDE);
		}
		net_stream(9, &group);
		net_forget();
		for (int i = 0; i < 60; i++) {
			net_run(9900);
			net_send(9, &group);
			assert_reached(LAN(9) | LAN(1) | LAN(2) | LAN(3) | LAN(4));
		}
		assert_int_equal(net_count(2, PIM_ASSERT), 0);
		assert_int_equal(pim_find(&r->pim, shared ? &addr_any : &source, &group)
					 ->joined_to.addr.bytes[15],
				 1);
		net_stop(&net.routers[1], true);
		net_stream(9, &group);
		assert_reached(LAN(9) | LAN(1) | LAN(2) | LAN(3) | LAN(4));
		net_end();
		net_begin(net.family);
	}
}

static void first_record_leaves_at_once_and_the_rest_packed(void **state)
{
	forwarder("assert-packing dscp 46");
	serve(30);
	collide(0, 30);
	assert_int_equal(net_count(5, PIM_ASSERT), 1);
	assert_int_equal(net_last(5, PIM_ASSERT)->m.form, PIM_ASSERT_PLAIN);
	net_run(4);
	assert_int_equal(net_count(5, PIM_ASSERT), 2);
	assert_int_equal(net_last(5, PIM_ASSERT)->m.form, PIM_ASSERT_AGGREGATED);
	assert_int_equal(net_last(5, PIM_ASSERT)->packet.tclass, 46 << 2);
	assert_int_equal(link_of(r, 2)->sent.records[PIM_ASSERT_AGGREGATED], 29);
}

static void queued_records_fall_back_for_a_new_neighbor(void **state)
{
	forwarder("");
	serve(30);
	collide(0, 30);
	tell_hello(r, 2, 1, 105, 1, false);
	net_run(10);
	assert_int_equal(net_count(5, PIM_ASSERT), 30);
	assert_int_equal(net.sent.at[1].m.type, PIM_HELLO);
	net_forget();
	net_run(178000);
	assert_int_equal(net_count(5, PIM_ASSERT), 1);
	assert_int_equal(records_sent(), 30);
}

static void nothing_is_packed_for_unknown_routers(void **state)
{
	forwarder("");
	tell_hello(r, 2, NET_STRANGER, 0, 1, true);
	serve(30);
	collide(0, 30);
	net_run(10);
	assert_int_equal(net_count(5, PIM_ASSERT), 30);
}

static void refused_routers_count_for_packing(void **state)
{
	const char *allow = "pim allow 10.2.0.99\npim allow fe80::63";

	forwarder("");
	tell_hello(r, 2, 1, 10, 1, false);
	net_configure(r, allow);
	assert_false(link_of(r, 2)->packing);
	net_run(10100);
	tell_hello(r, 2, 2, 105, 1, true);
	assert_true(link_of(r, 2)->packing);
	tell_hello(r, 2, 1, 105, 1, false);
	net_run(104000);
	assert_false(link_of(r, 2)->packing);
	tell_hello(r, 2, 1, 0, 1, false);
	assert_true(link_of(r, 2)->packing);

	/* More of them than the list holds. The last stays longest. */
	for (u8 member = 100; member <= 200; member++)
		tell_hello(r, 2, member, member, 1, false);
	net_run(199000);
	assert_false(link_of(r, 2)->packing);
	net_run(2000);
	assert_true(link_of(r, 2)->packing);

	net_configure(r, "");
	pim_begin(&message, PIM_HELLO, 0);
	pim_put(&message, PIM_OPTION_HOLDTIME << 16, 4);
	net_tell(r, 2, 1, &message);
	assert_int_equal(r->pim.counters[PIMC_DROP_BAD_COUNT], 1);
	assert_false(link_of(r, 2)->packing);
	meet(r, 2, 1);
	assert_true(link_of(r, 2)->packing);
}

static void packing_can_be_off_or_small(void **state)
{
	forwarder("assert-packing off");
	assert_false(net_last(5, PIM_HELLO)->m.hello.packing);
	serve(100);
	collide(0, 50);
	assert_int_equal(net_count(5, PIM_ASSERT), 50);
	net_configure(r, "assert-packing size 200");
	assert_true(net_last(5, PIM_HELLO)->m.hello.packing);
	collide(50, 50);
	net_run(10);
	assert_int_equal(records_sent(), 100);
	assert_in_range(net_count(5, PIM_ASSERT), 53, 60);
	vec_for_each(sent, &net.sent)
		assert_true(sent->packet.len + pim_ip_header_len(net.family) <= 200);
}

static void refreshes_take_the_fewest_messages(void **state)
{
	u32 room = net.mtu - pim_ip_header_len(net.family) - 20 - pim_unicast_len(net.family);

	forwarder("pim keepalive 1000");
	serve(1000);
	for (u32 i = 0; i < 1000; i += 10) {
		collide(i, 10);
		net_run(500);
	}
	net_forget();
	net_run(177000);
	assert_int_equal(records_sent(), 1000);
	assert_int_equal(net_count(5, PIM_ASSERT), 999 / (room / pim_masked_len(net.family)) + 1);
}

static void repeats_need_both_conditions(void **state)
{
	forwarder("assert-packing repeat on");
	serve(33);
	collide(0, 3);
	net_run(100);
	/* Twice a message of two records is more than two plain Asserts. */
	assert_int_equal(records_sent(), 3);
	net_forget();
	collide(3, 30);
	net_run(20);
	tell_assert(NET_STRANGER, &source, false, 0, 0);
	net_run(100);
	assert_int_equal(net_count(5, PIM_ASSERT), 3);
	assert_int_equal(net.sent.at[1].when + 50, net_last(5, PIM_ASSERT)->when);
	assert_int_equal(net_last(5, PIM_ASSERT)->m.asserts.n, 28);
	/* Cancels draw replies. */
	net_forget();
	for (u32 i = 0; i < 32; i++) {
		group = net_ssm_group(i);
		net_listen(r, 2, &source, &group, WANT_NONE);
	}
	net_run(100);
	assert_int_equal(records_sent(), 32);
	assert_int_equal(net_count(5, PIM_ASSERT), 1);
}

static void a_bad_message_changes_nothing(void **state)
{
	struct pim_assert records[3];
	enum pim_assert_form form;

	forwarder("");
	serve(1);
	for (u32 i = 0; i < ARRAY_SIZE(records); i++)
		records[i] = (struct pim_assert){ net_ssm_group(i), source };
	pim_pack(&message, records, ARRAY_SIZE(records), net.mtu, &form);
	net_tell(r, 2, 1, &message);
	message.len--;
	net_tell(r, 2, NET_STRANGER, &message);
	net_run(10);
	assert_true(forwards());
	assert_int_equal(r->pim.counters[PIMC_DROP_NOT_NEIGHBOR], 1);
	assert_int_equal(r->pim.counters[PIMC_DROP_TRUNCATED], 1);
	message.len++;
	net_tell(r, 2, NET_STRANGER, &message);
	net_run(10);
	assert_false(forwards());
}

static void a_bad_record_spares_the_others(void **state)
{
	u32 forms = 0;

	forwarder("");
	serve(3);
	for (u32 round = 0; round < 6; round++) {
		struct pim_assert records[3];
		enum pim_assert_form form;
		u32 bad = round % 3;

		for (u32 i = 0; i < 3; i++)
			records[i] = (struct pim_assert){ i == bad ? source : net_ssm_group(i),
							  source, .metric = round < 3 ? i : 0 };
		pim_pack(&message, records, 3, net.mtu, &form);
		forms |= 1 << form;
		net_tell(r, 2, NET_STRANGER, &message);
		net_run(10);
		for (u32 i = 0; i < 3; i++) {
			group = net_ssm_group(i);
			assert_int_equal(forwards(), i == bad);
		}
		assert_int_equal(r->pim.counters[PIMC_DROP_BAD_ADDRESS], round + 1);
		tell_hello(r, 2, NET_STRANGER, 105, 2 + round, true);
		net_run(100);
	}
	assert_int_equal(forms, 1 << PIM_ASSERT_SIMPLE | 1 << PIM_ASSERT_AGGREGATED);
}

static void a_bad_group_spares_the_other_joins(void **state)
{
	forwarder("");
	group = net_ssm_group(1);
	build_join(2, 5, &source, &source, 0, false);
	pim_bump(&message, PIM_HEADER_LEN + pim_unicast_len(net.family));
	pim_put_masked(&message, &group, 0);
	pim_put(&message, 1 << 16, 4);
	pim_put_masked(&message, &source, PIM_SOURCE_SPARSE);
	net_tell(r, 2, NET_STRANGER, &message);
	net_run(10);
	assert_true(forwards());
	assert_int_equal(r->pim.counters[PIMC_DROP_BAD_ADDRESS], 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(winner_answers_refreshes_and_cancels),
		IN_BOTH(one_collision_draws_one_assert),
		IN_BOTH(sources_of_a_shared_tree_draw_one_assert),
		IN_BOTH(a_rival_that_insists_is_answered_at_a_pace),
		IN_BOTH(loser_stops_until_the_winner_is_gone),
		IN_BOTH(a_router_without_data_does_not_win),
		IN_BOTH(forwarding_inherited_from_the_group_obeys_asserts),
		IN_BOTH(downstream_routers_follow_the_winner),
		IN_BOTH(first_record_leaves_at_once_and_the_rest_packed),
		IN_BOTH(queued_records_fall_back_for_a_new_neighbor),
		IN_BOTH(nothing_is_packed_for_unknown_routers),
		IN_BOTH(refused_routers_count_for_packing),
		IN_BOTH(packing_can_be_off_or_small),
		IN_BOTH(refreshes_take_the_fewest_messages),
		IN_BOTH(repeats_need_both_conditions),
		IN_BOTH(a_bad_message_changes_nothing),
		IN_BOTH(a_bad_record_spares_the_others),
		IN_BOTH(a_bad_group_spares_the_other_joins),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
