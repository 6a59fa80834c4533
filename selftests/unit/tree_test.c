// SPDX-License-Identifier: GPL-2.0
/* Steering trees: the text, and the headers as each node on the way reads them. */
#include <mrh/tree.h>

#include "routes/steering.h"
#include "seeded.h"

#define SENDER 5000

static struct mrh_params params = { .id = SENDER, .type_steering = 254, .subdomain = 7 };

/* What the headers of one tree make of each node. */
static struct visit {
	u32 deliveries;
	u16 parent;
	bool leaf;
} visits[SENDER];

static struct tree *random_tree(u32 n, u32 descents)
{
	struct tree *tree = xzalloc(sizeof(*tree) + n * sizeof(tree->at[0]));

	for (u16 depth = 0; tree->n < n; tree->n++) {
		tree->at[tree->n] = (struct tree_vertex){ tree->n + 1, depth };
		depth = below(100) < descents && depth + 1 < TREE_MAX_DEPTH ? depth + 1u :
									      below(depth + 1);
	}
	return tree;
}

static void follow(struct mrh_hdr *mrh, struct mrh_branch from, u16 parent)
{
	const void *end = (u8 *)mrh + mrh_len(mrh);

	for (u32 i = from.first; i < from.first + from.count; i++) {
		u16 id = ntohs(mrh_vertex(mrh, i, end)->id);
		struct mrh_branch branch = {};

		mrh->vertex = i;
		assert_true(mrh_tree_branch(mrh, end, id, &branch));
		assert_true(!visits[id].deliveries || visits[id].parent == parent);
		visits[id].parent = parent;
		visits[id].deliveries += !branch.transit;
		visits[id].leaf |= !branch.count;
		follow(mrh, branch, id);
	}
}

/* Returns the number of headers. */
static u32 send_tree(const struct tree *tree)
{
	struct dp_flow flow = {};
	u32 headers;

	memset(visits, 0, sizeof(visits));
	tree_encode(tree, &params, &flow);
	vec_for_each(header, &flow.headers) {
		struct mrh_branch root = {};

		assert_int_equal(header->mrh.type, 254);
		assert_int_equal(header->mrh.subdomain, 7);
		assert_true(mrh_tree_root(&header->mrh, header + 1, &root));
		follow(&header->mrh, root, SENDER);
	}
	headers = flow.headers.n;
	vec_free(&flow.headers);
	return headers;
}

static void the_example_has_these_bytes(void **state)
{
	const u8 vertices[] = { 0, 2, 1, 4, 0, 3, 3, 3, 0, 4, 3, 4, 0, 5, 4, 4 };
	struct error err;
	struct tree *tree = tree_parse("2(3,4(5))", &err);
	struct dp_flow flow = {};

	tree_encode(tree, &params, &flow);
	assert_int_equal(flow.headers.n, 1);
	assert_int_equal(mrh_len(&flow.headers.at->mrh), 40);
	assert_memory_equal(flow.headers.at->mrh.data, vertices, sizeof(vertices));
	vec_free(&flow.headers);
	free(tree);
}

static void bad_text_is_refused(void **state)
{
	static const char *const bad[] = { "",	      "2(",  "2()",   "2(3",  "2(3))",
					   "(2)",     "2,",  "2(3)4", "0",    "65536",
					   "2(3)(4)", "2-4", "2)",    "2(2)", "2,3,2" };
	struct error err;

	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_null(tree_parse(bad[i], &err));
	assert_string_equal(err.text, "node 2 is in the tree twice; name it once");
}

static bool loads_back(struct tree *tree)
{
	char *text = tree_format(tree);
	struct error err;
	struct tree *again = tree_parse(text, &err);
	bool same = tree_equal(tree, again);

	assert_true(same || !again);
	free(text);
	free(again);
	free(tree);
	return same;
}

static void limits_are_exact(void **state)
{
	struct tree *deep = random_tree(TREE_MAX_DEPTH + 1, 100);

	assert_true(loads_back(random_tree(TREE_MAX_VERTICES, 50)));
	assert_false(loads_back(random_tree(TREE_MAX_VERTICES + 1, 50)));
	assert_true(loads_back(random_tree(TREE_MAX_DEPTH, 100)));
	deep->at[TREE_MAX_DEPTH].depth = TREE_MAX_DEPTH;
	assert_false(loads_back(deep));
}

static void each_node_delivers_once_and_hears_from_its_parent(void **state)
{
	for (int round = 0; round < 400; round++) {
		u32 n = 1 + below(round % 10 ? 300 : TREE_MAX_VERTICES), headers;
		struct tree *tree = random_tree(n, below(101));
		u16 path[TREE_MAX_DEPTH + 1] = { SENDER };

		headers = send_tree(tree);
		assert_int_equal(headers == 1, n <= MRH_MAX_VERTICES);
		assert_in_range(headers, 1, n / (MRH_MAX_VERTICES - TREE_MAX_DEPTH) + 2);
		for (const struct tree_vertex *v = tree->at; v < tree->at + n; v++) {
			path[v->depth + 1] = v->id;
			assert_int_equal(visits[v->id].deliveries, 1);
			assert_int_equal(visits[v->id].parent, path[v->depth]);
			assert_int_equal(visits[v->id].leaf, v->id == n || v[1].depth <= v->depth);
		}
		assert_true(loads_back(tree));
	}
}

static void the_sender_gives_way_to_its_children(void **state)
{
	struct error err;
	struct tree *tree = tree_parse("2(5000(3(4),6),7),8", &err);

	assert_int_equal(send_tree(tree), 1);
	assert_int_equal(visits[3].parent, 2);
	assert_int_equal(visits[4].parent, 3);
	assert_int_equal(visits[6].parent, 2);
	assert_int_equal(visits[7].parent, 2);
	assert_int_equal(visits[8].parent, SENDER);
	free(tree);
	tree = tree_parse("5000", &err);
	assert_int_equal(send_tree(tree), 0);
	free(tree);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_example_has_these_bytes),
		cmocka_unit_test(bad_text_is_refused),
		cmocka_unit_test(limits_are_exact),
		cmocka_unit_test(each_node_delivers_once_and_hears_from_its_parent),
		cmocka_unit_test(the_sender_gives_way_to_its_children),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
