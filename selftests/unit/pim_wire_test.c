// SPDX-License-Identifier: GPL-2.0
/* PIM's parser and Assert packer, against the vectors and each other, and its configuration. */
#include <jansson.h>
#include <sodium.h>

#include "pim_cases.h"

#define VECTORS "selftests/vectors/asserts.json"
#define ROUNDS 2000

static unsigned short seed[3] = { 9, 4, 66 };

static u32 pick(u32 choices)
{
	return nrand48(seed) % choices;
}

static enum pim_fault parse(const u8 *data, u32 len, struct pim_message *m)
{
	struct addr from = net_speaker(1, 1), to = pim_all_routers(net.family);

	return pim_parse(&from, &to, data, len, m);
}

static void finish(void)
{
	struct addr from = net_speaker(1, 1), to = pim_all_routers(net.family);

	pim_finish(&message, &from, &to);
}

static enum pim_fault fault_of_message(void)
{
	struct pim_message m;
	enum pim_fault fault = parse(message.data, message.len, &m);

	pim_message_free(&m);
	return fault;
}

static void check_vector(json_t *vector)
{
	const char *hex = json_string_value(json_object_get(vector, "packet"));
	json_t *expected = json_object_get(vector, "asserts"), *found = json_array();
	int family = hex[0] == '4' ? AF_INET : AF_INET6;
	u32 header = pim_ip_header_len(family);
	const u8 *addresses = message.data + header - 2 * family_len(family);
	struct pim_message m;
	struct addr from, to;
	size_t len;

	sodium_hex2bin(message.data, sizeof(message.data), hex, strlen(hex), NULL, &len, NULL);
	from = addr_from_raw(family, addresses);
	to = addr_from_raw(family, addresses + family_len(family));
	assert_int_equal(pim_parse(&from, &to, message.data + header, len - header, &m), PIM_OK);
	vec_for_each(r, &m.asserts)
		json_array_append_new(found,
				      json_pack("{ss ss sb sI sI}", "group", addr_str(&r->group),
						"source", addr_str(&r->source), "rpt", r->rpt,
						"preference", (json_int_t)r->preference, "metric",
						(json_int_t)r->metric));
	assert_true(json_equal(found, expected));

	/* The packer writes the same bytes, wherever it chooses the vector's form and flags. */
	if (m.form == PIM_ASSERT_AGGREGATED || !m.flags) {
		static struct pim_buffer packed;
		enum pim_assert_form form;

		assert_int_equal(pim_pack(&packed, m.asserts.at, m.asserts.n, 1500, &form),
				 m.asserts.n);
		pim_finish(&packed, &from, &to);
		assert_int_equal(packed.len, len - header);
		assert_memory_equal(packed.data, message.data + header, packed.len);
	}
	json_decref(found);
	pim_message_free(&m);
}

static void vectors_pass(void **state)
{
	json_t *vectors = json_load_file(VECTORS, 0, NULL);

	if (!vectors)
		fail_msg("cannot read " VECTORS "; run this from the top of the source tree");
	assert_true(json_array_size(vectors) >= 10);
	for (size_t i = 0; i < json_array_size(vectors); i++)
		check_vector(json_array_get(vectors, i));
	json_decref(vectors);
}

static u32 random_records(struct pim_assert *records, u32 most)
{
	u32 n = 1 + pick(most), sources = 1 + pick(n), groups = 1 + pick(n), metrics = 1 + pick(3);

	for (u32 i = 0; i < n; i++) {
		records[i] =
			(struct pim_assert){ net_group(pick(groups)), net_addr(1, pick(sources)),
					     pick(2), 1, pick(metrics) };
		if (records[i].rpt && pick(2))
			records[i].source = addr_from_raw(net.family, &addr_any);
	}
	qsort(records, n, sizeof(*records), pim_assert_order);
	return n;
}

static void packed_records_come_back_and_fit(void **state)
{
	u32 forms = 0;

	for (int round = 0; round < ROUNDS; round++) {
		struct pim_assert records[100];
		u32 n = random_records(records, pick(2) ? 4 : ARRAY_SIZE(records));
		u32 room = 60 + pick(1400), each = pim_record_len(net.family);
		enum pim_assert_form form;
		u32 taken = pim_pack(&message, records, n, room, &form);
		struct pim_message m;

		finish();
		assert_int_equal(parse(message.data, message.len, &m), PIM_OK);
		assert_int_equal(m.form, form);
		assert_int_equal(m.asserts.n, taken);
		for (u32 i = 0; i < taken; i++)
			assert_int_equal(pim_assert_order(&m.asserts.at[i], &records[i]), 0);
		assert_true(message.len <= room && message.len <= 8 + taken * each);
		assert_true(taken >= min(n, (room - 8) / each));
		forms |= 1 << form;
		pim_message_free(&m);
	}
	assert_int_equal(forms, 7);
}

static void damage_is_refused_or_harmless(void **state)
{
	for (int round = 0; round < ROUNDS; round++) {
		struct pim_assert records[20];
		u32 n = random_records(records, ARRAY_SIZE(records)), len;
		enum pim_assert_form form;
		struct pim_message m;
		u8 *exact;

		pim_pack(&message, records, n, 1500, &form);
		finish();
		message.data[1 + pick(message.len - 1)] ^= 1 << pick(8);
		assert_int_equal(fault_of_message(), PIM_BAD_CHECKSUM);

		/* Any type's reader, on a copy whose end the sanitizer guards. */
		message.data[0] = PIM_VERSION << 4 | pick(10);
		message.len = len = PIM_HEADER_LEN + pick(message.len - PIM_HEADER_LEN);
		finish();
		exact = xmemdup(message.data, len);
		parse(exact, len, &m);
		assert_true(m.asserts.n <= len / pim_unicast_len(net.family) + 1);
		pim_message_free(&m);
		free(exact);
	}
}

static void each_fault_has_its_name(void **state)
{
	struct addr source = net_addr(1, 2), group = net_group(1);
	u32 groups_at = 5 + pim_unicast_len(net.family);
	const struct {
		u32 offset;
		u8 value;
		enum pim_fault fault;
	} cases[] = {
		{ 0, 0x23, PIM_OK },
		{ 0, 0x13, PIM_BAD_VERSION },
		{ 0, 0x2f, PIM_UNKNOWN_TYPE },
		{ 4, net.family == AF_INET ? 2 : 1, PIM_BAD_FAMILY },
		{ 5, 1, PIM_BAD_FAMILY },
		{ groups_at, 2, PIM_TRUNCATED },
		{ groups_at, 0, PIM_BAD_COUNT },
		{ groups_at + 10 + pim_masked_len(net.family), 8, PIM_BAD_ADDRESS },
	};

	for (u32 i = 0; i < ARRAY_SIZE(cases); i++) {
		build_join(1, 1, &source, &group, 0, false);
		message.data[cases[i].offset] = cases[i].value;
		finish();
		assert_int_equal(fault_of_message(), cases[i].fault);
	}
}

static struct config *load(const char *lines, struct error *err)
{
	char text[1024];

	snprintf(text, sizeof(text), "node 1 2001:db8::1\nedge eth0 pim\n%s", lines);
	return config_parse("f", text, strlen(text), err);
}

static void settings_print_as_they_load(void **state)
{
	static const char lines[] = "rp 192.0.2.1 for 224.0.0.0/4\n"
				    "rp 2001:db8::1 for ff7e::/16 override\n"
				    "pim hello-interval 5\n"
				    "pim spt-switch off\n"
				    "embedded-rp max-states 0\n"
				    "assert-packing off\n"
				    "assert-packing repeat on\n"
				    "pim dr-priority 4294967295 on eth0\n"
				    "pim allow fe80::/64\n"
				    "pim allow-register 192.0.2.0/24\n"
				    "pim allow-source 2001:db8:7::/48\n"
				    "embedded-rp allow ff7e:140::/32\n";
	char text[1024];
	FILE *out = fmemopen(text, sizeof(text), "w");
	struct error err;
	struct config *config = load(lines, &err);

	assert_non_null(config);
	pim_section.print(config, config_part(config, &pim_section), out);
	fclose(out);
	assert_string_equal(text, lines);
	config_free(config);
}

static void bad_settings_are_refused(void **state)
{
	static const char *const cases[][2] = {
		{ "rp 192.0.2.1 for ff0e::/16", "one family" },
		{ "rp 192.0.2.1 for 10.0.0.0/8", "not a range of groups" },
		{ "rp fe80::1", "unicast address" },
		{ "rp 192.0.2.1 239.0.0.0/8", "ADDRESS [for GROUPS]" },
		{ "rp 192.0.2.1\nrp 192.0.2.2", "line 3 already" },
		{ "assert-packing on\nassert-packing off", "line 3 says otherwise" },
		{ "assert-packing dscp 64", "63" },
		{ "pim dr-priority 1 on eth1", "edge eth1 pim" },
		{ "pim allow 239.0.0.0/8", "routers' addresses" },
		{ "pim allow-register ff00::/8", "routers' addresses" },
		{ "pim allow-source 239.0.0.0/8", "senders' addresses" },
		{ "embedded-rp allow 239.0.0.0/8", "IPv6 groups" },
	};

	for (u32 i = 0; i < ARRAY_SIZE(cases); i++) {
		struct error err;

		assert_null(load(cases[i][0], &err));
		assert_string_equal(strstr(err.text, cases[i][1]) ? cases[i][1] : err.text,
				    cases[i][1]);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(vectors_pass),
		IN_BOTH(packed_records_come_back_and_fit),
		IN_BOTH(damage_is_refused_or_harmless),
		IN_BOTH(each_fault_has_its_name),
		cmocka_unit_test(settings_print_as_they_load),
		cmocka_unit_test(bad_settings_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
