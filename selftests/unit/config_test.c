// SPDX-License-Identifier: GPL-2.0
/* The configuration reader, with its own words only. */
#include "config/core.h"
#include "seeded.h"

#define NODES "node 1 2001:db8::1\nnode 2 2001:db8::2\nnode 3 2001:db8::3\nnode 4 2001:db8::a\n"
#define DEFAULTS "bsl 256\nengine auto\n"

static const char clean[] =
	NODES "bsl 64\nengine tc\nsubdomain 3\nrouting-types 200 201\n"
	      "core eth1\ncore Eth2\nedge eth0\nedge eth3 pim\n"
	      "via 2 to 3\nvia 2001:db8::99 to 4\n"
	      "flow ff3e::1234 to 2-4\nflow 232.1.1.1 from 192.0.2.7 to 2\n"
	      "flow ff3e::99 tree 2(3,4(1))\nflow 2001:db8:a::1 to 2,3\n"
	      "join ff3e::1234 on eth0\njoin 232.1.1.1 from 192.0.2.7 on mrh0\n";

static struct error err;

static char *printed(const struct config *config)
{
	char *text = NULL;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	config_print(config, out);
	fclose(out);
	return text;
}

/* The configuration as it prints, or the error. */
static char *reading(const void *bytes, size_t len)
{
	struct config *config = config_parse("f", bytes, len, &err);
	char *text = config ? printed(config) : strdup(err.text);

	config_free(config);
	return text;
}

static void the_clean_form_prints_as_itself(void **state)
{
	assert_text(reading(clean, strlen(clean)), clean);
}

static void typing_habits_change_nothing(void **state)
{
	static const char typed[] =
		"\xef\xbb\xbf# caf\xe9\r\n\r\nNODE\t4\t2001:DB8:0::A/128  # \xff\xfe\r\n"
		"  Node 2\xc2\xa0"
		"2001:db8::2\rnode\xa0"
		"03 2001:db8::3#x\nnode 1 2001:db8::1\xe2\x80\x8b\n"
		"BSL 64\nbsl 64\nEngine TC\nsubdomain 3\nrouting-types 200 201\n"
		"core eth1, Eth2 eth1\nedge eth0\nEDGE eth3 PIM\nvia 2 TO 3\nvia 2001:db8::99/128 to 4\n"
		"flow FF3E::1234 to 4 , 3\nflow ff3e::1234 to 2 \xe2\x80\x93 3\n"
		"flow 232.1.1.1 From 192.0.2.7/32 to 2\nflow ff3e::99 TREE 2 ( 3, 4 (1) )\n"
		"flow 2001:db8:a::1 to 2, 3\njoin ff3e::1234 ON eth0\n"
		"join 232.1.1.1 from 192.0.2.7 on mrh0\x1a";

	assert_text(reading(typed, sizeof(typed) - 1), clean);
}

static void wide_encodings_change_nothing(void **state)
{
	for (u32 form = 0; form < 6; form++) {
		u32 unit = form < 4 ? 2 : 4, big = form % 2, marked = form >= 2, len = 0;
		u8 bytes[4 * sizeof(clean)];

		for (int i = -(int)marked; i < (int)strlen(clean); i++)
			for (u32 b = 0; b < unit; b++)
				bytes[len++] =
					(i < 0 ? 0xfeff : clean[i]) >> 8 * (big ? unit - 1 - b : b);
		assert_text(reading(bytes, len), clean);
		assert_text(reading(bytes, len - 1),
			    "f:20: this is not text; save the file as UTF-8");
	}
}

static void contradictions_name_their_line(void **state)
{
	static const char *const cases[][2] = {
		{ "node 2 2001:db8::7", "f:5: node 2: line 2 has this id too" },
		{ "node 7 2001:DB8::2", "f:5: node 7: line 2 gives 2001:db8::2 to node 2" },
		{ "node 0 2001:db8::7", "f:5: node 0: write a number from 1 to 65535" },
		{ "node 18446744073709551623 ::7",
		  "f:5: node 18446744073709551623: write a number" },
		{ "node 7 fe80::7", "f:5: node 7: fe80::7 cannot be a SID" },
		{ "node 7 192.0.2.7", "f:5: node 7: 192.0.2.7 cannot be a SID" },
		{ "node 7 2001:db8::7/64", "f:5: node 7: \"2001:db8::7/64\" is no address" },
		{ "node 7", "f:5: node 7: write `node ID SID`" },
		{ "node 8193 2001:db8::7\nbsl 32", "f:5: node 8193: with bsl 32, ids end at 8192" },
		{ "bsl 100", "f:5: bsl 100: write a multiple of 32 from 32 to 2048" },
		{ "bsl 64\r\nbsl 128", "f:6: bsl 128: line 5 says `bsl 64`" },
		{ "engine dpdk", "f:5: engine dpdk: write `engine auto|xdp|tc|kmod`" },
		{ "routing-types 9 9", "f:5: routing-types 9: give the two sub-types different" },
		{ "routing-types 4 254", "f:5: routing-types 4: write a number from 7 to 254" },
		{ "core a\nedge a\nedge a pim", "f:7: edge a: line 6 says `edge a`; keep one" },
		{ "edge a upstream\nedge a", "f:6: edge a: line 5 says `edge a upstream`" },
		{ "edge a pim\nedge b a upstream", "f:6: edge b: line 5 says `edge a pim`" },
		{ "edge a pim upstream", "f:5: edge a: an edge takes pim or upstream, not both" },
		{ "core a pim", "f:5: core a: pim goes last on an edge line" },
		{ "edge mrh0", "f:5: edge mrh0: leave mrh0 out" },
		{ "core abcdefghijklmnop",
		  "f:5: core abcdefghijklmnop: \"abcdefghijklmnop\" is no" },
		{ "via 9 to 2", "f:5: node 9 is unknown" },
		{ "via 2 to 4\nvia 3 to 1,4", "f:6: via: line 5 sends node 4 another way" },
		{ "flow ff3e::1 to 2\nflow ff3e::1 to 3-5", "f:6: node 5 is unknown" },
		{ "flow ff02::5 to 2", "f:5: flow ff02::5: link-local groups are never forwarded; "
				       "use a wider scope, such as ff05::5" },
		{ "flow 224.0.0.5 to 2", "f:5: flow 224.0.0.5: link-local groups" },
		{ "flow 192.0.2.1 to 2", "f:5: flow 192.0.2.1: 192.0.2.1 is no group" },
		{ "flow 2001:db8::2 to 2", "f:5: flow 2001:db8::2: that is a SID" },
		{ "flow ff18::6d72:6800:0:1 to 2", "f:5: flow ff18::6d72:6800:0:1: the nodes" },
		{ "flow ff3e::1 from 192.0.2.1 to 2",
		  "f:5: flow ff3e::1: the source 192.0.2.1 is of" },
		{ "flow ff3e::1 from ff3e::2 to 2",
		  "f:5: flow ff3e::1: ff3e::2 cannot be a source" },
		{ "flow ff3e::1 to 2 3", "f:5: flow ff3e::1: write `flow GROUP" },
		{ "flow ff3e::1 tree 2(3,2)", "f:5: flow ff3e::1: node 2 is in the tree twice" },
		{ "flow ff3e::1 tree 2(9)", "f:5: node 9 is unknown" },
		{ "flow ff3e::1 to 2\nflow ff3e::1 tree 2",
		  "f:6: flow ff3e::1: line 5 gives it a list" },
		{ "core a\njoin ff3e::1 on a", "f:6: join ff3e::1: a is no edge" },
		{ "nod\033e 7", "f:5: unknown word \"nod?e\"; use one of node, bsl" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char text[256], *error;

		snprintf(text, sizeof(text), NODES "%s\n", cases[i][0]);
		error = reading(text, strlen(text));
		error[min(strlen(error), strlen(cases[i][1]))] = '\0';
		assert_text(error, cases[i][1]);
	}
}

static void an_interface_takes_the_roles_of_all_its_lines(void **state)
{
	static const char *const cases[][2] = {
		{ "core a\nedge a", "core a\nedge a\n" },
		{ "edge a pim\ncore a b\nedge a pim", "core a\nedge a pim\ncore b\n" },
		{ "edge a, b Upstream\ncore b", "edge a upstream\ncore b\nedge b upstream\n" },
		/* Anywhere but last and after a name, the word is an interface's name. */
		{ "edge upstream", "edge upstream\n" },
		{ "edge upstream pim", "edge upstream pim\n" },
		{ "edge upstream a", "edge upstream\nedge a\n" },
		{ "edge a, upstream", "edge a\nedge upstream\n" },
		{ "core a upstream", "core a\ncore upstream\n" },
		{ "edge upstream upstream", "edge upstream upstream\n" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		char text[256], expected[256];

		snprintf(text, sizeof(text), NODES "%s\n", cases[i][0]);
		snprintf(expected, sizeof(expected), NODES DEFAULTS "%s", cases[i][1]);
		assert_text(reading(text, strlen(text)), expected);
		assert_text(reading(expected, strlen(expected)), expected);
	}
}

static void both_roles_make_one_interface(void **state)
{
	static const char text[] = NODES "core a\nedge a upstream\njoin ff1e::1 on a\n";
	struct config *config = config_parse("f", text, strlen(text), &err);

	assert_non_null(config);
	assert_int_equal(config->ifaces.n, 1);
	assert_int_equal(config_iface(config, "a")->flags, MRH_PORT_CORE | MRH_PORT_EDGE);
	assert_true(config_iface(config, "a")->upstream);
	config_free(config);
}

static void edit(struct config *config, bool add, const char *words, const char *error,
		 const char *flows)
{
	struct mrh_flow_key key;
	char *text;

	assert_int_equal(config_edit_flow(config, add, words, &key, &err), error ? -1 : 0);
	if (error)
		assert_non_null(strstr(err.text, error));
	text = printed(config);
	assert_string_equal(text + strlen(NODES DEFAULTS), flows);
	free(text);
}

static void flows_are_edited_with_the_words_of_the_file(void **state)
{
	struct config *config = config_parse("f", NODES, strlen(NODES), &err);

	edit(config, true, "ff3e::1 to 4, 2", NULL, "flow ff3e::1 to 2,4\n");
	edit(config, true, "ff3e::1 to 3,4", NULL, "flow ff3e::1 to 2-4\n");
	edit(config, true, "ff3e::1 to 1,5", "node 5 is unknown", "flow ff3e::1 to 2-4\n");
	edit(config, true, "ff3e::1 tree 2", "flow del", "flow ff3e::1 to 2-4\n");
	edit(config, true, "ff3e::2", "write `flow", "flow ff3e::1 to 2-4\n");
	edit(config, false, "", "write `flow", "flow ff3e::1 to 2-4\n");
	edit(config, false, "ff3e::1 to 1,2", "does not list node 1", "flow ff3e::1 to 2-4\n");
	edit(config, false, "ff3e::1 to 3", NULL, "flow ff3e::1 to 2,4\n");
	edit(config, false, "ff3e::1 to 2,4", NULL, "");
	edit(config, false, "ff3e::1", "no such static flow", "");
	edit(config, true, "ff3e::1 tree 2(3)", NULL, "flow ff3e::1 tree 2(3)\n");
	edit(config, false, "ff3e::1 tree 2", "no such static flow", "flow ff3e::1 tree 2(3)\n");
	edit(config, false, "ff3e::1", NULL, "");
	config_free(config);
}

static void a_damaged_file_is_refused_by_line_or_loads_back(void **state)
{
	static const char alphabet[] = "0123456789af:./,-() \n#\0\xc2\xa0\xff";
	u32 accepted = 0;

	for (int round = 0; round < 5000; round++) {
		char bytes[sizeof(clean)], *text;

		memcpy(bytes, clean, sizeof(clean));
		for (u32 n = 1 + below(3); n; n--)
			bytes[below(sizeof(clean) - 1)] = alphabet[below(sizeof(alphabet) - 1)];
		text = reading(bytes, sizeof(clean) - 1);
		if (strncmp(text, "f:", 2) != 0) {
			assert_text(reading(text, strlen(text)), text);
			accepted++;
		} else {
			assert_in_range(strtoul(text + 2, NULL, 10), 1, 23);
		}
		free(text);
	}
	assert_in_range(accepted, 50, 2500);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_clean_form_prints_as_itself),
		cmocka_unit_test(typing_habits_change_nothing),
		cmocka_unit_test(wide_encodings_change_nothing),
		cmocka_unit_test(contradictions_name_their_line),
		cmocka_unit_test(an_interface_takes_the_roles_of_all_its_lines),
		cmocka_unit_test(both_roles_make_one_interface),
		cmocka_unit_test(flows_are_edited_with_the_words_of_the_file),
		cmocka_unit_test(a_damaged_file_is_refused_by_line_or_loads_back),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
