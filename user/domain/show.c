// SPDX-License-Identifier: GPL-2.0
#include "domain/service.h"
#include "domain/show.h"

static struct domain_service *const service = &domain_service;

u32 peer_differences(const struct peer *peer, u64 now)
{
	const struct domain *domain = peer->domain;
	bool wrong_key =
		peer->wrong_key_at && now - peer->wrong_key_at < domain_interval(domain) * 4;

	return (wrong_key ? DIFFERS_KEY : 0) |
	       (peer->up ? profile_differences(&domain->profile, &peer->profile) : 0);
}

static json_t *json_differences(u32 differences)
{
	static const char *const names[] = {
		"key", "id", "bsl", "subdomain", "routing-type", "nodes", "mtu",
	};
	json_t *list = json_array();

	for (size_t bit = 0; bit < ARRAY_SIZE(names); bit++)
		if (differences & 1 << bit)
			json_array_append_new(list, json_string(names[bit]));
	return list;
}

static void list_link(struct agent *agent, struct reply *reply, const struct core_link *link,
		      const struct hello_neighbors *list, u64 now)
{
	vec_for_each(neighbor, list) {
		u32 differences = hello_differences(&link->hello, neighbor);
		const char *state = differences & DIFFERS_FATAL ? "refused" : "unverified";

		reply_item(reply, json_pack("{so si so so ss si si sI so}", "interface",
					    json_iface(agent, link->socket.ifindex), "node",
					    neighbor->id, "sid", json_addr(&neighbor->sid),
					    "address", json_addr(&neighbor->source), "state",
					    list == &link->hello.neighbors ? "up" : state, "bsl",
					    neighbor->profile.bsl, "mtu", neighbor->mtu, "heard_s",
					    (json_int_t)(now - neighbor->heard_at) / 1000,
					    "differs", json_differences(differences)));
	}
}

static const char *peer_state(const struct peer *peer)
{
	if (!peer->reachable)
		return "no route";
	if (!peer->up)
		return peer->left ? "left" : "silent";
	if (peer->flags & DOMAIN_F_RECOVERING)
		return "recovering";
	if (peer->domain->learning && (!peer->sync.done || peer->sync.have < peer->sync.latest))
		return "syncing";
	return "up";
}

static json_t *json_if(bool known, json_int_t value)
{
	return known ? json_integer(value) : json_null();
}

static json_t *json_peer(const struct peer *peer, u64 now)
{
	u32 path_mtu = paths_known_mtu(peer->id);

	return json_pack(
		"{si so ss sb so so so so so}", "node", peer->id, "sid", json_addr(&peer->sid),
		"state", peer_state(peer), "learning", peer->flags & DOMAIN_F_LEARNING, "wants",
		json_if(peer->up && peer->domain->learning, peer->learned.count), "core_mtu",
		json_if(peer->up, peer->profile.core_mtu), "path_mtu", json_if(path_mtu, path_mtu),
		"heard_s", json_if(peer->heard_at, (now - peer->heard_at) / 1000), "differs",
		json_differences(peer_differences(peer, now)));
}

static int show_neighbors(struct agent *agent, int argc, char **argv, struct reply *reply,
			  struct error *err)
{
	u64 now = clock_ms();

	reply_set(reply, "learning", json_boolean(service->domain.learning));
	reply_list(reply, "links");
	vec_for_each(slot, &service->links) {
		list_link(agent, reply, *slot, &(*slot)->hello.neighbors, now);
		list_link(agent, reply, *slot, &(*slot)->hello.strangers, now);
	}
	reply_list(reply, "nodes");
	vec_for_each(slot, &service->domain.peers)
		reply_item(reply, json_peer(*slot, now));
	for_each_registered(neighbor_source, source)
		source->list(agent, reply);
	return 0;
}
COMMAND(show_neighbors, "show neighbors");
