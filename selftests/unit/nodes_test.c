// SPDX-License-Identifier: GPL-2.0
/* The node table. */
#include "routes/nodes.h"
#include "seeded.h"

#define MAX_ID 500

static struct addr sid_of(u32 id, u32 round)
{
	return (struct addr){ .words = { htonl(0x20010db8), id * 0x9e3779b1, 0, round } };
}

static void each_list_replaces_the_last_and_is_found_both_ways(void **state)
{
	struct nodes nodes = {};

	for (u32 round = 0; round < 100; round++) {
		VEC(struct node) list = {};
		bool listed[MAX_ID + 1] = {};

		for (u32 left = below(4) ? below(MAX_ID) : 0; left; left--) {
			u16 id = 1 + below(MAX_ID);

			if (!listed[id])
				*vec_push(&list) = (struct node){ id, sid_of(id, round) };
			listed[id] = true;
		}
		nodes_set(&nodes, list.at, list.n);
		assert_int_equal(nodes.n, list.n);
		for (u32 i = 1; i < nodes.n; i++)
			assert_true(nodes.at[i - 1].id < nodes.at[i].id);
		for (u32 id = 0; id <= MAX_ID; id++) {
			struct addr sid = sid_of(id, round), old = sid_of(id, round - 1);
			const struct node *by_id = nodes_find(&nodes, id),
					  *by_sid = nodes_find_sid(&nodes, &sid);

			assert_int_equal(by_id && addr_equal(&by_id->sid, &sid), listed[id]);
			assert_int_equal(by_sid ? by_sid->id : 0, listed[id] ? id : 0);
			assert_null(nodes_find_sid(&nodes, &old));
		}
		vec_free(&list);
	}
	nodes_free(&nodes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_list_replaces_the_last_and_is_found_both_ways),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
