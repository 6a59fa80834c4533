// SPDX-License-Identifier: GPL-2.0
/*
 * What the host's firewall drops on its way in. Only packets that did arrive count, so a stopped
 * peer is never blamed on it. Most watches are open only while something is amiss.
 */
#include <netinet/icmp6.h>

#include "diagnosis/doctor.h"
#include "diagnosis/firewall.h"
#include "domain/service.h"
#include "host/watch.h"
#include "lib/reserved.h"
#include "membership/site.h"
#include "pim/pim.h"

#define REVIEW_MS 1000
#define RECENT_MS 15000
#define PIM_RECENT_MS 105000 /* RFC 7761 4.11: the default holdtime of a Hello */

#define UDP_PORT(port) .protocol = IPPROTO_UDP, .offset = 2, .size = 2, .value = (port)

struct subject {
	struct watch_rule rule;
	/*
	 * Whether to watch this port; @open says whether it is watched already. It is NULL where
	 * on_review() picks the ports from a table of their own.
	 */
	bool (*applies)(struct agent *agent, const struct port *port, int family, bool open);
	const char *what, *loss, *cure;
	u32 recent_ms;
};

/* A post is a watch for one subject, on one port and in one family. */
struct post {
	struct post_key {
		const struct subject *subject;
		u32 ifindex;
		int family;
	} key;
	struct watch watch;
	bool wanted;
	UT_hash_handle hh;
};

static struct {
	struct agent *agent;
	struct timer review;
	struct post *posts;
} firewall;

static bool is_local(const struct port *port)
{
	return port->dp.flags & MRH_PORT_LOCAL;
}

static const struct router *local_router(int family)
{
	return membership.local ? &membership.local->routers[family == AF_INET6] : NULL;
}

static bool stream_applies(struct agent *agent, const struct port *port, int family, bool open)
{
	const struct router *router = local_router(family);

	return is_local(port) && (open || (router && router->groups));
}

static bool stream_expected(struct agent *agent, u32 ifindex, const struct watched *packet)
{
	const struct router *router = local_router(addr_family(&packet->destination));
	const struct group *group = router ? router_group(router, &packet->destination) : NULL;

	if (!group)
		return false;
	vec_for_each(source, &group->sources)
		if (addr_equal(&source->addr, &packet->source))
			return source->expires;
	return group->exclude;
}

static bool some_peer_is_quiet(void)
{
	const struct domain *domain = &domain_service.domain;
	u64 now = clock_ms();

	vec_for_each(slot, &domain->peers)
		if ((*slot)->reachable &&
		    (!(*slot)->up || now - (*slot)->heard_at > 2 * (u64)domain_interval(domain)))
			return true;
	return false;
}

static bool messages_apply(struct agent *agent, const struct port *port, int family, bool open)
{
	return is_local(port) && family == AF_INET6 && some_peer_is_quiet();
}

static bool pim_applies(struct agent *agent, const struct port *port, int family, bool open)
{
	const struct link *link = kernel_link(&agent->kernel, port->dp.ifindex);

	return port->dp.flags & MRH_PORT_PIM && link && link_source(link, family);
}

static bool is_for_this_host(struct agent *agent, u32 ifindex, const struct watched *packet)
{
	return kernel_owns(&agent->kernel, &packet->destination);
}

/* IPv4's own reverse-path filter may drop what comes from another subnet. */
static bool pim_expected(struct agent *agent, u32 ifindex, const struct watched *packet)
{
	struct addr routers = pim_all_routers(addr_family(&packet->source));
	struct route route;

	return (addr_equal(&packet->destination, &routers) ||
		is_for_this_host(agent, ifindex, packet)) &&
	       (!addr_is_v4(&packet->source) ||
		kernel_route(&agent->kernel, &packet->source, ifindex, &route));
}

/* The module's hook comes after the chains of the netdev family; BPF comes before them all. */
static bool mrh_applies(struct agent *agent, const struct port *port, int family, bool open)
{
	return port->dp.engine == ENGINE_KMOD && port->dp.flags & MRH_PORT_CORE &&
	       family == AF_INET6 && some_peer_is_quiet();
}

static bool mrh_expected(struct agent *agent, u32 ifindex, const struct watched *packet)
{
	const struct mrh_params *params = &agent->tables.params;
	u8 type = packet->word >> 8;

	return addr_equal(&packet->destination, &params->sid) &&
	       (type == params->type_bitstring || type == params->type_steering);
}

static u64 mrh_passed(struct agent *agent)
{
	u64 values[MRH_COUNTER_COUNT];

	return agent->dp.ops->counters(&agent->dp, values) ? clock_ms() : values[MRH_RX_CORE];
}

#define AND_RPFILTER \
	"; a reverse-path filter must spare " LOCAL_NAME " (firewalld: IPv6_rpfilter=no)"

enum {
	STREAMS,
	MESSAGES,
	HELLOS,
	PIM,
	DISCOVERY,
	MRH,
	SUBJECTS
};

static const struct subject subjects[SUBJECTS] = {
	[STREAMS] = { { UDP_PORT(DOMAIN_PORT), .negated = true, .early = true,
			.expected = stream_expected },
		      stream_applies,
		      NULL,
		      "the applications here do not get them",
		      FIREWALL_RULES AND_RPFILTER,
		      RECENT_MS },
	[MESSAGES] = { { UDP_PORT(DOMAIN_PORT), .early = true },
		       messages_apply,
		       "UDP port 1021",
		       "this node and the others learn no joins from each other",
		       FIREWALL_RULES AND_RPFILTER,
		       RECENT_MS },
	[HELLOS] = { { UDP_PORT(HELLO_PORT) },
		     NULL,
		     "UDP port 1022",
		     "neighbors are taken for plain routers, and must forward a copy for each node behind them",
		     FIREWALL_RULES,
		     RECENT_MS },
	[PIM] = { { .protocol = IPPROTO_PIM, .expected = pim_expected },
		  pim_applies,
		  "PIM",
		  "that router's Hellos, Joins or Registers are lost",
		  FIREWALL_RULES,
		  PIM_RECENT_MS },
	[DISCOVERY] = { { IPPROTO_ICMPV6, .size = 1, .value = ND_NEIGHBOR_ADVERT,
			  .expected = is_for_this_host },
			NULL,
			"neighbor discovery",
			"nothing can be sent to that neighbor",
			FIREWALL_RULES,
			RECENT_MS },
	[MRH] = { { .protocol = IPPROTO_ROUTING,
		    .early = true,
		    .passed = mrh_passed,
		    .expected = mrh_expected },
		  mrh_applies,
		  "MRH packets",
		  "nothing arrives from the domain",
		  "accept the two routing types (`rt type { 253, 254 } accept`) in the interface's "
		  "netdev ingress chain, and in its tc filters",
		  RECENT_MS },
};

static struct post *post_find(const struct post_key *key)
{
	struct post *post;

	HASH_FIND(hh, firewall.posts, key, sizeof(*key), post);
	return post;
}

static struct post *post_open(const struct post_key *key)
{
	struct post *post = xzalloc(sizeof(*post));

	post->key = *key;
	post->watch =
		(struct watch){ firewall.agent, &key->subject->rule, key->ifindex, key->family };
	if (key->subject == &subjects[MESSAGES])
		post->watch.group = reserved_group(AUDIENCE_ALL);
	else if (key->subject == &subjects[HELLOS])
		post->watch.group = hello_group();
	if (watch_open(&post->watch)) {
		free(post);
		return NULL;
	}
	HASH_ADD(hh, firewall.posts, key, sizeof(*key), post);
	return post;
}

/* Keeps a watch open on the port until the next review, if the subject applies there. */
static void post_review(const struct subject *subject, u32 ifindex, int family)
{
	const struct port *port = agent_port(firewall.agent, ifindex);
	const struct post_key key = { subject, ifindex, family };
	struct post *post = post_find(&key);

	if (!port || !port->running ||
	    (subject->applies && !subject->applies(firewall.agent, port, family, post)))
		return;
	post = post ?: post_open(&key);
	if (post)
		post->wanted = true;
}

static void posts_sweep(void)
{
	struct post *post, *next;

	HASH_ITER(hh, firewall.posts, post, next) {
		if (post->wanted) {
			post->wanted = false;
			continue;
		}
		HASH_DEL(firewall.posts, post);
		watch_close(&post->watch);
		free(post);
	}
}

static void on_review(struct timer *timer, u64 now)
{
	vec_for_each(port, &firewall.agent->ports) {
		for (int i = 0; i < SUBJECTS; i++) {
			if (!subjects[i].applies)
				continue;
			post_review(&subjects[i], (*port)->dp.ifindex, AF_INET);
			post_review(&subjects[i], (*port)->dp.ifindex, AF_INET6);
		}
	}
	vec_for_each(link, &domain_service.links)
		if (!(*link)->hello.neighbors.n)
			post_review(&subjects[HELLOS], (*link)->socket.ifindex, AF_INET6);
	vec_for_each(hop, &firewall.agent->tables.hops)
		if (!hop->resolved)
			post_review(&subjects[DISCOVERY], hop->ifindex, AF_INET6);
	posts_sweep();
	timer_set(&firewall.agent->timers, timer, now + REVIEW_MS);
}

/* A first join is watched before its first datagram can arrive. */
static void on_wants_changed(struct flow_hook *hook, const struct addr *group)
{
	post_review(&subjects[STREAMS], firewall.agent->local_ifindex, addr_family(group));
}

static struct flow_hook hook = { .changed = on_wants_changed };

static int firewall_start(struct agent *agent, struct error *err)
{
	firewall.agent = agent;
	firewall.review.fire = on_review;
	timer_set(&agent->timers, &firewall.review, clock_ms() + REVIEW_MS);
	flows_add_hook(&agent->flows, &hook);
	return 0;
}

static void firewall_stop(struct agent *agent, bool goodbye)
{
	flows_del_hook(&agent->flows, &hook);
	timer_stop(&agent->timers, &firewall.review);
	while (firewall.posts)
		posts_sweep();
}

/* With a long hold time, the nodes' messages are far apart. */
static bool is_current(const struct post *post, const struct dropped *dropped)
{
	const struct subject *subject = post->key.subject;
	bool periodic = subject != &subjects[STREAMS] && domain_service.running;
	u64 recent =
		max(subject->recent_ms, periodic ? 3 * domain_interval(&domain_service.domain) : 0);

	return clock_ms() - dropped->at <= recent && watch_expects(&post->watch, &dropped->packet);
}

static bool firewall_saw_dropped(const struct addr *sid)
{
	for (const struct post *post = firewall.posts; post; post = post->hh.next)
		vec_for_each(dropped, &post->watch.dropped)
			if (post->key.subject != &subjects[STREAMS] && is_current(post, dropped) &&
			    addr_equal(&dropped->packet.source, sid))
				return true;
	return false;
}

static const struct service firewall_service = {
	.start = firewall_start,
	.saw_dropped = firewall_saw_dropped,
	.stop = firewall_stop,
};
REGISTER(service, firewall_service);

/* The kernel's own filter, in loose mode, drops what comes from where it has no route to. */
static bool lacks_reverse_path(const struct addr *source)
{
	struct route route;

	return addr_is_v4(source) && !kernel_route(&firewall.agent->kernel, source, 0, &route) &&
	       max(sysctl_get("net/ipv4/conf/all/rp_filter"),
		   sysctl_get("net/ipv4/conf/" LOCAL_NAME "/rp_filter")) > 0;
}

static void report_stream(struct findings *findings, const struct watched *packet)
{
	if (lacks_reverse_path(&packet->source))
		doctor_report(
			findings, SEVERITY_FAULT,
			"add a route to the sender, or: sysctl net.ipv4.conf.all.rp_filter=0",
			"rp_filter drops the datagrams to %s, as there is no route to their sender %s",
			addr_str(&packet->destination), addr_str(&packet->source));
	else
		doctor_report(findings, SEVERITY_FAULT, subjects[STREAMS].cure,
			      "a firewall drops the datagrams from %s to %s port %u on " LOCAL_NAME
			      ", so %s",
			      addr_str(&packet->source), addr_str(&packet->destination),
			      packet->word, subjects[STREAMS].loss);
}

static void check_post(struct findings *findings, const struct post *post)
{
	const struct port *port = agent_port(firewall.agent, post->watch.ifindex);
	const struct subject *subject = post->key.subject;

	vec_for_each(dropped, &post->watch.dropped) {
		if (!port || !is_current(post, dropped))
			continue;
		if (!subject->what) {
			report_stream(findings, &dropped->packet);
			continue;
		}
		doctor_report(findings, SEVERITY_FAULT, subject->cure,
			      "a firewall drops %s from %s on %s, so %s", subject->what,
			      addr_str(&dropped->packet.source), port->dp.name, subject->loss);
		return;
	}
}

static void check_firewall(struct agent *agent, struct findings *findings)
{
	for (const struct post *post = firewall.posts; post; post = post->hh.next)
		check_post(findings, post);
}
CHECKUP(firewall, check_firewall);
