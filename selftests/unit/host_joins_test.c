// SPDX-License-Identifier: GPL-2.0
/* Random memberships in a new namespace: read from /proc, recorded, and joined again. */
#include <net/if.h>
#include <sched.h>
#include <unistd.h>

#include "host/record.h"
#include "seeded.h"

#define SOURCES 5
#define MAX_SOCKETS 4

static const char *const groups[] = { "239.1.1.1", "232.1.1.1", "ff1e::1", "ff3e::1" };

/* One bit for each source that a socket includes, or that it blocks. */
struct filter {
	bool any;
	u32 sources;
};

static struct addr source_of(const struct addr *group, u32 number)
{
	struct addr source = addr_of(addr_is_v4(group) ? "10.0.0.1" : "2001:db8::1");

	source.bytes[15] += number;
	return source;
}

static int socket_join(const struct join_key *key, struct filter filter)
{
	struct group_source_req req = { key->ifindex, addr_to_sockaddr(&key->group) };
	int fd = socket(addr_family(&key->group), SOCK_DGRAM, 0);
	int level = addr_is_v4(&key->group) ? IPPROTO_IP : IPPROTO_IPV6;
	int option = filter.any ? MCAST_BLOCK_SOURCE : MCAST_JOIN_SOURCE_GROUP;

	if (filter.any)
		assert_false(
			setsockopt(fd, level, MCAST_JOIN_GROUP, &req, sizeof(struct group_req)));
	for (u32 i = 0; i < SOURCES; i++) {
		struct addr source = source_of(&key->group, i);

		req.gsr_source = addr_to_sockaddr(&source);
		if (filter.sources >> i & 1)
			assert_false(setsockopt(fd, level, option, &req, sizeof(req)));
	}
	return fd;
}

static struct join join_read(const struct join_key *key)
{
	struct joins joins;
	struct join join;

	joins_read(&joins);
	assert_true(joins.sure);
	assert_int_equal(joins.n, 1);
	assert_memory_equal(&joins.at->key, key, sizeof(*key));
	join = join_copy(joins.at);
	joins_free(&joins);
	return join;
}

static void record_loads_back(const struct join *join)
{
	struct host_record saved = { .ifindex = 4711, .deleted = true }, loaded;
	struct nl *nl = nl_open(NETLINK_ROUTE);

	*vec_push(&saved.survivors) = (struct survivor){ SURVIVOR_RESTORED, join_copy(join), 2 };
	record_save(&saved, nl);
	assert_int_equal(record_local_index(nl), 4711);
	record_load(&loaded, nl);
	assert_int_equal(loaded.survivors.n, 1);
	assert_int_equal(loaded.survivors.at->uncounted, 2);
	assert_true(join_same_filter(&loaded.survivors.at->join, join));
	record_save(&(struct host_record){}, nl);
	assert_int_equal(record_local_index(nl), 0);
	record_free(&saved);
	record_free(&loaded);
	nl_close(nl);
}

static void stand_ins_give_the_same_counts(const struct join *join)
{
	struct standins standins = {};
	struct join again;

	assert_false(standins_open(&standins, join->key.ifindex, join, join->users));
	again = join_read(&join->key);
	assert_true(join_same_filter(&again, join));
	vec_free(&again.sources);
	standins_close(&standins);
}

static void memberships_are_read_and_joined_again(void **state)
{
	assert_false(unshare(CLONE_NEWNET));
	for (int round = 0; round < 200; round++) {
		struct join_key key = { if_nametoindex("lo"), addr_of(groups[round % 4]) };
		u32 n = 1 + below(MAX_SOCKETS);
		int fds[MAX_SOCKETS];
		bool any = false;
		struct join join;

		for (u32 i = 0; i < n; i++) {
			struct filter filter = { !below(3), 1 + below((1 << SOURCES) - 1) };

			if (filter.any && below(2))
				filter.sources = 0;
			any |= filter.any;
			fds[i] = socket_join(&key, filter);
		}
		join = join_read(&key);
		assert_int_equal(join.users, n);
		assert_true(join_mode_is_open(&join) || join_is_any_source(&join) == any);
		while (n--)
			close(fds[n]);
		record_loads_back(&join);
		stand_ins_give_the_same_counts(&join);
		vec_free(&join.sources);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(memberships_are_read_and_joined_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
