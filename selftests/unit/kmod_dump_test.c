// SPDX-License-Identifier: GPL-2.0
/* The agent takes over a module's flows only from a whole dump. This file plays the module. */
#include <linux/genetlink.h>

/* NOLINTNEXTLINE(bugprone-suspicious-include): nothing names the engine, so no archive gives it */
#include "dataplane/kmod.c"
#include "seeded.h"

#define FAMILY_ID 100
#define FLOWS 3

static struct nlmsghdr request;
static u8 command;
static u32 bad_dumps;
static int bad_result; /* 0: interrupted */

/* These take the place of libmnl's functions. */
ssize_t mnl_socket_sendto(const struct mnl_socket *socket, const void *data, size_t len)
{
	request = *(const struct nlmsghdr *)data;
	command = *(const u8 *)mnl_nlmsg_get_payload(data);
	return len;
}

static struct nlmsghdr *reply_begin(void *at, u16 type, size_t header_len)
{
	struct nlmsghdr *nlh = mnl_nlmsg_put_header(at);

	nlh->nlmsg_type = type;
	nlh->nlmsg_seq = request.nlmsg_seq;
	mnl_nlmsg_put_extra_header(nlh, header_len);
	return nlh;
}

static void *dump_flows(void *at)
{
	struct nlmsghdr *nlh;

	for (u8 i = bad_dumps ? FLOWS - 1 : 0; i < FLOWS; i++) {
		nlh = reply_begin(at, FAMILY_ID, GENL_HDRLEN);
		mnl_attr_put(nlh, MRH_A_GROUP, sizeof(struct addr),
			     &(struct addr){ .bytes = { i } });
		at = mnl_nlmsg_get_payload_tail(nlh);
	}
	nlh = reply_begin(at, NLMSG_DONE, sizeof(int));
	if (bad_dumps) {
		bad_dumps--;
		nlh->nlmsg_flags = bad_result ? 0 : NLM_F_DUMP_INTR;
		*(int *)mnl_nlmsg_get_payload(nlh) = bad_result;
	}
	return mnl_nlmsg_get_payload_tail(nlh);
}

ssize_t mnl_socket_recvfrom(const struct mnl_socket *socket, void *buffer, size_t size)
{
	struct nlmsghdr *nlh;
	struct nlattr *nest;
	void *at = buffer;

	if (request.nlmsg_type == FAMILY_ID && command == MRH_CMD_GET_FLOW)
		return (char *)dump_flows(at) - (char *)buffer;
	if (request.nlmsg_type == RTM_GETLINK) {
		nlh = reply_begin(at, RTM_NEWLINK, sizeof(struct ifinfomsg));
		nest = mnl_attr_nest_start(nlh, IFLA_LINKINFO);
		mnl_attr_put_strz(nlh, IFLA_INFO_KIND, MRH_LINK_KIND);
		mnl_attr_nest_end(nlh, nest);
		at = mnl_nlmsg_get_payload_tail(nlh);
	} else if (request.nlmsg_type == GENL_ID_CTRL) {
		nlh = reply_begin(at, GENL_ID_CTRL, GENL_HDRLEN);
		mnl_attr_put_u16(nlh, CTRL_ATTR_FAMILY_ID, FAMILY_ID);
		at = mnl_nlmsg_get_payload_tail(nlh);
	}
	nlh = reply_begin(at, NLMSG_ERROR, sizeof(struct nlmsgerr));
	return (char *)mnl_nlmsg_get_payload_tail(nlh) - (char *)buffer;
}

/* The controller's group, which the reply above leaves out, is not needed. */
int mnl_socket_setsockopt(const struct mnl_socket *socket, int type, void *value, socklen_t len)
{
	return 0;
}

static void note_flow(const struct mrh_flow_key *key, void *seen)
{
	*(u32 *)seen |= 1 << key->group.bytes[0];
}

/* Returns a bit for each inherited flow, or -1 if the engine refuses to start. */
static int take_over(u32 bad, int result)
{
	struct dataplane dp = { .base = event_base_new(), .rtnl = nl_open(NETLINK_ROUTE) };
	struct error err;
	int seen;

	bad_dumps = bad;
	bad_result = result;
	seen = kmod_ops.open(&dp, &err);
	if (!seen) {
		kmod_ops.each_flow(&dp, note_flow, &seen);
		kmod_ops.close(&dp, true);
	}
	nl_close(dp.rtnl);
	event_base_free(dp.base);
	return seen;
}

static void an_interrupted_dump_is_repeated(void **state)
{
	assert_int_equal(take_over(0, 0), (1 << FLOWS) - 1);
	assert_int_equal(take_over(2, 0), (1 << FLOWS) - 1);
}

static void a_failed_dump_refuses_the_start(void **state)
{
	assert_int_equal(take_over(1, -ENOMEM), -1);
	assert_int_equal(take_over(1000, 0), -1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(an_interrupted_dump_is_repeated),
		cmocka_unit_test(a_failed_dump_refuses_the_start),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
