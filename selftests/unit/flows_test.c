// SPDX-License-Identifier: GPL-2.0
/* The flow table, over a data plane that remembers what it is told. */
#include "routes/flows.h"
#include "seeded.h"

#define SELF 9
#define GROUPS 3
#define SOURCES 3 /* the first is "any" */
#define TARGETS 6 /* the first half are ports, the rest nodes */
#define OWNERS 2

static const u32 target_ids[TARGETS] = { 2, 3, 40, 2, 32, 33 };

static struct entry {
	bool present, steered;
	u32 targets, flags;
} entries[GROUPS][SOURCES];

static struct flows flows;
static u32 writes;
static bool full;
static char order[16];

static struct addr group_of(u32 i)
{
	return (struct addr){ .words = { htonl(0xff3e0000), 0, 0, i } };
}

static struct addr source_of(u32 i)
{
	return (struct addr){ .words = { i ? htonl(0x20010db8) : 0, 0, 0, i } };
}

static struct entry *entry_write(const struct mrh_flow_key *key, const char *names)
{
	static struct entry elsewhere;
	u32 group = key->group.words[3], source = key->source.words[3];

	if (writes < sizeof(order) - 1)
		order[writes] = names[!!source];
	writes++;
	return group < GROUPS && source < SOURCES ? &entries[group][source] : &elsewhere;
}

static int set_flow(struct dataplane *dp, const struct dp_flow *flow)
{
	struct entry entry = { true, .flags = flow->rule.flags };

	if (full)
		return -ENOSPC;
	for (u32 t = 0; t < TARGETS / 2; t++)
		vec_for_each(output, &flow->outputs)
			entry.targets += (*output == target_ids[t]) << t;
	vec_for_each(header, &flow->headers) {
		entry.steered = header->mrh.type == MRH_TYPE_STEERING;
		for (u32 t = TARGETS / 2; t < TARGETS && !entry.steered; t++)
			if (header->mrh.set == mrh_set_of(target_ids[t], 32))
				entry.targets += mrh_bit_test(header->mrh.data, target_ids[t], 32)
						 << t;
		assert_true(entry.steered || header->mrh.set ||
			    !mrh_bit_test(header->mrh.data, SELF, 32));
	}
	*entry_write(&flow->key, "GS") = entry;
	return 0;
}

static void del_flow(struct dataplane *dp, const struct mrh_flow_key *key)
{
	*entry_write(key, "gs") = (struct entry){};
}

static void each_flow(struct dataplane *dp, dp_flow_visitor *visit, void *data)
{
	for (u32 g = 0; g < GROUPS; g++)
		for (u32 s = 0; s < SOURCES; s++)
			if (entries[g][s].present)
				visit(&(struct mrh_flow_key){ source_of(s), group_of(g) }, data);
}

/* A new agent; the data plane stays as it is. */
static int restart(void **state)
{
	static const struct dataplane_ops ops = {
		.set_flow = set_flow,
		.del_flow = del_flow,
		.each_flow = each_flow,
	};
	static struct dataplane dp = { &ops };

	flows_free(&flows);
	flows = (struct flows){ &dp,
				{ .id = SELF, .bsl = 32, .type_steering = MRH_TYPE_STEERING } };
	return 0;
}

static int reset(void **state)
{
	memset(entries, 0, sizeof(entries));
	return restart(state);
}

static int want(u32 g, u32 s, u32 t, u8 owner, u8 mode)
{
	struct addr source = source_of(s), group = group_of(g);
	u8 kind = t < TARGETS / 2 ? TARGET_PORT : TARGET_NODE;

	return flows_want(&flows, &source, &group,
			  (struct want){ target_ids[t], kind, owner, mode });
}

/* Returns the writes: S and G for an (S,G) or (*,G) that is set, s and g for one deleted. */
static const char *commit(void)
{
	writes = 0;
	memset(order, 0, sizeof(order));
	flows_commit(&flows);
	return order;
}

static u8 modes[GROUPS][SOURCES][TARGETS][OWNERS];

static void check_against_model(u32 g, u32 s)
{
	bool present = false;
	u32 targets = 0;

	for (u32 t = 0; t < TARGETS; t++) {
		for (u32 o = 0; o < OWNERS; o++) {
			present |= modes[g][s][t][o];
			targets |= ((modes[g][s][t][o] ?: modes[g][0][t][o]) == WANT_INCLUDE) << t;
		}
	}
	assert_int_equal(entries[g][s].present, present);
	assert_int_equal(entries[g][s].targets, present ? targets : 0);
}

static void random_wants_give_the_models_entries(void **state)
{
	for (u32 round = 0; round < 40000; round++) {
		u32 g = below(GROUPS), s = below(SOURCES), t = below(TARGETS), o = below(OWNERS);
		/* The table fills and drains by turns, and ends empty. */
		u8 mode = round / 2000 % 2 || below(3) ? WANT_NONE : 1 + below(s ? 2 : 1);

		modes[g][s][t][o] = mode;
		assert_int_equal(want(g, s, t, o, mode), 0);
		if (below(4))
			continue;
		commit();
		for (u32 i = 0; i < GROUPS * SOURCES; i++)
			check_against_model(i / SOURCES, i % SOURCES);
	}
	commit();
	assert_null(flows.table);
}

static void only_changes_are_written_and_in_a_safe_order(void **state)
{
	want(0, 0, 0, 0, WANT_INCLUDE);
	want(0, 1, 0, 0, WANT_EXCLUDE);
	assert_string_equal(commit(), "SG");
	want(0, 0, 0, 0, WANT_INCLUDE);
	want(1, 1, 0, 0, WANT_NONE);
	assert_string_equal(commit(), "");
	want(0, 2, 1, 0, WANT_INCLUDE);
	assert_string_equal(commit(), "S");
	want(0, 1, 0, 0, WANT_NONE);
	want(0, 0, 0, 0, WANT_NONE);
	assert_string_equal(commit(), "Sgs");
	want(0, 2, 1, 0, WANT_NONE);
	want(0, 0, 1, 0, WANT_INCLUDE);
	assert_string_equal(commit(), "Gs");
}

static void a_node_sends_itself_no_copy(void **state)
{
	struct addr group = group_of(0);

	flows_want(&flows, &addr_any, &group, (struct want){ SELF, TARGET_NODE, 0, WANT_INCLUDE });
	want(0, 0, 3, 0, WANT_INCLUDE);
	assert_string_equal(commit(), "G");
	assert_int_equal(entries[0][0].targets, 1 << 3);
}

static void a_tree_replaces_the_nodes_of_all_sources(void **state)
{
	struct mrh_flow_key key = { addr_any, group_of(0) };
	struct error err;
	struct tree *tree = tree_parse("2(3,4)", &err);

	want(0, 1, 0, 0, WANT_INCLUDE);
	want(0, 1, 4, 0, WANT_INCLUDE);
	flows_set_tree(&flows, &key, tree);
	commit();
	assert_true(entries[0][0].steered && entries[0][1].steered);
	assert_int_equal(entries[0][1].targets, 1);
	assert_int_equal(flows.max_header_len, 40);
	flows_set_tree(&flows, &key, tree);
	assert_string_equal(commit(), "");
	flows_set_tree(&flows, &key, NULL);
	assert_string_equal(commit(), "Sg");
	assert_int_equal(entries[0][1].targets, 1 | 1 << 4);
	assert_int_equal(flows.max_header_len, 0);
	free(tree);
}

static void answer_with_a_want(struct flow_hook *hook, const struct addr *group)
{
	want(1, 0, 1, 1, WANT_INCLUDE);
}

static void append_order(struct flow_hook *hook, struct flow_draft *draft)
{
	draft->rule.flags = draft->rule.flags * 10 + hook->order;
	draft->absent = hook->order == 9;
}

static void hooks_run_in_order_and_may_add_wants(void **state)
{
	struct flow_hook late = { 2, NULL, append_order };
	struct flow_hook early = { 1, answer_with_a_want, append_order };

	flows_add_hook(&flows, &late);
	flows_add_hook(&flows, &early);
	want(0, 0, 0, 0, WANT_INCLUDE);
	assert_string_equal(commit(), "GG");
	assert_int_equal(entries[1][0].flags, 312);
	late.order = 9;
	flows_touch_all(&flows);
	assert_string_equal(commit(), "gg");
	flows_del_hook(&flows, &late);
	flows_touch_all(&flows);
	assert_string_equal(commit(), "GG");
	assert_int_equal(entries[1][0].flags, 31);
}

static void inherited_groups_wait_for_the_thaw(void **state)
{
	want(0, 0, 0, 0, WANT_INCLUDE);
	want(0, 0, 1, 0, WANT_INCLUDE);
	want(1, 1, 0, 0, WANT_INCLUDE);
	commit();
	restart(state);
	flows_freeze(&flows);
	want(0, 0, 0, 0, WANT_INCLUDE);
	want(0, 2, 2, 0, WANT_INCLUDE);
	assert_string_equal(commit(), "");
	want(2, 0, 0, 0, WANT_INCLUDE);
	assert_string_equal(commit(), "G");
	flows_thaw(&flows);
	assert_string_equal(commit(), "SGs");
	assert_int_equal(entries[0][0].targets, 1);
	assert_int_equal(entries[0][2].targets, 1 | 4);
	assert_int_equal(HASH_COUNT(flows.table), 3);
}

static void a_refused_entry_is_counted_and_retried(void **state)
{
	full = true;
	want(0, 0, 0, 0, WANT_INCLUDE);
	commit();
	flows_retry(&flows);
	commit();
	full = false;
	assert_int_equal(flows.refused, 1);
	flows_retry(&flows);
	assert_string_equal(commit(), "G");
	flows_retry(&flows);
	assert_string_equal(commit(), "");
}

static void the_table_fills_with_one_write_per_entry(void **state)
{
	for (u32 i = 1; i < MRH_MAX_FLOWS; i++) {
		/* Half are groups, and half are sources of one group. */
		assert_int_equal(want(i % 2 ? i : 0, i % 2 ? 0 : i, 0, 0, WANT_INCLUDE), 0);
		assert_string_equal(commit(), i % 2 ? "G" : "S");
	}
	assert_int_equal(want(2, 0, 0, 0, WANT_INCLUDE), -ENOSPC);
	assert_int_equal(want(1, 0, 1, 0, WANT_INCLUDE), 0);
	assert_int_equal(flows.refused, 1);
	assert_in_range(sizeof(struct flow), 0, 192);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(random_wants_give_the_models_entries, reset),
		cmocka_unit_test_setup(only_changes_are_written_and_in_a_safe_order, reset),
		cmocka_unit_test_setup(a_node_sends_itself_no_copy, reset),
		cmocka_unit_test_setup(a_tree_replaces_the_nodes_of_all_sources, reset),
		cmocka_unit_test_setup(hooks_run_in_order_and_may_add_wants, reset),
		cmocka_unit_test_setup(inherited_groups_wait_for_the_thaw, reset),
		cmocka_unit_test_setup(a_refused_entry_is_counted_and_retried, reset),
		cmocka_unit_test_setup(the_table_fills_with_one_write_per_entry, reset),
	};

	return cmocka_run_group_tests(tests, NULL, reset);
}
