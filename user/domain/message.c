// SPDX-License-Identifier: GPL-2.0
#include "domain/message.h"
#include "lib/reserved.h"

struct reader {
	const u8 *at;
	size_t left;
	bool cut_off;
};

/* NULL past the end, which the reader remembers. */
static const u8 *get_bytes(struct reader *r, size_t len)
{
	if (len > r->left) {
		r->cut_off = true;
		return NULL;
	}
	r->at += len;
	r->left -= len;
	return r->at - len;
}

static void get_copy(struct reader *r, void *to, size_t len)
{
	const u8 *from = get_bytes(r, len);

	if (from)
		memcpy(to, from, len);
}

static u64 get(struct reader *r, size_t size)
{
	const u8 *at = get_bytes(r, size);
	u64 value = 0;

	for (size_t i = 0; at && i < size; i++)
		value = value << 8 | at[i];
	return value;
}

static void put(u8 **at, u64 value, size_t size)
{
	while (size--)
		*(*at)++ = value >> size * 8;
}

static void put_bytes(u8 **at, const void *from, size_t len)
{
	if (len)
		*at = mempcpy(*at, from, len);
}

u32 profile_differences(const struct profile *a, const struct profile *b)
{
	bool types = a->type_bitstring != b->type_bitstring || a->type_steering != b->type_steering;

	return (a->bsl != b->bsl ? DIFFERS_BSL : 0) |
	       (a->subdomain != b->subdomain ? DIFFERS_SUBDOMAIN : 0) |
	       (types ? DIFFERS_TYPES : 0) | (a->nodes != b->nodes ? DIFFERS_NODES : 0);
}

static void get_profile(struct reader *r, struct profile *profile)
{
	profile->bsl = get(r, 2);
	profile->core_mtu = get(r, 2);
	profile->subdomain = get(r, 1);
	profile->type_bitstring = get(r, 1);
	profile->type_steering = get(r, 1);
	get(r, 1);
	profile->nodes = get(r, 8);
}

static void put_profile(u8 **at, const struct profile *profile)
{
	put(at, profile->bsl, 2);
	put(at, profile->core_mtu, 2);
	put(at, profile->subdomain, 1);
	put(at, profile->type_bitstring, 1);
	put(at, profile->type_steering, 1);
	put(at, 0, 1);
	put(at, profile->nodes, 8);
}

static bool get_hello(struct reader *r, struct domain_message *m)
{
	struct source_list *addresses = &m->hello.addresses;

	get_profile(r, &m->profile);
	get_copy(r, &m->hello.sid, sizeof(struct addr));
	m->hello.mtu = get(r, 2);
	addresses->family = AF_INET6;
	addresses->n = get(r, 2);
	addresses->raw = get_bytes(r, addresses->n * sizeof(struct addr));
	return addresses->n <= HELLO_MAX_ADDRESSES;
}

static void put_hello(u8 **at, const struct domain_message *m)
{
	put_profile(at, &m->profile);
	put_bytes(at, &m->hello.sid, sizeof(struct addr));
	put(at, m->hello.mtu, 2);
	put(at, m->hello.addresses.n, 2);
	put_bytes(at, m->hello.addresses.raw, m->hello.addresses.n * sizeof(struct addr));
}

static bool get_status(struct reader *r, struct domain_message *m)
{
	get_profile(r, &m->profile);
	return true;
}

static void put_status(u8 **at, const struct domain_message *m)
{
	put_profile(at, &m->profile);
}

static bool get_handshake(struct reader *r, struct domain_message *m)
{
	get_profile(r, &m->profile);
	m->handshake.challenge = get(r, 8);
	m->handshake.answer = get(r, 8);
	return true;
}

static void put_handshake(u8 **at, const struct domain_message *m)
{
	put_profile(at, &m->profile);
	put(at, m->handshake.challenge, 8);
	put(at, m->handshake.answer, 8);
}

static bool get_request(struct reader *r, struct domain_message *m)
{
	m->update.from = get(r, 8);
	return true;
}

static void put_request(u8 **at, const struct domain_message *m)
{
	put(at, m->update.from, 8);
}

bool want_is_shared(const struct mrh_flow_key *key)
{
	return addr_is_multicast(&key->group) && !addr_is_link_group(&key->group) &&
	       !addr_is_reserved(&key->group) &&
	       (addr_is_any(&key->source) || addr_is_routable(&key->source));
}

bool claim_is_shared(const struct mrh_flow_key *key)
{
	if (addr_is_any(&key->group))
		return addr_is_any(&key->source);
	return want_is_shared(key) &&
	       (addr_is_any(&key->source) || addr_is_v4(&key->source) == addr_is_v4(&key->group));
}

static bool record_is_shared(const struct record *record)
{
	struct mrh_flow_key key = { .group = record->group };

	if (record->type < RECORD_IS_EXCLUDE || record->type > RECORD_BLOCK)
		return true;
	if (record->type == RECORD_TO_INCLUDE || record->type == RECORD_TO_EXCLUDE)
		return !record->sources.n && want_is_shared(&key);
	for (u32 i = 0; i < record->sources.n; i++) {
		key.source = source_list_at(&record->sources, i);
		if (!want_is_shared(&key))
			return false;
	}
	return true;
}

struct records update_records(const struct domain_message *m, int i)
{
	const struct record_block *block = &m->update.blocks[i];

	return (struct records){ block->raw, block->count, i == BLOCK_IPV4 ? AF_INET : AF_INET6 };
}

static bool get_block(struct reader *r, int family, struct record_block *block)
{
	struct records records;
	struct record record;
	int len = records_open(&records, family, r->at, r->left, block->count);

	if (len < 0)
		return false;
	block->len = len;
	block->raw = get_bytes(r, len);
	while (records_next(&records, &record))
		if (!record_is_shared(&record))
			return false;
	return true;
}

static bool get_claims(struct reader *r, struct record_block *block)
{
	block->raw = get_bytes(r, block->count * sizeof(struct claim_record));
	if (!block->raw)
		return false;
	block->len = block->count * sizeof(struct claim_record);
	for (u32 i = 0; i < block->count; i++) {
		struct mrh_flow_key key;

		memcpy(&key, block->raw + i * sizeof(struct claim_record), sizeof(key));
		if (!claim_is_shared(&key))
			return false;
	}
	return true;
}

static bool get_update(struct reader *r, struct domain_message *m)
{
	struct record_block *blocks = m->update.blocks;

	m->update.from = get(r, 8);
	m->update.to = get(r, 8);
	for (int i = 0; i < BLOCK_COUNT; i++)
		blocks[i].count = get(r, 2);
	return m->update.from <= m->update.to && m->update.to <= m->latest &&
	       get_block(r, AF_INET, &blocks[BLOCK_IPV4]) &&
	       get_block(r, AF_INET6, &blocks[BLOCK_IPV6]) && get_claims(r, &blocks[BLOCK_CLAIMS]);
}

static void put_update(u8 **at, const struct domain_message *m)
{
	const struct record_block *blocks = m->update.blocks;

	put(at, m->update.from, 8);
	put(at, m->update.to, 8);
	for (int i = 0; i < BLOCK_COUNT; i++)
		put(at, blocks[i].count, 2);
	for (int i = 0; i < BLOCK_COUNT; i++)
		put_bytes(at, blocks[i].raw, blocks[i].len);
}

static bool get_ping(struct reader *r, struct domain_message *m)
{
	m->ping.id = get(r, 4);
	m->ping.target = get(r, 2);
	return true;
}

static void put_ping(u8 **at, const struct domain_message *m)
{
	put(at, m->ping.id, 4);
	put(at, m->ping.target, 2);
}

static bool get_pong(struct reader *r, struct domain_message *m)
{
	struct pong *pong = &m->pong;

	pong->id = get(r, 4);
	pong->hop_limit = get(r, 1);
	pong->n_ways = get(r, 1);
	if (pong->n_ways > MRH_MAX_WAYS)
		return false;
	for (struct way *way = pong->ways; way < pong->ways + pong->n_ways; way++) {
		way->node = get(r, 2);
		way->adjacent = get(r, 2) & 1;
		get_copy(r, &way->gateway, sizeof(way->gateway));
		get_copy(r, way->iface, sizeof(way->iface));
		if (way->iface[sizeof(way->iface) - 1])
			return false;
	}
	return true;
}

static void put_pong(u8 **at, const struct domain_message *m)
{
	const struct pong *pong = &m->pong;

	put(at, pong->id, 4);
	put(at, pong->hop_limit, 1);
	put(at, pong->n_ways, 1);
	for (const struct way *way = pong->ways; way < pong->ways + pong->n_ways; way++) {
		put(at, way->node, 2);
		put(at, way->adjacent, 2);
		put_bytes(at, &way->gateway, sizeof(way->gateway));
		put_bytes(at, way->iface, sizeof(way->iface));
	}
}

static const struct {
	bool (*get)(struct reader *r, struct domain_message *m);
	void (*put)(u8 **at, const struct domain_message *m);
} bodies[] = {
	[DOMAIN_HELLO] = { get_hello, put_hello },
	[DOMAIN_STATUS] = { get_status, put_status },
	[DOMAIN_HANDSHAKE] = { get_handshake, put_handshake },
	[DOMAIN_REQUEST] = { get_request, put_request },
	[DOMAIN_UPDATE] = { get_update, put_update },
	[DOMAIN_PING] = { get_ping, put_ping },
	[DOMAIN_PONG] = { get_pong, put_pong },
};

static bool get_header(struct reader *r, struct domain_message *m)
{
	u8 version = get(r, 1);

	m->type = get(r, 1);
	m->flags = get(r, 1);
	get(r, 1);
	m->node = get(r, 2);
	m->hold = get(r, 2);
	m->epoch = get(r, 8);
	m->counter = get(r, 8);
	m->latest = get(r, 8);
	m->floor = get(r, 8);
	return version == DOMAIN_VERSION && m->type && m->type < ARRAY_SIZE(bodies) && m->node &&
	       m->hold && m->hold <= DOMAIN_MAX_HOLD && m->floor <= m->latest;
}

bool domain_message_parse(struct domain_message *m, const void *data, size_t len)
{
	struct reader r = { .at = data, .left = len };

	memset(m, 0, sizeof(*m));
	if (len > DOMAIN_MAX_MESSAGE || !get_header(&r, m) || !bodies[m->type].get(&r, m))
		return false;
	return !r.cut_off && r.left == (m->flags & DOMAIN_F_TAGGED ? KEY_TAG_LEN : 0);
}

size_t domain_message_build(const struct domain_message *m, u8 buf[DOMAIN_MAX_MESSAGE])
{
	u8 *at = buf;

	put(&at, DOMAIN_VERSION, 1);
	put(&at, m->type, 1);
	put(&at, m->flags, 1);
	put(&at, 0, 1);
	put(&at, m->node, 2);
	put(&at, m->hold, 2);
	put(&at, m->epoch, 8);
	put(&at, m->counter, 8);
	put(&at, m->latest, 8);
	put(&at, m->floor, 8);
	bodies[m->type].put(&at, m);
	return at - buf;
}
