// SPDX-License-Identifier: GPL-2.0
/* The copy of one peer's claims. */
#include "domain/domain.h"
#include "lib/hash.h"

struct claim {
	struct mrh_flow_key key;
	u32 rank;
	bool doubted;
	UT_hash_handle hh;
};

static void claim_report(struct peer *peer, const struct claim *claim, u32 rank)
{
	peer->domain->ops->claim(peer->domain, peer->id, &claim->key, rank);
}

static void claim_set(struct peer *peer, struct claim *claim, u32 rank)
{
	if (peer->reachable && claim->rank != rank)
		claim_report(peer, claim, rank);
	claim->rank = rank;
	claim->doubted = false;
	if (rank == DOMAIN_NO_CLAIM) {
		HASH_DEL(peer->claims, claim);
		free(claim);
	}
}

static bool claim_apply(struct peer *peer, const struct mrh_flow_key *key, u32 rank)
{
	struct claim *claim;

	HASH_FIND(hh, peer->claims, key, sizeof(*key), claim);
	if (!claim) {
		if (rank == DOMAIN_NO_CLAIM)
			return true;
		if (HASH_COUNT(peer->claims) >= peer->domain->limit)
			return false;
		claim = xzalloc(sizeof(*claim));
		claim->key = *key;
		claim->rank = DOMAIN_NO_CLAIM;
		HASH_ADD(hh, peer->claims, key, sizeof(claim->key), claim);
	}
	claim_set(peer, claim, rank);
	return true;
}

u32 claims_apply(struct peer *peer, const struct record_block *block)
{
	u32 refused = 0;

	for (u32 i = 0; i < block->count; i++) {
		struct claim_record record;

		memcpy(&record, block->raw + i * sizeof(record), sizeof(record));
		refused += !claim_apply(peer, &record.key, ntohl(record.rank));
	}
	return refused;
}

void claims_doubt(struct peer *peer)
{
	for (struct claim *claim = peer->claims; claim; claim = claim->hh.next)
		claim->doubted = true;
	peer->claims_doubted = true;
}

void claims_sweep(struct peer *peer)
{
	struct claim *claim, *next;

	if (!peer->claims_doubted)
		return;
	peer->claims_doubted = false;
	HASH_ITER(hh, peer->claims, claim, next)
		if (claim->doubted)
			claim_set(peer, claim, DOMAIN_NO_CLAIM);
}

void claims_report(struct peer *peer)
{
	for (const struct claim *claim = peer->claims; claim; claim = claim->hh.next)
		claim_report(peer, claim, peer->reachable ? claim->rank : DOMAIN_NO_CLAIM);
}

void claims_free(struct peer *peer)
{
	struct claim *claim = peer->claims;

	HASH_CLEAR(hh, peer->claims);
	for (struct claim *next; claim; claim = next) {
		next = claim->hh.next;
		free(claim);
	}
}
