// SPDX-License-Identifier: GPL-2.0
#include <assert.h>
#include <linux/rtnetlink.h>

#include "lib/checksum.h"
#include "pim_sim.h"

#define DATA_TTL 16
#define MAX_FLIGHTS 1000000

struct net_entry {
	struct mrh_flow_key key;
	bool installed;
	struct mrh_flow_rule rule;
	u32 outputs, nodes; /* bit masks */
	u64 packets;
	u64 quiet_until[2][NET_LANS + 1];
	UT_hash_handle hh;
};

/* A message or a claim on its way, which takes a millisecond. */
struct net_flight {
	u8 from;
	struct pim_packet packet;
	struct mrh_flow_key key;
	u32 rank;
};

struct hop {
	u8 router;
	u32 input;
	struct mrh_flow_key key;
	u8 ttl;
};

struct pim_net net;

static VEC(struct hop) hops;

#define for_each_router(r) \
	for (struct net_router *r = net.routers; r < net.routers + NET_ROUTERS; r++)
#define router_of(ptr, member) container_of(ptr, struct net_router, member)

static struct addr either(u32 v4, u32 top, u32 second, u32 low)
{
	struct addr addr = { .words = { htonl(top), htonl(second), 0, htonl(low) } };

	if (net.family == AF_INET)
		addr_set_v4(&addr, htonl(v4));
	return addr;
}

struct addr net_addr(u8 lan, u8 member)
{
	return either(10 << 24 | lan << 16 | member, 0x20010db8, lan << 16, member);
}

struct addr net_speaker(u8 lan, u8 member)
{
	return either(10 << 24 | lan << 16 | member, 0xfe800000, 0, member);
}

struct addr net_group(u32 number)
{
	return either(239u << 24 | number, 0xff0e0000, 0, number);
}

struct addr net_ssm_group(u32 number)
{
	return either(232u << 24 | number, 0xff3e0000, 0, number);
}

static u8 lan_of(const struct addr *addr)
{
	return addr->bytes[addr_is_v4(addr) ? 13 : 5] % NET_LANS;
}

static bool owns(const struct net_router *r, const struct addr *addr)
{
	struct addr own = net_addr(lan_of(addr), r->id);

	return (r->lans | r->host_lans) >> lan_of(addr) & 1 && addr_equal(addr, &own);
}

static struct net_entry *entry_get(struct net_router *r, const struct mrh_flow_key *key)
{
	struct net_entry *entry;

	HASH_FIND(hh, r->entries, key, sizeof(*key), entry);
	if (!entry) {
		entry = xzalloc(sizeof(*entry));
		entry->key = *key;
		HASH_ADD(hh, r->entries, key, sizeof(*key), entry);
	}
	return entry;
}

static int dp_set(struct dataplane *dp, const struct dp_flow *flow)
{
	struct net_entry *entry = entry_get(router_of(dp, dp), &flow->key);

	entry->installed = true;
	entry->rule = flow->rule;
	entry->outputs = entry->nodes = 0;
	vec_for_each(output, &flow->outputs) {
		assert(*output < NET_LANS);
		entry->outputs |= 1u << *output;
	}
	if (flow->headers.n)
		entry->nodes = flow->headers.at->mrh.data[3] << 1;
	return 0;
}

static void dp_del(struct dataplane *dp, const struct mrh_flow_key *key)
{
	struct net_entry *entry = entry_get(router_of(dp, dp), key);

	entry->installed = false;
	entry->packets = 0;
}

static void dp_each(struct dataplane *dp, dp_flow_visitor *visit, void *data)
{
	for (struct net_entry *entry = router_of(dp, dp)->entries; entry; entry = entry->hh.next)
		if (entry->installed)
			visit(&entry->key, data);
}

static int dp_stats(struct dataplane *dp, const struct mrh_flow_key *key,
		    struct dp_flow_stats *stats)
{
	stats->packets = entry_get(router_of(dp, dp), key)->packets;
	return 0;
}

static int dp_inject(struct dataplane *dp, u32 input, const void *packet, size_t len)
{
	struct mrh_datagram d = {};

	if (!mrh_datagram_read(packet, (const u8 *)packet + len, len, net.family == AF_INET, &d))
		return -EINVAL;
	*vec_push(&hops) = (struct hop){ router_of(dp, dp)->id, input, d.key, d.ttl };
	return 0;
}

static const struct dataplane_ops dp_ops = { .set_flow = dp_set,
					     .del_flow = dp_del,
					     .each_flow = dp_each,
					     .flow_stats = dp_stats,
					     .inject = dp_inject };

static void raise_event(struct net_router *r, enum mrh_event_type type, const struct hop *hop,
			bool holds)
{
	struct ipv6hdr ip6 = { .version = 6, .hop_limit = hop->ttl };
	struct iphdr ip = { .version = 4, .ihl = 5, .tot_len = htons(sizeof(ip)), .ttl = hop->ttl };
	struct dp_event event = {
		type, hop->input, 0, hop->key, (u8 *)&ip6, holds ? sizeof(ip6) : 0
	};

	if (type != MRH_EVENT_REGISTER) {
		u64 *quiet = &entry_get(r, &hop->key)->quiet_until[type][min(hop->input, NET_LANS)];

		if (*quiet > net.now || (!r->lans && !pim_has_other_borders(&r->pim)))
			return;
		*quiet = net.now + MRH_EVENT_QUIET_MS;
	}
	ip6.saddr = hop->key.source.in6;
	ip6.daddr = hop->key.group.in6;
	if (net.family == AF_INET) {
		ip.saddr = hop->key.source.words[3];
		ip.daddr = hop->key.group.words[3];
		ip.check = htons(checksum_finish(checksum_add(0, &ip, sizeof(ip))));
		event.packet = (u8 *)&ip;
		event.len = holds ? sizeof(ip) : 0;
	}
	pim_event(&r->pim, &event, net.now);
}

static void put_on_lan(u8 lan, u8 from, const struct mrh_flow_key *key, u8 ttl)
{
	net.copies[lan]++;
	for_each_router(r)
		if (r->id != from && (r->lans | r->host_lans) >> lan & 1)
			*vec_push(&hops) = (struct hop){ r->id, lan, *key, ttl };
}

static void replicate(const struct hop *hop, struct net_entry *entry)
{
	u8 ttl = hop->ttl - (hop->input != MRH_INPUT_CORE);

	entry->packets++;
	for (u32 lan = 0; lan < NET_LANS; lan++)
		if (entry->outputs >> lan & 1 && lan != hop->input)
			put_on_lan(lan, hop->router, &hop->key, ttl);
	for_each_router(r)
		if (entry->nodes >> r->id & 1 && hop->input != MRH_INPUT_CORE)
			*vec_push(&hops) = (struct hop){ r->id, MRH_INPUT_CORE, hop->key, ttl };
}

static void forward(const struct hop *hop)
{
	struct net_router *r = &net.routers[hop->router];
	struct net_entry *entry = entry_get(r, &hop->key);
	u32 flags = hop->input < NET_LANS && r->lans >> hop->input & 1 ? MRH_PORT_PIM : 0;
	struct mrh_arrival from = { hop->input, flags };
	bool known = entry->installed, accepted;

	if (!r->running || hop->ttl <= 1)
		return;
	if (!known)
		entry = entry_get(r, &(struct mrh_flow_key){ addr_any, hop->key.group });
	accepted = entry->installed && !mrh_flow_accepts(&entry->rule, &from);
	if (accepted)
		replicate(hop, entry);
	if (accepted && entry->rule.flags & MRH_FLOW_REGISTER)
		raise_event(r, MRH_EVENT_REGISTER, hop, true);
	if (!known || !accepted)
		raise_event(r, known ? MRH_EVENT_WRONG_INPUT : MRH_EVENT_NEW_SOURCE, hop,
			    !accepted);
}

static bool op_send(struct pim *pim, const struct pim_packet *packet)
{
	struct net_sent *sent = vec_push(&net.sent);
	enum pim_fault fault;

	*sent = (struct net_sent){ net.now, router_of(pim, pim)->id, *packet };
	sent->packet.data = xmemdup(packet->data, packet->len);
	fault = pim_parse(&packet->from, &packet->to, sent->packet.data, packet->len, &sent->m);
	assert(fault == PIM_OK);
	assert(!packet->ifindex || sent->m.type == PIM_BOOTSTRAP ||
	       packet->len + pim_ip_header_len(net.family) <= net.mtu);
	*vec_push(&net.flights) = (struct net_flight){ sent->router, *packet };
	net.flights.at[net.flights.n - 1].packet.data = xmemdup(packet->data, packet->len);
	return true;
}

static bool op_route(struct pim *pim, const struct addr *to, struct route *route)
{
	const struct net_router *r = router_of(pim, pim);

	*route = r->routes[lan_of(to)];
	if ((r->lans | r->host_lans) >> lan_of(to) & 1)
		*route = (struct route){ .local = owns(r, to), .n = 1, .hops = { { lan_of(to) } } };
	return route->n;
}

static void op_claim(struct pim *pim, const struct mrh_flow_key *key, u32 rank)
{
	if (router_of(pim, pim)->in_domain)
		*vec_push(&net.flights) =
			(struct net_flight){ router_of(pim, pim)->id, {}, *key, rank };
}

static bool op_bounded(struct pim *pim, u32 ifindex, const struct addr *group)
{
	return router_of(pim, pim)->bounded_lans >> ifindex & 1;
}

static bool op_is_ssm(struct pim *pim, const struct addr *group)
{
	return addr_is_ssm(group);
}

static bool op_on_subnet(struct pim *pim, u32 ifindex, const struct addr *source)
{
	return lan_of(source) == ifindex;
}

static const struct pim_ops ops = {
	op_send, op_route, op_claim, op_bounded, op_is_ssm, op_on_subnet
};

static bool has_port(const struct wants *wants)
{
	vec_for_each(want, wants)
		if (want->kind == TARGET_PORT && want->mode == WANT_INCLUDE)
			return true;
	return false;
}

static void advertise(const struct net_router *from, const struct flow *flow)
{
	enum want_mode mode = has_port(&flow->wants) ? WANT_INCLUDE : WANT_NONE;
	struct wants wants = {};

	flow_effective_wants(flow, &wants);
	if (!has_port(&wants) && has_port(&flow->group->wants))
		mode = WANT_EXCLUDE;
	vec_free(&wants);
	for_each_router(r)
		if (r != from && r->running && r->in_domain)
			flows_want(&r->flows, &flow->key.source, &flow->key.group,
				   (struct want){ from->id, TARGET_NODE, OWNER_DOMAIN,
						  from->running ? mode : WANT_NONE });
}

static void advertiser_changed(struct flow_hook *hook, const struct addr *group)
{
	struct net_router *r = router_of(hook, advertiser);
	const struct flow *head = flows_find(&r->flows, &addr_any, group);

	advertise(r, head);
	for (const struct flow *flow = head->sources; flow; flow = flow->next)
		advertise(r, flow);
}

static void land(const struct net_flight *flight)
{
	const struct pim_packet *packet = &flight->packet;

	for_each_router(r) {
		if (!r->running || r->id == flight->from)
			continue;
		if (!packet->data && r->in_domain)
			pim_claim_heard(&r->pim, flight->from, &flight->key, flight->rank, net.now);
		else if (packet->data &&
			 (packet->ifindex ? r->lans >> packet->ifindex & 1 : owns(r, &packet->to)))
			pim_receive(&r->pim, packet, net.now);
	}
	free((void *)packet->data);
}

static bool commit_all(void)
{
	bool any = false;

	for_each_router(r) {
		any |= r->running && r->flows.dirty;
		if (r->running)
			flows_commit(&r->flows);
	}
	return any;
}

static void settle(void)
{
	do {
		timers_run(&net.timers, net.now);
		for (u32 i = 0; i < hops.n; i++) {
			struct hop hop = hops.at[i];

			assert(hops.n < MAX_FLIGHTS);
			forward(&hop);
		}
		vec_free(&hops);
	} while (commit_all() || timers_next(&net.timers) <= net.now);
}

void net_run(u64 ms)
{
	u64 end = net.now + ms;

	for (settle(); net.now < end; settle()) {
		__typeof__(net.flights) due = net.flights;

		net.now = due.n ? net.now + 1 : min(end, timers_next(&net.timers));
		memset(&net.flights, 0, sizeof(net.flights));
		vec_for_each(flight, &due)
			land(flight);
		vec_free(&due);
	}
}

static struct config *config_of(const char *template)
{
	char text[2048];
	FILE *out = fmemopen(text, sizeof(text), "w");
	struct config *config;
	struct error err;

	fputs("node 1 2001:db8:ffff::1\nedge lan1 pim\n", out);
	for (char *end; *template; template ++) {
		struct addr addr;
		u8 lan;

		if (strncmp(template, "RP(", 3) != 0) {
			fputc(*template, out);
			continue;
		}
		lan = strtoul(template + 3, &end, 10);
		addr = net_addr(lan, strtoul(end + 1, &end, 10));
		fputs(addr_str(&addr), out);
		template = end;
	}
	fclose(out);
	config = config_parse("test", text, strlen(text), &err);
	if (!config)
		log_error("%s", err.text);
	assert(config);
	return config;
}

void net_carrier(struct net_router *r, u8 lan, bool running)
{
	struct link_addr addrs[] = { { net_speaker(lan, r->id) }, { net_addr(lan, r->id) } };
	struct link link = { lan, .mtu = net.mtu, .running = running, .addrs = { addrs, 2 } };

	snprintf(link.name, sizeof(link.name), "lan%u", lan);
	pim_port_set(&r->pim, &link, net.now);
}

void net_configure(struct net_router *r, const char *template)
{
	struct config *config = config_of(template);

	r->config = template;
	(r->running ? pim_configure : pim_start)(&r->pim, config_part(config, &pim_section),
						 net.now);
	r->running = true;
	config_free(config);
}

static void router_boot(struct net_router *r, const struct pim_memos *memos)
{
	r->dp.ops = &dp_ops;
	r->flows = (struct flows){ .dp = &r->dp, .params = { .id = r->id, .bsl = 32 } };
	r->pim = (struct pim){ &ops, &net.timers, &r->flows, { r->id, net.now, 1 } };
	r->advertiser = (struct flow_hook){ .order = 80, .changed = advertiser_changed };
	if (r->in_domain)
		flows_add_hook(&r->flows, &r->advertiser);
	flows_freeze(&r->flows);
	net_configure(r, r->config);
	pim_memos_restore(&r->pim, memos, net.now);
	for (u32 lan = 0; lan < NET_LANS; lan++)
		if (r->lans >> lan & 1)
			net_carrier(r, lan, true);
}

static struct net_router *router_new(struct net_router model)
{
	net.routers[model.id] = model;
	router_boot(&net.routers[model.id], &(struct pim_memos){});
	return &net.routers[model.id];
}

struct net_router *net_router(u8 id, u32 lans, const char *config)
{
	return router_new((struct net_router){ .id = id, .lans = lans, .config = config });
}

struct net_router *net_node(u8 id, u32 lans, u32 host_lans, const char *config)
{
	return router_new((struct net_router){ .id = id,
					       .lans = lans,
					       .host_lans = host_lans,
					       .config = config,
					       .in_domain = true });
}

void net_stop(struct net_router *r, bool goodbye)
{
	for (const struct pim_entry *e = r->pim.entries; e; e = e->hh.next)
		op_claim(&r->pim, &e->key, PIM_NO_CLAIM);
	op_claim(&r->pim, &(struct mrh_flow_key){}, PIM_NO_CLAIM);
	r->running = false;
	for (const struct flow *flow = r->flows.table; flow && r->in_domain; flow = flow->hh.next)
		advertise(r, flow);
	pim_stop(&r->pim, goodbye, net.now);
	flows_free(&r->flows);
}

void net_resume(struct net_router *r, const struct pim_memos *memos)
{
	router_boot(r, memos);
	flows_thaw(&r->flows);
}

void net_restart(struct net_router *r)
{
	net_stop(r, false);
	router_boot(r, &(struct pim_memos){});
	for (const struct flow *flow = r->flows.table; flow; flow = flow->hh.next)
		if (!addr_is_any(&flow->key.source))
			pim_inherit(&r->pim, &flow->key, false, net.now);
}

void net_route(struct net_router *r, u8 to_lan, u8 by_lan, u8 gateway, u32 metric)
{
	r->routes[to_lan] = (struct route){ .protocol = RTPROT_STATIC,
					    .metric = metric,
					    .n = 1,
					    .hops = { { by_lan, net_addr(by_lan, gateway) } } };
	pim_routes_changed(&r->pim, NULL, net.now);
}

void net_listen(struct net_router *r, u8 lan, const struct addr *source, const struct addr *group,
		enum want_mode mode)
{
	flows_want(&r->flows, source, group,
		   (struct want){ lan, TARGET_PORT, OWNER_MEMBERSHIP, mode });
}

void net_emit(u8 lan, const struct addr *source, const struct addr *group)
{
	put_on_lan(lan, 0, &(struct mrh_flow_key){ *source, *group }, DATA_TTL);
}

void net_send(u8 lan, const struct addr *group)
{
	struct addr source = net_addr(lan, NET_HOST);

	net_run(0);
	memset(net.copies, 0, sizeof(net.copies));
	net_emit(lan, &source, group);
	net_run(100);
}

void net_stream(u8 lan, const struct addr *group)
{
	for (int i = 0; i < 16; i++) {
		net_run(400);
		net_send(lan, group);
	}
}

void net_tell(struct net_router *r, u8 lan, u8 member, struct pim_buffer *b)
{
	u8 type = b->data[0] & 0xf;
	struct pim_packet packet = { lan, net_speaker(lan, member), pim_all_routers(net.family) };

	if (type == PIM_REGISTER || type == PIM_REGISTER_STOP)
		packet = (struct pim_packet){ lan, net_addr(lan, member), net_addr(lan, r->id) };
	pim_finish(b, &packet.from, &packet.to);
	packet.data = b->data;
	packet.len = b->len;
	pim_receive(&r->pim, &packet, net.now);
}

static bool sent_matches(const struct net_sent *sent, u8 router, int type)
{
	return (!router || sent->router == router) &&
	       (type == NET_ALL_TYPES || sent->m.type == type);
}

u32 net_count(u8 router, int type)
{
	u32 n = 0;

	vec_for_each(sent, &net.sent)
		n += sent_matches(sent, router, type);
	return n;
}

const struct net_sent *net_last(u8 router, int type)
{
	u32 i = net.sent.n;

	while (i && !sent_matches(&net.sent.at[i - 1], router, type))
		i--;
	assert(i);
	return &net.sent.at[i - 1];
}

void net_forget(void)
{
	vec_for_each(sent, &net.sent) {
		pim_message_free(&sent->m);
		free((void *)sent->packet.data);
	}
	vec_free(&net.sent);
}

void net_begin(int family)
{
	memset(&net, 0, sizeof(net));
	net.family = family;
	net.now = 1000000;
	net.mtu = 1500;
}

void net_end(void)
{
	for_each_router(r) {
		struct net_entry *entry = r->entries, *next;

		if (r->running)
			net_stop(r, false);
		assert(!r->pim.roots && !r->pim.n_foreign && !r->pim.n_learned);
		HASH_CLEAR(hh, r->entries);
		for (; entry; entry = next) {
			next = entry->hh.next;
			free(entry);
		}
	}
	assert(!net.timers.heap.n);
	vec_for_each(flight, &net.flights)
		free((void *)flight->packet.data);
	vec_free(&net.flights);
	vec_free(&hops);
	net_forget();
	timers_free(&net.timers);
}
