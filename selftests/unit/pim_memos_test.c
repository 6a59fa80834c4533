// SPDX-License-Identifier: GPL-2.0
/* What a router keeps while a link is down or the agent restarts, and the file for that. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "pim/store.h"
#include "pim_cases.h"

#define ROUNDS 200

static unsigned short seed[3] = { 7, 7, 61 };
static struct net_router *r;
static struct addr group, source;

static u32 pick(u32 choices)
{
	return nrand48(seed) % choices;
}

/* The source is on LAN 1. A neighbor on LAN 2 has joined it for 210 s, and says nothing more. */
static void joined(const char *config)
{
	r = net_router(1, LAN(1) | LAN(2), config);
	group = net_ssm_group(1);
	source = net_addr(1, NET_HOST);
	meet(r, 2, NET_STRANGER);
	tell_join(r, 2, 1, &source, &group, 0, false);
}

static void restart_after(u64 ms)
{
	struct pim_memos memos = {};

	pim_memos_collect(&r->pim, &memos, net.now);
	net_stop(r, true);
	net_run(ms);
	net_resume(r, &memos);
	vec_free(&memos);
}

static void flap(u8 lan, u64 ms)
{
	net_carrier(r, lan, false);
	net_run(ms);
	net_carrier(r, lan, true);
}

static bool forwards(void)
{
	net_run(1000);
	net_send(1, &group);
	return net.copies[2];
}

static void a_join_holds_for_its_time_and_no_longer(void **state)
{
	joined("");
	flap(2, 1000);
	assert_true(forwards());
	restart_after(100000);
	assert_true(forwards());
	/* Two faults that overlap. */
	net_carrier(r, 2, false);
	restart_after(100000);
	assert_true(forwards());
	net_run(5000);
	assert_false(forwards());
}

static void a_recalled_join_can_be_pruned(void **state)
{
	joined("");
	restart_after(1000);
	tell_join(r, 2, 1, &source, &group, 0, true);
	assert_false(forwards());
	restart_after(1000);
	assert_false(forwards());
}

static void a_new_boundary_holds_against_a_recalled_join(void **state)
{
	joined("");
	r->bounded_lans = LAN(2);
	restart_after(1000);
	assert_false(forwards());
}

static void a_recalled_neighbor_is_joined_again_when_it_answers(void **state)
{
	r = net_router(1, LAN(1) | LAN(2), "");
	group = net_ssm_group(1);
	source = net_addr(9, NET_HOST);
	net_route(r, 9, 1, NET_STRANGER, 0);
	meet(r, 1, NET_STRANGER);
	net_listen(r, 2, &source, &group, WANT_INCLUDE);
	net_run(1000);
	flap(1, 1000);
	net_forget();
	net_run(1000);
	assert_int_equal(net_count(1, PIM_JOIN_PRUNE), 1);
	meet(r, 1, NET_STRANGER);
	net_run(100);
	assert_int_equal(net_count(1, PIM_JOIN_PRUNE), 2);
}

static void a_dr_that_left_meanwhile_is_soon_replaced(void **state)
{
	struct net_router *dr = net_router(2, LAN(1), "");

	r = net_router(1, LAN(1), "");
	net_run(1000);
	net_carrier(r, 1, false);
	net_stop(dr, true);
	net_run(1000);
	net_carrier(r, 1, true);
	net_run(5000);
	assert_false(link_of(r, 1)->is_dr || link_of(r, 1)->packing);
	net_run(1100);
	assert_true(link_of(r, 1)->is_dr);
}

/* source -1- dr -3- rp -2- a listener who comes late */
static void an_rp_keeps_its_sources(void **state)
{
	const char *config = "rp RP(3,2)\npim register-suppression 600";

	net_router(1, LAN(1) | LAN(3), config);
	r = net_router(2, LAN(2) | LAN(3), config);
	net_route(r, 1, 3, 1, 0);
	group = net_group(1);
	net_stream(1, &group);
	restart_after(1000);
	net_listen(r, 2, &addr_any, &group, WANT_INCLUDE);
	assert_true(forwards());
}

static void learned_rps_are_kept_and_can_be_replaced(void **state)
{
	struct addr bsr = net_addr(1, NET_STRANGER), found;

	r = net_router(1, LAN(1), "");
	group = net_group(1);
	for (u8 member = 7; member <= 8; member++) {
		struct addr rp = net_addr(3, member);

		meet(r, 1, NET_STRANGER);
		pim_begin(&message, PIM_BOOTSTRAP, PIM_FLAG_NO_FORWARD);
		pim_put(&message, member << 16 | 30 << 8, 4);
		pim_put_unicast(&message, &bsr);
		pim_put_masked(&message, &group, 0);
		pim_put(&message, 1 << 24 | 1 << 16, 4);
		pim_put_unicast(&message, &rp);
		pim_put(&message, 150 << 16, 4);
		net_tell(r, 1, NET_STRANGER, &message);
		restart_after(1000);
		assert_int_equal(pim_rp_of(&r->pim, &group, &found), PIM_RP_LEARNED);
		assert_true(addr_equal(&found, &rp) && r->pim.n_learned == 1);
	}
	net_run(150000);
	assert_null(r->pim.zones);
}

static struct addr random_addr(void)
{
	struct addr choices[] = { addr_any,
				  net_group(pick(2)),
				  net_ssm_group(0),
				  net_addr(1, pick(3)),
				  net_speaker(2, pick(3)),
				  addr_any };

	for (u32 i = 0; i < sizeof(struct addr); i++)
		choices[0].bytes[i] = pick(2) ? 0xff : pick(256);
	return choices[pick(ARRAY_SIZE(choices))];
}

/* The simulation checks all that the router sends, and the sanitizers the rest. */
static void random_memos_are_harmless_and_expire(void **state)
{
	r = net_router(1, LAN(1) | LAN(2),
		       "rp RP(1,1)\npim hello-interval 9000\n"
		       "pim join-interval 9000\npim keepalive 9000");
	for (int round = 0; round < ROUNDS / 10; round++) {
		struct pim_memos memos = {};

		for (int i = 0; i < 200; i++) {
			struct pim_memo *memo = vec_push(&memos);

			*memo = (struct pim_memo){ pick(2) ? net.now + pick(9000) : -(u64)pick(2),
						   random_addr(),
						   random_addr(),
						   "lan1",
						   pick(200),
						   pick(9),
						   pick(256),
						   pick(9) };
			memo->port[3] += pick(3);
		}
		net_stop(r, true);
		net_resume(r, &memos);
		vec_free(&memos);
		net_run(PIM_HOLD_FOREVER * 1000ULL + 1000);
		assert_true(!r->pim.entries && !r->pim.zones && !link_of(r, 1)->neighbors);
	}
}

static bool is_read(const struct pim_store *store)
{
	struct pim_memos memos = {};
	bool sound = pim_store_read(store, &memos);

	assert_int_equal(memos.n, sound ? 2 : 0);
	vec_free(&memos);
	return sound;
}

static void damage(const char *path, bool cut)
{
	int fd = open(path, O_RDWR);
	off_t at = pick(lseek(fd, 0, SEEK_END));
	u8 byte;

	assert_int_equal(pread(fd, &byte, 1, at), 1);
	byte ^= 1 << pick(8);
	assert_true(cut ? !ftruncate(fd, at) : pwrite(fd, &byte, 1, at) == 1);
	close(fd);
}

static void only_a_whole_file_of_our_own_is_read(void **state)
{
	struct pim_memo two[] = { { 1, .kind = PIM_MEMO_JOIN }, { 2, .kind = PIM_MEMO_RP } };
	struct pim_memos memos = { two, 2 };
	char folder[] = "/tmp/mrh-XXXXXX";
	struct pim_store store, other;

	pim_store_open(&store, mkdtemp(folder));
	assert_false(is_read(&store));
	for (int round = 0; round < ROUNDS / 4; round++) {
		pim_store_write(&store, &memos);
		assert_true(is_read(&store));
		damage(store.path, round % 4 == 0);
		assert_false(is_read(&store));
	}
	for (int way = 0; way < 3; way++) {
		other = store;
		other.namespace += way == 0;
		other.boot[0] ^= way == 1;
		pim_store_write(&other, &memos);
		chmod(store.path, way == 2 ? 0666 : 0600);
		assert_false(is_read(&store));
	}
	pim_store_remove(&store);
	assert_int_equal(mkfifo(store.path, 0600), 0);
	assert_false(is_read(&store));
	pim_store_write(&store, &memos);
	assert_true(is_read(&store));

	/* Nothing in a file of 1970 can still hold. */
	assert_int_equal(utimensat(AT_FDCWD, store.path, (struct timespec[2]){}, 0), 0);
	pim_store_open(&store, folder);
	assert_int_equal(rmdir(folder), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(a_join_holds_for_its_time_and_no_longer),
		IN_BOTH(a_recalled_join_can_be_pruned),
		IN_BOTH(a_new_boundary_holds_against_a_recalled_join),
		IN_BOTH(a_recalled_neighbor_is_joined_again_when_it_answers),
		IN_BOTH(a_dr_that_left_meanwhile_is_soon_replaced),
		IN_BOTH(an_rp_keeps_its_sources),
		IN_BOTH(learned_rps_are_kept_and_can_be_replaced),
		IN_BOTH(random_memos_are_harmless_and_expire),
		cmocka_unit_test(only_a_whole_file_of_our_own_is_read),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
