// SPDX-License-Identifier: GPL-2.0
/* The doctor's check of whether a firewall drops the queries that the agent sends its own host. */
#include <poll.h>
#include <unistd.h>

#include "diagnosis/doctor.h"
#include "diagnosis/firewall.h"
#include "membership/audit.h"
#include "membership/local.h"

#define PROBE_WAIT_MS 100
#define PROBE_GAP_MS 2000

/* A raw socket gets only what has passed netfilter. */
static bool query_is_dropped(u32 ifindex, int family)
{
	int protocol = family == AF_INET ? IPPROTO_IGMP : IPPROTO_ICMPV6, error;
	struct pollfd raw = { socket(family, SOCK_RAW | SOCK_CLOEXEC, protocol), POLLIN };
	bool dropped;

	if (raw.fd < 0)
		return false;
	setsockopt(raw.fd, SOL_SOCKET, SO_BINDTOIFINDEX, &ifindex, sizeof(ifindex));
	error = local_send_probe(family);
	dropped = error ? error == -EPERM : !poll(&raw, 1, PROBE_WAIT_MS);
	close(raw.fd);
	return dropped;
}

/* Any user may call the doctor, so its wait for a dropped probe must not keep the agent busy. */
static bool query_was_dropped(u32 ifindex, int family)
{
	static u64 dropped_until[FAMILIES];
	u64 *until = &dropped_until[family == AF_INET6];

	if (clock_ms() >= *until && query_is_dropped(ifindex, family))
		*until = clock_ms() + PROBE_GAP_MS;
	return clock_ms() < *until;
}

static void check_queries(struct agent *agent, struct findings *findings)
{
	struct site *site = membership.local;
	bool too_many = audit_is_partial();

	if (!site || !site->running)
		return;
	for_each_router(router, site)
		if (query_was_dropped(site->ifindex, router->family))
			doctor_report(
				findings, too_many ? SEVERITY_FAULT : SEVERITY_NOTE, FIREWALL_RULES,
				"a firewall drops %s on " LOCAL_NAME ", so %s",
				router->family == AF_INET ? "IGMP" : "MLD",
				too_many ? "joins time out: there are too many to read from /proc" :
					   "joins are read from /proc, and may take a second");
}
CHECKUP(firewall, check_queries);
