// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps the MTU of the path to each node, and gives each flow the least of its nodes'. The path to
 * a node that is up is probed. Where probes cannot go, to a static node or along a steering tree,
 * Packet Too Big is all that there is to go by.
 */
#include <netinet/icmp6.h>
#include <unistd.h>

#include "dataplane/framing.h"
#include "diagnosis/doctor.h"
#include "domain/pmtu.h"
#include "domain/pmtu_wire.h"
#include "domain/service.h"
#include "lib/reserved.h"

#define PATHS_HOOK_ORDER 110   /* after all that choose a flow's nodes */
#define TOO_BIG_HOLD_MS 600000 /* RFC 8201 4 */
#define READ_BUDGET 64

struct path {
	u16 id;
	struct pmtu pmtu;
	u32 route;   /* a hash of its next hops */
	u32 refusal; /* the MTU from a Packet Too Big that no probe can verify, or 0 */
	struct timer refusal_expiry;
	bool two_pieces; /* are all that its node can join */
	bool changed;	 /* and its flows do not know yet */
	UT_hash_handle hh;
};

static struct domain_service *const service = &domain_service;

static struct {
	struct path *table;
	struct timer update;
	int probe_fd, icmp_fd;
	struct event *readable;
} paths;

static struct path *path_find(u16 id)
{
	struct path *path;

	HASH_FIND(hh, paths.table, &id, sizeof(id), path);
	return path;
}

/* Of two MTUs of which either may be 0, for none. */
static u32 narrower(u32 a, u32 b)
{
	return a && (!b || a < b) ? a : b;
}

/*
 * 0 where only this node's own links bind. The base MTU of an unknown path is a precaution, which
 * would itself lose large datagrams to a node that joins only two pieces.
 */
static u32 path_mtu(const struct path *path)
{
	u32 mtu =
		narrower(path->pmtu.known || !path->two_pieces ? path->pmtu.mtu : 0, path->refusal);

	return mtu < service->agent->link_mtu ? mtu : 0;
}

u32 paths_known_mtu(u16 id)
{
	const struct path *path = path_find(id);

	return path ? narrower(path->pmtu.known ? path->pmtu.mtu : 0, path->refusal) : 0;
}

static bool flow_has_changed_path(const struct flow *flow)
{
	if (flow->tree || addr_is_reserved(&flow->key.group))
		return true;
	vec_for_each(want, &flow->wants) {
		const struct path *path = want->kind == TARGET_NODE ? path_find(want->id) : NULL;

		if (path && path->changed)
			return true;
	}
	return false;
}

static void update_due(struct timer *timer, u64 now)
{
	struct agent *agent = service->agent;
	u32 least = 0;

	for (const struct flow *flow = agent->flows.table; flow; flow = flow->hh.next)
		if (flow_has_changed_path(flow))
			flows_touch(&agent->flows, &flow->key.source, &flow->key.group);
	for (struct path *path = paths.table; path; path = path->hh.next) {
		path->changed = false;
		least = narrower(least, path_mtu(path) ? paths_known_mtu(path->id) : 0);
	}
	/* An older module has one MTU for all flows. */
	agent_limit_mtu(agent, agent->dp.lacks & MRH_FEATURE_FLOW_MTU ? least : 0);
}

static void path_changed(struct path *path)
{
	path->changed = true;
	timer_set(&service->agent->timers, &paths.update, 0);
}

static void on_mtu_changed(struct pmtu *pmtu, u64 now)
{
	struct path *path = container_of(pmtu, struct path, pmtu);

	log_debug("the path to node %u carries %u bytes", path->id, pmtu->mtu);
	path_changed(path);
}

/* The agent writes the MRH itself: the data plane would split the probe, and has one hash for it.
 */
static void on_probe(struct pmtu *pmtu, u32 id, u32 size, u32 hash)
{
	static _Alignas(u64) u8 packet[PMTU_MAX_PROBE];
	const struct dp_tables *tables = &service->agent->tables;
	const struct dp_node *node = tables_node(tables, container_of(pmtu, struct path, pmtu)->id);
	u32 way = mrh_way(htons(hash), tables->params.id, tables->ways);
	struct domain_message ping = { .type = DOMAIN_PING, .ping.id = id };
	u8 buf[DOMAIN_MAX_MESSAGE];
	struct envelope message = { tables->params.sid, reserved_group(AUDIENCE_PING), buf };
	const struct dp_hop *hop;
	size_t len;

	if (!node || node->via[way] == DP_NO_HOP)
		return;
	hop = &tables->hops.at[node->via[way]];
	message.len =
		domain_seal(&service->domain, &ping, &message.source, &message.destination, buf);
	len = pmtu_probe_build(&(struct pmtu_probe){ node->id, hop->sid, hash, size, &message },
			       &tables->params, packet);
	service->counters.domain_probes +=
		!hop->framing->send(paths.probe_fd, tables, hop, packet, len);
}

static u32 probe_interval(struct pmtu *pmtu)
{
	return domain_interval(&service->domain);
}

static const struct pmtu_ops probe_ops = { on_probe, on_mtu_changed, probe_interval };

static void refusal_expired(struct timer *timer, u64 now)
{
	struct path *path = container_of(timer, struct path, refusal_expiry);

	path->refusal = 0;
	path_changed(path);
}

static struct path *path_get(u16 id)
{
	struct path *path = path_find(id);

	if (path)
		return path;
	path = xzalloc(sizeof(*path));
	path->id = id;
	path->pmtu = (struct pmtu){ &probe_ops, &service->agent->timers };
	path->refusal_expiry.fire = refusal_expired;
	HASH_ADD(hh, paths.table, id, sizeof(id), path);
	return path;
}

static void path_free(struct path *path)
{
	pmtu_stop(&path->pmtu);
	timer_stop(&service->agent->timers, &path->refusal_expiry);
	HASH_DEL(paths.table, path);
	free(path);
}

static u32 route_hash(const struct dp_tables *tables, u16 id)
{
	const struct dp_node *node = tables_node(tables, id);
	u32 sum = 0, hash;

	for (u32 way = 0; node && way < tables->ways && node->via[way] != DP_NO_HOP; way++) {
		HASH_VALUE(&tables->hops.at[node->via[way]], offsetof(struct dp_hop, meter), hash);
		sum += hash;
	}
	return sum;
}

/* Starts, renews or ends the probing, as the node's state and the route to it call for. */
static void path_review(struct path *path, u64 now)
{
	const struct peer *peer = domain_peer(&service->domain, path->id);
	u32 route = route_hash(&service->agent->tables, path->id),
	    ceiling = service->agent->link_mtu;
	bool wanted = service->running && peer && peer->up && peer->reachable;

	if (wanted && !path->pmtu.mtu)
		pmtu_start(&path->pmtu, ceiling, now);
	else if (!wanted && path->pmtu.mtu)
		pmtu_stop(&path->pmtu);
	else if (wanted && (route != path->route || ceiling != path->pmtu.ceiling))
		pmtu_renew(&path->pmtu, ceiling, now);
	else
		return;
	path->route = route;
	path_changed(path);
}

void paths_peer_changed(const struct peer *peer, u64 now)
{
	struct path *path = path_get(peer->id);

	path->two_pieces = peer->up && !(peer->flags & DOMAIN_F_PIECES);
	path_review(path, now);
}

void paths_tables_changed(u64 now)
{
	struct path *path, *next;

	HASH_ITER(hh, paths.table, path, next) {
		if (nodes_find(&service->agent->nodes, path->id))
			path_review(path, now);
		else
			path_free(path);
	}
}

void paths_answered(const struct peer *peer, u32 id)
{
	struct path *path = path_get(peer->id);
	u64 now = clock_ms();

	pmtu_answered(&path->pmtu, id, now);
	if (!peer->learned.count && !service->agent->config->flows)
		pmtu_set_use(&path->pmtu, false, now);
}

static void path_refused(struct path *path, const struct too_big *m, u64 now)
{
	if (path->pmtu.mtu && !m->steering) {
		pmtu_too_big(&path->pmtu, m->mtu, m->hash, now);
	} else if (!path->refusal || m->mtu < path->refusal) {
		path->refusal = m->mtu;
		timer_set(&service->agent->timers, &path->refusal_expiry, now + TOO_BIG_HOLD_MS);
		path_changed(path);
	}
}

static void take_too_big(struct agent *agent, const void *data, size_t len)
{
	struct too_big m;

	if (too_big_parse(&m, data, len, &agent->tables.params) &&
	    kernel_owns(&agent->kernel, &m.source)) {
		service->counters.domain_too_big++;
		vec_for_each(id, &m.nodes)
			if (*id != agent->tables.params.id && nodes_find(&agent->nodes, *id))
				path_refused(path_get(*id), &m, clock_ms());
	}
	vec_free(&m.nodes);
}

static void on_readable(evutil_socket_t fd, short what, void *agent)
{
	_Alignas(u64) u8 buf[MRH_MIN_MTU];
	ssize_t len;

	for (int i = 0; i < READ_BUDGET && (len = recv(fd, buf, sizeof(buf), 0)) >= 0; i++)
		take_too_big(agent, buf, len);
}

static void draft_take_path(struct flow_draft *draft, u16 id)
{
	struct path *path = path_find(id);

	if (!path)
		return;
	draft->mtu = narrower(draft->mtu, path_mtu(path));
	if (!path->pmtu.in_use && !addr_is_reserved(&draft->flow->key.group))
		pmtu_set_use(&path->pmtu, true, clock_ms());
}

static void paths_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	vec_for_each(id, &draft->nodes)
		draft_take_path(draft, *id);
	for (u32 i = 0; draft->tree && i < draft->tree->n; i++)
		draft_take_path(draft, draft->tree->at[i].id);
}

static struct flow_hook hook = { .order = PATHS_HOOK_ORDER, .adjust = paths_adjust };

int paths_start(struct error *err)
{
	struct agent *agent = service->agent;
	struct icmp6_filter filter;

	paths.probe_fd = framing_native.open();
	paths.icmp_fd = socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_ICMPV6);
	if (paths.probe_fd < 0 || paths.icmp_fd < 0)
		return error_set(err, "cannot open a raw socket: %m; run mrhd as root");
	ICMP6_FILTER_SETBLOCKALL(&filter);
	ICMP6_FILTER_SETPASS(ICMP6_PACKET_TOO_BIG, &filter);
	setsockopt(paths.icmp_fd, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter));
	paths.readable =
		event_new(agent->base, paths.icmp_fd, EV_READ | EV_PERSIST, on_readable, agent);
	event_add(paths.readable, NULL);
	paths.update.fire = update_due;
	flows_add_hook(&agent->flows, &hook);
	return 0;
}

void paths_stop(void)
{
	while (paths.table)
		path_free(paths.table);
	flows_del_hook(&service->agent->flows, &hook);
	timer_stop(&service->agent->timers, &paths.update);
	event_free(paths.readable);
	close(paths.icmp_fd);
	close(paths.probe_fd);
}

static void check_pieces(struct agent *agent, struct findings *findings, const struct path *path)
{
	u32 header =
		mrh_overhead(MRH_FORM_FRAGMENT, mrh_bitstring_header_len(agent->tables.params.bsl));
	u32 mtu = mrh_flow_mtu(agent->link_mtu, path_mtu(path));
	u32 longest = 2 * ((mtu - header - sizeof(struct mrh_frag_hdr)) & ~7u);

	vec_for_each(port, &agent->ports) {
		if ((*port)->dp.flags & (MRH_PORT_EDGE | MRH_PORT_LOCAL) &&
		    (*port)->dp.mtu > longest) {
			doctor_report(
				findings, SEVERITY_NOTE,
				"upgrade mrhd and mrh.ko there, or have the senders keep to that size",
				"node %u joins only two pieces, so it misses datagrams over %u bytes from %s",
				path->id, longest, (*port)->dp.name);
			return;
		}
	}
}

static void check_paths(struct agent *agent, struct findings *findings)
{
	for (const struct path *path = paths.table; path; path = path->hh.next) {
		if (path->two_pieces)
			check_pieces(agent, findings, path);
		if (!path_mtu(path))
			continue;
		if (paths_known_mtu(path->id))
			doctor_report(
				findings, SEVERITY_NOTE,
				"they arrive, but at a cost; give every link on the way the "
				"same MTU, or have the senders send less",
				"the path to node %u carries only %u bytes of this node's %u, "
				"so longer packets are split",
				path->id, path_mtu(path), agent->link_mtu);
		else if (path->pmtu.tries > 2)
			doctor_report(
				findings, SEVERITY_NOTE,
				"have this host's firewall let out IPv6 with a routing header",
				"node %u answers no probe of the path's MTU, so packets over "
				"%u bytes are split",
				path->id, path_mtu(path));
	}
}
CHECKUP(paths, check_paths);
