// SPDX-License-Identifier: GPL-2.0
/*
 * Netlink shows nothing of a macvlan that is in another namespace. But each interface that is up
 * joins 224.0.0.1 and passes that group's MAC address on to the interface below, which counts its
 * holders. IPv6 would not do, since many containers have it turned off.
 */
#include <arpa/inet.h>

#include "dataplane/stacked.h"

#define ALL_HOSTS_MAC " 01005e000001\n"
#define POLL_SHARE 50 /* with many groups the files are slow to read: at most 1/50 of the time */
#define GROUP_BITS_IN_MAC 0x7fffff

/* Each line has the index, the name, the holders, a flag and the address. */
static void count_holders(struct stacks *stacks, FILE *in)
{
	char line[160], holders[16], *rest;

	while (fgets(line, sizeof(line), in)) {
		struct stack stack = { strtoul(line, &rest, 10) };

		if (!strstr(rest, ALL_HOSTS_MAC) || sscanf(rest, "%*s %15s", holders) != 1)
			continue;
		stack.uppers = strtol(holders, NULL, 10);
		if (stack.uppers > 1)
			*vec_push(&stacks->links) = stack;
	}
}

/* The interface's own groups hold that address too: 224.0.0.1, and others such as 239.0.0.1. */
static void discount_groups(struct stacks *stacks, FILE *in)
{
	u32 ifindex = 0;
	char line[160];

	while (fgets(line, sizeof(line), in)) {
		if (*line != '\t')
			ifindex = strtoul(line, NULL, 10);
		else if ((ntohl(strtoul(line, NULL, 16)) & GROUP_BITS_IN_MAC) == 1)
			vec_for_each(stack, &stacks->links)
				stack->uppers -= stack->ifindex == ifindex;
	}
}

static void read_file(const char *path, void (*read)(struct stacks *, FILE *),
		      struct stacks *stacks)
{
	FILE *in = fopen(path, "re");

	if (in) {
		read(stacks, in);
		fclose(in);
	}
}

bool stacks_read(struct stacks *stacks)
{
	struct stacks now = {};
	bool changed;

	read_file("/proc/self/net/dev_mcast", count_holders, &now);
	if (now.links.n)
		read_file("/proc/self/net/igmp", discount_groups, &now);
	changed = now.links.n != stacks->links.n ||
		  (now.links.n && memcmp(now.links.at, stacks->links.at,
					 now.links.n * sizeof(*now.links.at)) != 0);
	vec_free(&stacks->links);
	*stacks = now;
	return changed;
}

bool stacks_poll(struct stacks *stacks)
{
	u64 start = clock_ms();
	bool changed;

	if (start < stacks->due)
		return false;
	changed = stacks_read(stacks);
	stacks->due = start + (clock_ms() - start) * POLL_SHARE;
	return changed;
}

int stacks_uppers(const struct stacks *stacks, u32 ifindex)
{
	vec_for_each(stack, &stacks->links)
		if (stack->ifindex == ifindex)
			return stack->uppers;
	return 0;
}

bool stacks_has_hosts(const struct stacks *stacks, struct nl *rtnl, u32 ifindex,
		      bool (*is_port)(const void *data, u32 ifindex), const void *data)
{
	struct link_list uppers;
	int hosts = stacks_uppers(stacks, ifindex);

	if (hosts <= 0)
		return false;
	uppers = link_uppers(rtnl, ifindex);
	vec_for_each(upper, &uppers)
		hosts -= upper->flags & IFF_UP &&
			 (link_is(upper, "vlan") || is_port(data, upper->ifindex));
	vec_free(&uppers);
	return hosts > 0;
}
