// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "host/standin.h"

static u32 n_open;

static int request(int fd, int option, const struct join_key *key, const struct addr *source)
{
	struct group_source_req req = { key->ifindex, addr_to_sockaddr(&key->group),
					addr_to_sockaddr(source ?: &addr_any) };

	return setsockopt(fd, addr_is_v4(&key->group) ? IPPROTO_IP : IPPROTO_IPV6, option, &req,
			  source ? sizeof(req) : sizeof(struct group_req));
}

/*
 * Deals each source's count out to @n sockets in turn, and applies the share of socket @place.
 * Returns whether that had any source, and all fitted.
 */
static bool take_share(int fd, const struct join_key *key, const struct join *join, bool include,
		       u32 place, u32 n)
{
	bool any = false;
	u32 dealt = 0;

	vec_for_each(source, &join->sources) {
		u32 count = min(include ? source->included : source->excluded, n);
		bool mine = (place + n - dealt) % n < count;

		dealt = (dealt + count) % n;
		if (mine && request(fd, include ? MCAST_JOIN_SOURCE_GROUP : MCAST_BLOCK_SOURCE, key,
				    &source->addr))
			return false;
		any |= mine;
	}
	return any;
}

/*
 * Makes @fd stand-in number @place of @n. If its sources do not fit, it takes every source, which
 * is safe because the applications' own filters still apply.
 */
static int standin_join(int fd, const struct join_key *key, const struct join *join, u32 place,
			u32 n)
{
	u32 including = join_is_any_source(join) ? min(join_most_included(join), n - 1) : n;

	if (place < including) {
		if (take_share(fd, key, join, true, place, including))
			return 0;
		request(fd, MCAST_LEAVE_GROUP, key, NULL);
	}
	if (request(fd, MCAST_JOIN_GROUP, key, NULL))
		return -errno;
	if (place >= including && n == join->users)
		take_share(fd, key, join, false, place - including, n - including);
	return 0;
}

int standins_open(struct standins *standins, u32 ifindex, const struct join *join, u32 n)
{
	const struct join_key key = { ifindex, join->key.group };

	for (u32 place = 0; place < n; place++) {
		int fd, error;

		if (n_open == STANDINS_MAX)
			return -EMFILE;
		fd = socket(addr_family(&key.group), SOCK_DGRAM | SOCK_CLOEXEC, 0);
		if (fd < 0)
			return -errno;
		error = standin_join(fd, &key, join, place, n);
		if (error) {
			close(fd);
			return error;
		}
		*vec_push(standins) = fd;
		n_open++;
	}
	return 0;
}

void standins_close(struct standins *standins)
{
	vec_for_each(fd, standins)
		close(*fd);
	n_open -= standins->n;
	vec_free(standins);
}
