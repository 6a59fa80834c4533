// SPDX-License-Identifier: GPL-2.0
/* Dumps that go wrong. The kernel's real answers, in a new namespace, are spoiled on their way. */
#include <event2/event.h>
#include <linux/rtnetlink.h>
#include <sched.h>

#include "routes/mirror.h"
#include "seeded.h"

#define ALWAYS 1000

enum spoil {
	INTERRUPTED,
	FAILED,
	OVERRUN,
	SPOILS
};

static enum spoil spoil;
static u16 spoiled_type; /* of the replies */
static u32 spoils_left;
static bool spoiling;

static struct event_base *base;
static struct kernel kernel;

static void spoil_end(struct nlmsghdr *done)
{
	if (spoil == INTERRUPTED)
		done->nlmsg_flags |= NLM_F_DUMP_INTR;
	else
		*(int *)mnl_nlmsg_get_payload(done) = -EMSGSIZE;
	spoiling = false;
	spoils_left--;
}

/* This takes the place of libmnl's function. A spoiled dump loses all its objects. */
ssize_t mnl_socket_recvfrom(const struct mnl_socket *socket, void *buffer, size_t size)
{
	int len = recv(mnl_socket_get_fd(socket), buffer, size, 0), left = len;

	for (struct nlmsghdr *nlh = buffer; mnl_nlmsg_ok(nlh, left);
	     nlh = mnl_nlmsg_next(nlh, &left)) {
		if (spoiling && nlh->nlmsg_type == NLMSG_DONE)
			spoil_end(nlh);
		if (!spoils_left || nlh->nlmsg_type != spoiled_type ||
		    !(nlh->nlmsg_flags & NLM_F_MULTI))
			continue;
		if (spoil == OVERRUN) {
			spoils_left--;
			errno = ENOBUFS;
			return -1;
		}
		spoiling = true;
		nlh->nlmsg_seq = 0;
	}
	return len;
}

static void ip(const char *commands)
{
	/* NOLINTNEXTLINE(cert-env33-c): the command is a constant */
	FILE *batch = popen("ip -batch -", "w");

	fputs(commands, batch);
	assert_int_equal(pclose(batch), 0);
}

static int setup(void **state)
{
	struct error err;

	if (unshare(CLONE_NEWNET))
		return -1;
	ip("link set lo up\n"
	   "link add one up type veth peer name two\n"
	   "link set two up\n"
	   "address add 2001:db8::1/128 dev lo nodad\n"
	   "nexthop add id 1 via fe80::2 dev one\n"
	   "route add 2001:db8:1::/64 nhid 1\n");
	spoils_left = 0;
	base = event_base_new();
	return kernel_open(&kernel, base, &err);
}

static int teardown(void **state)
{
	kernel_close(&kernel);
	event_base_free(base);
	return 0;
}

static bool take(const struct mirror_route *route, void *data)
{
	return true;
}

static bool mirror_has_route(void)
{
	struct addr to = addr_of("2001:db8:1::1");

	return mirror_search(&kernel, RT_TABLE_MAIN, &to, false, take, NULL);
}

static void a_disturbed_dump_of_routes_is_repeated(void **state)
{
	spoiled_type = RTM_NEWROUTE;
	for (spoil = 0; spoil < SPOILS; spoil++) {
		mirror_free(&kernel);
		spoils_left = spoil == FAILED ? 0 : 2;
		assert_true(mirror_has_route());
		assert_int_equal(spoils_left, 0);
	}
}

static u32 route_reports;

static void on_route(struct kernel *from, const struct prefix *prefix)
{
	route_reports++;
}

static void routes_are_read_again_until_a_dump_is_whole(void **state)
{
	kernel.on_route = on_route;
	spoiled_type = RTM_NEWROUTE;
	for (spoil = 0; spoil < SPOILS; spoil++) {
		mirror_free(&kernel);
		spoils_left = ALWAYS;
		assert_false(mirror_has_route());
		kernel_tick(&kernel);
		spoils_left = route_reports = 0;
		kernel_tick(&kernel);
		assert_int_equal(route_reports, 1);
		assert_true(mirror_has_route());
	}
}

static void no_link_or_address_goes_for_a_bad_dump(void **state)
{
	const u16 types[] = { RTM_NEWLINK, RTM_NEWADDR };
	struct addr own = addr_of("2001:db8::1");

	for (u32 i = 0; i < SPOILS * ARRAY_SIZE(types); i++) {
		spoil = i % SPOILS;
		spoiled_type = types[i / SPOILS];
		spoils_left = ALWAYS;
		kernel.out_of_step = true;
		kernel_tick(&kernel);
		assert_true(kernel_owns(&kernel, &own));
		assert_true(kernel.out_of_step);
	}
	ip("address del 2001:db8::1/128 dev lo\n");
	spoils_left = 0;
	kernel_tick(&kernel);
	assert_false(kernel_owns(&kernel, &own));
	assert_false(kernel.out_of_step);
}

/* Its message is larger than the 32 KiB that the kernel gives a dump unasked. */
static void a_link_with_many_names_is_listed(void **state)
{
	char *commands;
	size_t len;
	FILE *out = xmemstream(&commands, &len);

	fputs("link add many type veth peer name other\n", out);
	for (int i = 0; i < 400; i++)
		fprintf(out, "link property add dev many altname %0120d\n", i);
	fclose(out);
	ip(commands);
	free(commands);
	kernel.out_of_step = true;
	kernel_tick(&kernel);
	assert_non_null(kernel_link_by_name(&kernel, "many"));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_disturbed_dump_of_routes_is_repeated),
		TEST(routes_are_read_again_until_a_dump_is_whole),
		TEST(no_link_or_address_goes_for_a_bad_dump),
		TEST(a_link_with_many_names_is_listed),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
