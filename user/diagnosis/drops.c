// SPDX-License-Identifier: GPL-2.0
/*
 * The doctor's reading of the drop counters. A counter never falls, so what matters is when it
 * last rose: otherwise a fault that was cured would be reported for ever.
 */
#include "diagnosis/drops.h"

#define SAMPLE_MS 5000
#define FRESH_MS 1
#define ONGOING_MS 15000
#define FORGOTTEN_MS 600000

#define SEE_DECODE "capture them, and `mrh decode` names the sender"
#define SAME_NODES "give every node the same node lines"

/*
 * Most of those left out are part of normal work: scopes, boundaries, the loser of an Assert.
 * sizes.c explains what is too big.
 */
static const struct symptom {
	const char *problem, *cure;
	bool harmless;
} symptoms[MRH_COUNTER_COUNT] = {
	[MRH_DROP_TTL_1] = { "a sender uses TTL 1, which stays on its link",
			     "raise the sender's multicast TTL or hop limit (ffmpeg ?ttl=16, "
			     "iperf -T 16, IP_MULTICAST_TTL, IPV6_MULTICAST_HOPS)" },
	[MRH_DROP_UNKNOWN_BSL] = { "another node uses a different BSL",
				   "give every node the same bsl line" },
	[MRH_DROP_UNKNOWN_SUBDOMAIN] = { "another node uses a different sub-domain",
					 "give every node the same subdomain line" },
	[MRH_DROP_UNKNOWN_SET] = { "another node sends to ids that this one does not know",
				   SAME_NODES },
	[MRH_DROP_UNKNOWN_NODE] = { "another node sends to an id that this one does not know",
				    SAME_NODES },
	[MRH_DROP_BAD_TREE] = { "a steering tree is malformed, or gives this node another id",
				SAME_NODES },
	[MRH_DROP_NOT_CORE] = { "MRH packets arrive on an interface that is not core",
				"if it leads to other nodes, move it to the core line" },
	[MRH_DROP_NO_ROUTE] = { "packets are addressed to a node without a route",
				"`mrh show bift` shows which; have unicast routing carry its SID" },
	[MRH_DROP_HOP_LIMIT] = { "packets run out of hops inside the domain",
				 "raise the sender's hop limit, or find the loop with `mrh trace`" },
	[MRH_DROP_REASSEMBLY] = { "pieces of split datagrams are missing",
				  "find the loss on the way, or raise the core's MTU so that none are made" },
	[MRH_DROP_ECN] = { "a router marks congestion on packets whose sender does not use ECN",
			   "lower the load, or correct that router" },
	[MRH_DROP_STRANGER] = { "an interface that is core and edge gets MRH packets whose source is no node's SID",
				"`mrh decode` of a capture names the source; if that is a node's other address, have the application there bind to the SID or to none" },
	[MRH_DROP_NOT_OWNER] = { "directed replication names an address that this node lacks",
				 "add the address here, or take this node out of the flow line" },
	[MRH_DROP_TRANSMIT] = { "an interface refuses copies, or with engine kmod a firewall does",
				"see `ip -s link` and `tc -s qdisc` for a full queue or a dead link; a "
				"postrouting chain that drops needs mrh's output.nft (firewall.md)" },
	[MRH_DROP_NO_MEMORY] = { "the kernel has no memory for copies", "lower the load" },
	[MRH_DROP_BAD_SOURCE] = { "a sender uses an address that cannot be routed",
				  "give the sender a global or unique local address" },
	[MRH_DROP_TRUNCATED] = { "truncated MRH packets arrive", SEE_DECODE },
	[MRH_DROP_BAD_HEADER] = { "malformed MRH packets arrive", SEE_DECODE },
	[MRH_DROP_BAD_TLV] = { "MRH packets with malformed TLVs arrive", SEE_DECODE },
	[MRH_DROP_X_FLAG] = { "MRH packets with the X flag arrive", SEE_DECODE },
	[MRH_DROP_EMPTY_BITSTRING] = { "MRH packets arrive that name no node", SEE_DECODE },
	[MRH_DROP_BAD_DATAGRAM] = { "malformed datagrams arrive", SEE_DECODE },
	[MRH_DROP_NO_FLOW] = { "a sender's group has no receiver",
			       "if it should have, see `mrh show groups` at the receiver's node",
			       .harmless = true },
};

static struct {
	struct agent *agent;
	struct timer timer;
	u64 sampled; /* 0 before the first time */
	u64 values[MRH_COUNTER_COUNT];
	u64 rose[MRH_COUNTER_COUNT];
} history;

static void history_sample(u64 now)
{
	struct dataplane *dp = &history.agent->dp;
	u64 values[MRH_COUNTER_COUNT];

	if (dp->ops->counters(dp, values))
		return;
	/* Here the first stands for the drops that the second leaves unexplained. */
	values[MRH_DROP_TOO_BIG] -= min(values[MRH_TOO_BIG_FOR_EDGE], values[MRH_DROP_TOO_BIG]);
	/* What an inherited data plane has counted may be of any age. */
	for (int i = 0; i < MRH_COUNTER_COUNT && (history.sampled || !dp->inherited); i++) {
		if (values[i] > history.values[i])
			history.rose[i] = now;
	}
	memcpy(history.values, values, sizeof(values));
	history.sampled = now;
}

static void history_tick(struct timer *timer, u64 now)
{
	history_sample(now);
	timer_set(&history.agent->timers, timer, now + SAMPLE_MS);
}

static int history_start(struct agent *agent, struct error *err)
{
	history.agent = agent;
	history.timer.fire = history_tick;
	history_tick(&history.timer, clock_ms());
	return 0;
}

static void history_stop(struct agent *agent, bool goodbye)
{
	timer_stop(&agent->timers, &history.timer);
}

static const struct service drop_history = { .start = history_start, .stop = history_stop };
REGISTER(service, drop_history);

void drops_report(struct findings *findings, enum mrh_counter counter, const char *problem,
		  const char *cure)
{
	u64 now = clock_ms(), age;

	if (now - history.sampled > FRESH_MS)
		history_sample(now);
	age = now - history.rose[counter];
	if (!history.rose[counter] || age > FORGOTTEN_MS)
		return;
	doctor_report(findings,
		      age > ONGOING_MS || symptoms[counter].harmless ? SEVERITY_NOTE :
								       SEVERITY_FAULT,
		      cure, "%s (%s is %llu, and last rose about %llu s ago)", problem,
		      counter_names[counter], (unsigned long long)history.values[counter],
		      (unsigned long long)age / 1000);
}

static void check_drops(struct agent *agent, struct findings *findings)
{
	history_sample(clock_ms());
	for (int i = 0; i < MRH_COUNTER_COUNT; i++)
		if (symptoms[i].problem)
			drops_report(findings, i, symptoms[i].problem, symptoms[i].cure);
}
CHECKUP(drops, check_drops);
