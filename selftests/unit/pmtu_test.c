// SPDX-License-Identifier: GPL-2.0
/* The search for a path's MTU over a simulated path, its packets, and the splitting that follows.
 */
#include <netinet/icmp6.h>

#include <mrh/pieces.h>

#include "domain/pmtu.h"
#include "domain/pmtu_wire.h"
#include "seeded.h"

#define INTERVAL_MS 3000
#define TICK_MS 10
#define PINGS_PER_SECOND 20 /* what a node answers */

struct answer {
	u64 when;
	u32 id, too_big, hash;
};

static struct {
	struct timers timers;
	struct pmtu pmtu;
	u64 now;
	u32 mtus[2]; /* of two equal-cost paths */
	u32 delay, loss;
	bool icmp, dead;
	VEC(struct answer) flying;
	u32 probes, highest;
} lab;

static void on_probe(struct pmtu *pmtu, u32 id, u32 size, u32 hash)
{
	u32 mtu = lab.mtus[hash % 2];

	lab.probes++;
	assert_true(id & PMTU_ID_FLAG);
	assert_in_range(size, 0, pmtu->ceiling);
	if (!lab.dead && below(100) >= lab.loss && (size <= mtu || lab.icmp))
		*vec_push(&lab.flying) =
			(struct answer){ lab.now + lab.delay, id, size > mtu ? mtu : 0, hash };
}

static void on_changed(struct pmtu *pmtu, u64 now)
{
	lab.highest = max(lab.highest, pmtu->mtu);
}

static u32 interval(struct pmtu *pmtu)
{
	return INTERVAL_MS;
}

static const struct pmtu_ops ops = { on_probe, on_changed, interval };

static void run(u64 ms)
{
	for (u64 end = lab.now + ms; lab.now < end; lab.now += TICK_MS) {
		while (lab.flying.n && lab.flying.at[0].when <= lab.now) {
			struct answer answer = lab.flying.at[0];

			memmove(lab.flying.at, lab.flying.at + 1, --lab.flying.n * sizeof(answer));
			if (answer.too_big)
				pmtu_too_big(&lab.pmtu, answer.too_big, answer.hash, lab.now);
			else
				pmtu_answered(&lab.pmtu, answer.id, lab.now);
		}
		timers_run(&lab.timers, lab.now);
	}
}

static int end(void **state)
{
	timers_free(&lab.timers);
	vec_free(&lab.flying);
	memset(&lab, 0, sizeof(lab));
	return 0;
}

static void begin(u32 ceiling, u32 mtu, bool in_use)
{
	end(NULL);
	lab.mtus[0] = lab.mtus[1] = mtu;
	lab.pmtu = (struct pmtu){ &ops, &lab.timers };
	pmtu_set_use(&lab.pmtu, in_use, 0);
	pmtu_start(&lab.pmtu, ceiling, 0);
}

static void any_mtu_is_found_exactly_and_never_exceeded(void **state)
{
	for (int round = 0; round < 300; round++) {
		u32 ceiling = round % 3 ? 1500 : 1280 + below(64000);
		u32 mtu = 1280 + below(ceiling - 1279);

		begin(ceiling, mtu, true);
		lab.icmp = below(2);
		lab.delay = below(4) ? below(50) : below(2000);
		run(60000);
		assert_int_equal(lab.pmtu.mtu, mtu);
		assert_int_equal(lab.highest, mtu);
	}
}

static void a_search_keeps_to_the_rate_that_a_node_answers(void **state)
{
	begin(65535, 1280, true);
	for (int second = 0; second < 10; second++) {
		lab.probes = 0;
		run(1000);
		assert_in_range(lab.probes, 0, PINGS_PER_SECOND);
	}
}

static void changes_are_followed_without_icmp(void **state)
{
	begin(9000, 9000, true);
	run(10000);
	for (int round = 0; round < 50; round++) {
		u32 mtu = 1280 + below(7721);

		lab.mtus[0] = lab.mtus[1] = mtu;
		run(INTERVAL_MS + 1500);
		assert_in_range(lab.pmtu.mtu, 1280, mtu);
		run(15 * INTERVAL_MS);
		assert_int_equal(lab.pmtu.mtu, mtu);
	}
}

static void the_narrowest_equal_cost_path_is_kept(void **state)
{
	begin(1500, 1500, true);
	lab.mtus[1] = 1400;
	run(50 * INTERVAL_MS);
	lab.highest = 0;
	run(3600000);
	assert_int_equal(lab.pmtu.mtu, 1400);
	assert_int_equal(lab.highest, 0);
}

/* A native packet keeps its application's flow label, so its hash need not select its path. */
static void a_raise_on_one_equal_cost_path_is_not_used(void **state)
{
	begin(1500, 1500, true);
	run(10000);
	lab.mtus[1] = 1400;
	pmtu_too_big(&lab.pmtu, 1400, 0, lab.now);
	lab.highest = 0;
	run(100 * INTERVAL_MS);
	assert_int_equal(lab.pmtu.mtu, 1400);
	assert_int_equal(lab.highest, 0);
}

static void silence_says_nothing_of_size(void **state)
{
	begin(1500, 1500, true);
	run(10000);
	lab.dead = true;
	lab.probes = 0;
	run(100 * INTERVAL_MS);
	assert_int_equal(lab.pmtu.mtu, 1500);
	assert_in_range(lab.probes, 100, 220);
}

static void loss_does_no_lasting_harm(void **state)
{
	begin(1500, 1460, true);
	lab.loss = 40;
	run(600000);
	assert_in_range(lab.highest, 1280, 1460);
	lab.loss = 0;
	run(15 * INTERVAL_MS);
	assert_int_equal(lab.pmtu.mtu, 1460);
}

static void a_path_costs_a_probe_an_interval_or_a_tenth_of_that(void **state)
{
	for (int in_use = 0; in_use <= 1; in_use++) {
		begin(1500, 1500, in_use);
		run(10000);
		lab.probes = 0;
		run(1000 * INTERVAL_MS);
		assert_in_range(lab.probes, in_use ? 990 : 99, in_use ? 1001 : 101);
	}
}

static void a_false_packet_too_big_is_undone(void **state)
{
	begin(1500, 1500, true);
	run(10000);
	pmtu_too_big(&lab.pmtu, 1279, 0, lab.now);
	pmtu_too_big(&lab.pmtu, 9000, 0, lab.now);
	assert_int_equal(lab.pmtu.mtu, 1500);
	pmtu_too_big(&lab.pmtu, 1300, 0, lab.now);
	assert_int_equal(lab.pmtu.mtu, 1300);
	run(15 * INTERVAL_MS);
	assert_int_equal(lab.pmtu.mtu, 1500);
}

/* Whatever is cut off or changed in it, the parser stays inside the message. */
static void packet_too_big_names_the_probe_that_it_quotes(void **state)
{
	static _Alignas(u64) u8 packet[sizeof(struct icmp6_hdr) + PMTU_MAX_PROBE];
	struct envelope message = { addr_of("2001:db8::1"), addr_of("ff18::1"), (u8 *)"hi", 2 };
	struct mrh_params params = { message.source, 1, 0, 7, 253, 254 };
	struct too_big m;

	for (int round = 0; round < 2000; round++) {
		struct pmtu_probe probe = { .hash = below(1 << 30) * 3, .message = &message };
		size_t len = 1 + below(MRH_MIN_MTU);
		u8 *damaged;

		params.bsl = 32 * (1 + below(64));
		probe.node = 1 + below(min(params.bsl * MRH_MAX_SETS, MRH_MAX_ID));
		probe.size = 1401 + below(8000);
		*(struct icmp6_hdr *)packet = (struct icmp6_hdr){ ICMP6_PACKET_TOO_BIG };
		((struct icmp6_hdr *)packet)->icmp6_mtu = htonl(1400);
		assert_int_equal(pmtu_probe_build(&probe, &params, packet + 8), probe.size);
		assert_true(too_big_parse(&m, packet, MRH_MIN_MTU - 40, &params));
		assert_int_equal(m.mtu, 1400);
		assert_int_equal(m.hash, probe.hash);
		assert_int_equal(m.nodes.n, 1);
		assert_int_equal(m.nodes.at[0], probe.node);
		vec_free(&m.nodes);
		packet[8 + 40 + 2] += below(2);
		for (int i = 0; i < 3; i++)
			packet[below(100)] = below(256);
		damaged = xmemdup(packet, len);
		too_big_parse(&m, damaged, len, &params);
		vec_free(&m.nodes);
		free(damaged);
	}
}

static void pieces_fit_and_are_as_few_as_can_be(void **state)
{
	for (int round = 0; round < 100000; round++) {
		u32 least = MRH_MIN_MTU - sizeof(struct ipv6hdr) - MRH_MAX_BUILT;
		u32 room = round % 2 ? least + below(1000) : least + below(MRH_MAX_SPLIT - least);
		u32 len = room + 1 + below(MRH_MAX_SPLIT - room), step = mrh_piece_len(len, room);
		u32 most = (room - sizeof(struct mrh_frag_hdr)) & ~7u, n = 0;

		assert_in_range(step, 1, most);
		for (u32 at = 0; at < len; at += step, n++)
			assert_true(
				mrh_piece_is_valid(at | (at + step < len), min(step, len - at)));
		assert_int_equal(n, (len + most - 1) / most);
		assert_in_range(n, 2, MRH_MAX_PIECES);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(any_mtu_is_found_exactly_and_never_exceeded, end),
		cmocka_unit_test_teardown(a_search_keeps_to_the_rate_that_a_node_answers, end),
		cmocka_unit_test_teardown(changes_are_followed_without_icmp, end),
		cmocka_unit_test_teardown(the_narrowest_equal_cost_path_is_kept, end),
		cmocka_unit_test_teardown(a_raise_on_one_equal_cost_path_is_not_used, end),
		cmocka_unit_test_teardown(silence_says_nothing_of_size, end),
		cmocka_unit_test_teardown(loss_does_no_lasting_harm, end),
		cmocka_unit_test_teardown(a_path_costs_a_probe_an_interval_or_a_tenth_of_that, end),
		cmocka_unit_test_teardown(a_false_packet_too_big_is_undone, end),
		cmocka_unit_test(packet_too_big_names_the_probe_that_it_quotes),
		cmocka_unit_test(pieces_fit_and_are_as_few_as_can_be),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
