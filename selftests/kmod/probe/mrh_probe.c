// SPDX-License-Identifier: GPL-2.0
/* Another module that uses what mrh.ko exports. Write a question to its parameter, then read it. */
#include <linux/inet.h>
#include <linux/module.h>
#include <linux/netdevice.h>
#include <linux/nsproxy.h>
#include <net/mrh.h>

static char answer[128];

static bool parse(const char *text, struct in6_addr *addr)
{
	return in6_pton(text, -1, addr->s6_addr, -1, NULL);
}

static void answer_rp(const struct in6_addr *group)
{
	struct netlink_ext_ack extack = {};
	struct in6_addr rp;

	if (mrh_embedded_rp(group, &rp, &extack))
		strscpy(answer, extack._msg, sizeof(answer));
	else
		snprintf(answer, sizeof(answer), "%pI6c", &rp);
}

static void answer_member(const struct in6_addr *group, const struct in6_addr *source, int ifindex)
{
	const struct net_device *dev;

	rcu_read_lock();
	dev = dev_get_by_index_rcu(current->nsproxy->net_ns, ifindex);
	strscpy(answer, dev && mrh_is_member(dev, source, group) ? "yes" : "no", sizeof(answer));
	rcu_read_unlock();
}

/* "GROUP" asks for the RP, and "GROUP SOURCE IFINDEX" whether this host is a member. */
static int question_set(const char *text, const struct kernel_param *param)
{
	char words[2][INET6_ADDRSTRLEN];
	struct in6_addr group, source;
	int ifindex, n;

	n = sscanf(text, "%45s %45s %d", words[0], words[1], &ifindex);
	if (n == 1 && parse(words[0], &group))
		answer_rp(&group);
	else if (n == 3 && parse(words[0], &group) && parse(words[1], &source))
		answer_member(&group, &source, ifindex);
	else
		return -EINVAL;
	return 0;
}

static int question_get(char *buffer, const struct kernel_param *param)
{
	return sysfs_emit(buffer, "%s", answer);
}

module_param_call(question, question_set, question_get, NULL, 0600);

MODULE_DESCRIPTION("Selftest of the exports of mrh.ko");
MODULE_LICENSE("GPL");
