// SPDX-License-Identifier: GPL-2.0
/* The format of the messages between nodes, and key files. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <sodium.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "domain_sim.h"

#define RECORDS_AT 62

/* An update as docs/domain.md lays it out, tagged with the key "a key for the tests". */
static const char update_hex[] =
	"01050300 0002 001e 1112131415161718 0000000000000009 0000000000000003 0000000000000001"
	"0000000000000000 0000000000000003 0001 0001 0001"
	"04000000 ef000008"
	"05000001 ff050000000000000000000000000007 20010db8000500000000000000000005"
	"00000000000000000000000000000000 00000000000000000000000000000000 00000006"
	"4f20823119569e787f08aa593561b33a";

static size_t example(u8 *buf)
{
	size_t len;

	assert_false(sodium_hex2bin(buf, DOMAIN_MAX_MESSAGE, update_hex, strlen(update_hex), " ",
				    &len, NULL));
	return len;
}

static void an_update_is_written_as_documented(void **state)
{
	struct domain *domain = &sim.nodes[2].domain;
	u8 expected[DOMAIN_MAX_MESSAGE], buf[DOMAIN_MAX_MESSAGE];
	struct addr group = sim_addr("ff18::6d72:6800:1:0");
	struct domain_message m = {};
	struct advert_page page;
	size_t len = example(expected);

	sim_begin(2, 1, "a key for the tests");
	sim_want(2, 1, 0, 8, WANT_INCLUDE);
	sim_want(2, 1, 5, 7, WANT_INCLUDE);
	flows_commit(domain->flows);
	advert_claim(&domain->advert, &(struct mrh_flow_key){}, 6);
	domain->epoch = 0x1112131415161718;
	domain->counter = 8;
	domain->advert.floor = 1;
	advert_fill(&domain->advert, 0, &page, &m);
	assert_int_equal(domain_seal(domain, &m, &domain->sid, &group, buf), len);
	assert_memory_equal(buf, expected, len);
}

static void one_bad_field_spoils_the_message(void **state)
{
	static const struct {
		u16 offset;
		u8 value;
	} faults[] = {
		{ 0, 2 },		   /* version */
		{ 1, 0 },		   /* type */
		{ 1, 8 },		   /* type */
		{ 2, 0 },		   /* a tag without the flag */
		{ 5, 0 },		   /* node */
		{ 7, 0 },		   /* hold time */
		{ 6, 0x0f },		   /* hold time */
		{ 39, 4 },		   /* a floor above the latest version */
		{ 47, 4 },		   /* from above to */
		{ 55, 4 },		   /* to above the latest version */
		{ 57, 2 },		   /* count */
		{ 61, 2 },		   /* count */
		{ RECORDS_AT + 4, 10 },	   /* a unicast group */
		{ RECORDS_AT + 4, 224 },   /* a link-local group */
		{ RECORDS_AT + 8, 4 },	   /* a source in a record on the whole group */
		{ RECORDS_AT + 13, 2 },	   /* a link-local group */
		{ RECORDS_AT + 28, 0xff }, /* a multicast source */
		{ RECORDS_AT + 44, 0x20 }, /* a claim with a source but no group */
	};
	u8 buf[DOMAIN_MAX_MESSAGE];
	struct domain_message m;

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		size_t len = example(buf);

		assert_true(domain_message_parse(&m, buf, len));
		buf[faults[i].offset] = faults[i].value;
		if (domain_message_parse(&m, buf, len))
			fail_msg("fault %zu passes", i);
	}
}

static void record_every_type(void)
{
	struct domain_message ping = { .type = DOMAIN_PING, .ping = { 7, 3 } };
	struct domain_message pong = { .type = DOMAIN_PONG, .pong = { 7, 60, 2 } };
	u32 types = 0;

	sim_begin(2, 1, NULL);
	sim.recording = true;
	for (u32 i = 0; i < 20; i++)
		sim_want(2, 1, i % 3, i / 2, WANT_INCLUDE);
	advert_claim(&sim.nodes[2].domain.advert, &(struct mrh_flow_key){}, 6);
	pong.pong.ways[1] = (struct way){ 3, true, sim_link_local(3), "eth0" };
	domain_send(&sim.nodes[2].domain, AUDIENCE_ALL, &ping);
	domain_send(&sim.nodes[2].domain, AUDIENCE_ALL, &pong);
	sim_run(100);
	sim.recording = false;
	vec_for_each(packet, &sim.recorded)
		types |= 1 << packet->data[1];
	assert_int_equal(types, (2 << DOMAIN_PONG) - 2);
}

static void each_type_reads_back_and_has_one_length(void **state)
{
	u8 buf[DOMAIN_MAX_MESSAGE];
	struct domain_message m;

	record_every_type();
	vec_for_each(packet, &sim.recorded) {
		for (size_t len = 0; len <= packet->len + 1; len++) {
			u8 *exact = xmemdup(packet->data, len);

			assert_int_equal(domain_message_parse(&m, exact, len), len == packet->len);
			free(exact);
		}
		domain_message_parse(&m, packet->data, packet->len);
		assert_int_equal(domain_message_build(&m, buf), packet->len);
		assert_memory_equal(buf, packet->data, packet->len);
	}
}

static void mutated_messages_stay_within_the_limit(void **state)
{
	record_every_type();
	sim.nodes[1].domain.limit = 20;
	for (u64 i = 0; i < 30000; i++) {
		struct sim_packet packet = sim.recorded.at[sim_random(sim.recorded.n)];
		u64 counter = htobe64(1000 + i * 100);

		for (u32 n = 1 + sim_random(3); n--;)
			packet.data[sim_random(packet.len)] ^= 1 << sim_random(8);
		memcpy(packet.data + 16, &counter, sizeof(counter));
		/* Or one huge version would have all later updates ignored. */
		sim_peer(1, 2)->sync.have = sim_peer(1, 2)->sync.latest = 0;
		sim_deliver(&packet);
		sim_run(i % 16 ? 0 : 20);
		assert_in_range(sim_peer(1, 2)->learned.count, 0, 20);
	}
	assert_true(sim.nodes[1].counters.domain_drop_malformed > 0);
	assert_true(sim.nodes[1].counters.domain_wants_refused > 0);
}

static int load(struct key *key, const char *text, size_t len)
{
	int fd = memfd_create("key", 0), result;
	struct error err;
	char path[32];

	assert_int_equal(write(fd, text, len), len);
	fchmod(fd, 0600);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	result = key_load(key, path, &err);
	close(fd);
	return result;
}

static void a_key_file_has_bounds_and_any_line_ending(void **state)
{
	static const char big[KEY_MAX_FILE + 1];
	struct key plain, other;
	struct error err;

	assert_int_equal(load(&plain, "0123456789abcdef", 16), 0);
	assert_int_equal(load(&other, "0123456789abcdef\r\n", 18), 0);
	assert_memory_equal(&plain, &other, sizeof(plain));
	assert_int_equal(load(&other, big, KEY_MAX_FILE), 0);
	assert_memory_not_equal(&plain, &other, sizeof(plain));
	assert_int_equal(load(&other, "0123456789abcde\n", 16), -1);
	assert_int_equal(load(&other, big, sizeof(big)), -1);
	assert_int_equal(key_load(&other, "/", &err), -1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(an_update_is_written_as_documented, sim_end),
		cmocka_unit_test_teardown(one_bad_field_spoils_the_message, sim_end),
		cmocka_unit_test_teardown(each_type_reads_back_and_has_one_length, sim_end),
		cmocka_unit_test_teardown(mutated_messages_stay_within_the_limit, sim_end),
		cmocka_unit_test_teardown(a_key_file_has_bounds_and_any_line_ending, sim_end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
