// SPDX-License-Identifier: GPL-2.0
/* Looking up the links and addresses that kernel.c keeps. */
#include "routes/kernel.h"

struct link *kernel_link(const struct kernel *kernel, u32 ifindex)
{
	struct link *link;

	HASH_FIND(hh, kernel->links, &ifindex, sizeof(ifindex), link);
	return link;
}

struct link *kernel_link_by_name(const struct kernel *kernel, const char *name)
{
	struct link *link = kernel->links;

	while (link && strcmp(link->name, name) != 0)
		link = link->hh.next;
	return link;
}

bool kernel_owns(const struct kernel *kernel, const struct addr *addr)
{
	for (const struct link *link = kernel->links; link; link = link->hh.next)
		vec_for_each(own, &link->addrs)
			if (addr_equal(&own->addr, addr))
				return true;
	return false;
}

const struct addr *link_source(const struct link *link, int family)
{
	vec_for_each(own, &link->addrs)
		if (family == AF_INET ? addr_is_v4(&own->addr) && !own->secondary :
					addr_is_link_local(&own->addr))
			return &own->addr;
	return NULL;
}
