// SPDX-License-Identifier: GPL-2.0
/* Addresses, node sets, timers, checksums and text. */
#include "lib/checksum.h"
#include "lib/nodeset.h"
#include "lib/timer.h"
#include "seeded.h"

static void prefixes_are_read_strictly(void **state)
{
	static const char *const good[] = { "239.0.0.0/8", "0.0.0.0/0", "::/0", "ff30::/12" };
	static const char *const bad[] = { "239.0.0.1/8", "10.0.0.0/33", "::/129",	   "::/",
					   "::/-1",	  "::/1x",	 "::ffff:1.2.3.4", "",
					   "1.2.3",	  "10.0.0.0/288" };
	struct prefix prefix;

	for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
		assert_true(prefix_parse(good[i], &prefix));
		assert_string_equal(prefix_str(&prefix), good[i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(prefix_parse(bad[i], &prefix));
}

static void a_prefix_holds_what_shares_its_bits(void **state)
{
	struct addr v4 = addr_of("192.0.2.1");

	for (int round = 0; round < 2000; round++) {
		struct addr addr = { .words = { ~0u, below(1 << 30), below(1 << 30), 7 } };
		u32 len = below(129), bit = below(128);
		struct prefix prefix = { addr_masked(&addr, len), len };

		assert_true(prefix_contains(&prefix, &addr));
		addr.bytes[bit / 8] ^= 0x80 >> bit % 8;
		assert_int_equal(prefix_contains(&prefix, &addr), bit >= len);
	}
	assert_false(prefix_contains(&(struct prefix){}, &v4));
}

static void node_lists_are_read_strictly(void **state)
{
	static const char *const bad[] = { "",	 "0",  "65536", "4294967297", "1,3-2", "1,",
					   ",1", "1-", "-1",	"1-2-3",      "1,,2",  "x" };
	struct nodeset set = {};
	struct error err;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		assert_int_equal(nodeset_parse(&set, bad[i], &err), -1);
		assert_null(set.at);
	}
	assert_int_equal(nodeset_parse(&set, "9,2,7-8,3,2,65535", &err), 0);
	assert_text(nodeset_format(&set), "2,3,7-9,65535");
	vec_free(&set);
}

static void node_lists_load_back(void **state)
{
	for (int round = 0; round < 300; round++) {
		struct nodeset set = {}, again = {};
		bool member[65] = {};
		struct error err;
		char *text;

		for (u32 n = 1 + below(80); n; n--)
			member[*vec_push(&set) = 1 + below(64)] = true;
		nodeset_sort(&set);
		text = nodeset_format(&set);
		assert_int_equal(nodeset_parse(&again, text, &err), 0);
		for (u16 id = 1; id <= 64; id++)
			assert_int_equal(nodeset_has(&again, id), member[id]);
		free(text);
		vec_free(&set);
		vec_free(&again);
	}
}

static struct timer timer_pool[50];
static u64 due[ARRAY_SIZE(timer_pool)], last_fired;

static void on_fire(struct timer *timer, u64 now)
{
	assert_int_equal(due[timer - timer_pool], now);
	assert_true(now >= last_fired);
	last_fired = now;
	due[timer - timer_pool] = 0;
}

static void timers_fire_once_in_order(void **state)
{
	struct timers timers = {};

	for (u64 now = 1; now < 20000; now++) {
		u32 i = below(ARRAY_SIZE(timer_pool));

		timer_pool[i].fire = on_fire;
		due[i] = below(4) ? now + below(100) : 0;
		if (due[i])
			timer_set(&timers, &timer_pool[i], due[i]);
		else
			timer_stop(&timers, &timer_pool[i]);
		timers_advance(&timers, now);
		for (i = 0; i < ARRAY_SIZE(timer_pool); i++)
			assert_int_equal(timer_is_set(&timer_pool[i]) && due[i] > now, !!due[i]);
	}
	timers_free(&timers);
}

static void checksum_is_that_of_rfc_1071(void **state)
{
	const u8 example[] = { 0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7 };

	assert_int_equal(checksum_finish(checksum_add(0, example, 8)), 0x220d);
	assert_int_equal(checksum_add(checksum_add(0, example, 4), example + 4, 4), 0xddf2);
	assert_int_equal(checksum_add(0, example, 3), 0xf201);
}

static void text_is_made_safe(void **state)
{
	char text[] = "a\033[2J\n\xc3\xa9\xc2\x9b\xff\xed\xa0\x80\xe2\x82";

	assert_string_equal(text_clean(text), "a?[2J?\xc3\xa9????????");
}

static void commands_match_by_whole_words(void **state)
{
	char *words[] = { "SHOW", "flows", "ff3e::1" };

	assert_int_equal(words_match("show flows", 3, words), 2);
	assert_int_equal(words_match("show flows", 1, words), 0);
	assert_int_equal(words_match("show flow", 3, words), 0);
	assert_int_equal(words_match("show flowsy", 3, words), 0);
	assert_text(words_join(3, words), "SHOW flows ff3e::1");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(prefixes_are_read_strictly),
		cmocka_unit_test(a_prefix_holds_what_shares_its_bits),
		cmocka_unit_test(node_lists_are_read_strictly),
		cmocka_unit_test(node_lists_load_back),
		cmocka_unit_test(timers_fire_once_in_order),
		cmocka_unit_test(checksum_is_that_of_rfc_1071),
		cmocka_unit_test(text_is_made_safe),
		cmocka_unit_test(commands_match_by_whole_words),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
