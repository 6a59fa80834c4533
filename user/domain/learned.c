// SPDX-License-Identifier: GPL-2.0
#include "domain/learned.h"

static bool learned_has(const struct learned *learned, const struct flow *flow)
{
	if (!flow)
		return false;
	vec_for_each(want, &flow->wants)
		if (want->id == learned->node && want->owner == OWNER_DOMAIN &&
		    want->kind == TARGET_NODE)
			return true;
	return false;
}

static bool learned_set(struct learned *learned, const struct mrh_flow_key *key,
			enum want_mode mode, u32 limit)
{
	struct want want = { learned->node, TARGET_NODE, OWNER_DOMAIN, mode };
	const struct flow *flow = flows_find(learned->flows, &key->source, &key->group);
	bool had = learned_has(learned, flow), has = mode != WANT_NONE;

	if (!had && !has)
		return true;
	if (!had && learned->count >= limit)
		return false;
	if (!flow && HASH_COUNT(learned->flows->table) >= LEARNED_MAX_TABLE)
		return false;
	if (flows_want(learned->flows, &key->source, &key->group, want))
		return false;
	learned->count += has - had;
	if (has && learned->doubted)
		*vec_push(&learned->confirmed) = *key;
	return true;
}

/* Returns the number of wants refused. */
static u32 apply_record(struct learned *learned, const struct record *record, u32 limit)
{
	struct mrh_flow_key key = { .group = record->group };
	enum want_mode mode;
	u32 refused = 0;

	switch (record->type) {
	case RECORD_TO_EXCLUDE:
		return !learned_set(learned, &key, WANT_INCLUDE, limit);
	case RECORD_TO_INCLUDE:
		return !learned_set(learned, &key, WANT_NONE, limit);
	case RECORD_ALLOW:
		mode = WANT_INCLUDE;
		break;
	case RECORD_IS_EXCLUDE:
		mode = WANT_EXCLUDE;
		break;
	case RECORD_BLOCK:
		mode = WANT_NONE;
		break;
	default:
		return 0;
	}
	for (u32 i = 0; i < record->sources.n; i++) {
		key.source = source_list_at(&record->sources, i);
		refused += !learned_set(learned, &key, mode, limit);
	}
	return refused;
}

u32 learned_apply(struct learned *learned, struct records records, u32 limit)
{
	struct record record;
	u32 refused = 0;

	while (records_next(&records, &record))
		refused += apply_record(learned, &record, limit);
	/* A peer that never finishes must not make the list grow without end. */
	if (learned->confirmed.n > 2 * limit)
		learned_sweep(learned);
	return refused;
}

void learned_doubt(struct learned *learned)
{
	vec_free(&learned->confirmed);
	learned->doubted = learned->count;
}

static int key_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct mrh_flow_key));
}

void learned_sweep(struct learned *learned)
{
	struct flow *flow, *next;

	if (!learned->doubted)
		return;
	learned->doubted = false;
	vec_sort(&learned->confirmed, key_cmp);
	HASH_ITER(hh, learned->flows->table, flow, next)
		if (learned_has(learned, flow) &&
		    !vec_search(&learned->confirmed, &flow->key, key_cmp))
			learned_set(learned, &flow->key, WANT_NONE, 0);
	vec_free(&learned->confirmed);
}

void learned_clear(struct learned *learned)
{
	learned_doubt(learned);
	learned_sweep(learned);
}
