// SPDX-License-Identifier: GPL-2.0
#include "domain/advert.h"
#include "lib/hash.h"

struct advert_name {
	struct mrh_flow_key key;
	bool claim;
};

#define NAME_LEN (offsetof(struct advert_name, claim) + sizeof(bool))

struct advert_entry {
	struct advert_name name;
	u32 slot;
	u32 value; /* a want's mode, or a claim's rank plus one: 0 once withdrawn */
	UT_hash_handle hh;
};

static u32 withdrawn_limit(const struct advert *advert)
{
	return max(ADVERT_MIN_WITHDRAWN, advert->live / 2);
}

/* Closes the log's gaps, and forgets the oldest withdrawals but for @keep. */
static void advert_compact(struct advert *advert, u32 keep)
{
	u32 n = 0;

	vec_for_each(slot, &advert->log) {
		struct advert_entry *entry = slot->entry;

		if (!entry)
			continue;
		if (!entry->value && advert->withdrawn > keep) {
			advert->floor = slot->version;
			advert->withdrawn--;
			HASH_DEL(advert->entries, entry);
			free(entry);
			continue;
		}
		entry->slot = n;
		advert->log.at[n++] = *slot;
	}
	advert->log.n = n;
}

static void advert_set(struct advert *advert, struct advert_name name, u32 value)
{
	struct advert_entry *entry;

	HASH_FIND(hh, advert->entries, &name, NAME_LEN, entry);
	if ((entry ? entry->value : 0) == value)
		return;
	if (entry) {
		advert->log.at[entry->slot].entry = NULL;
		--*(entry->value ? &advert->live : &advert->withdrawn);
	} else {
		entry = xzalloc(sizeof(*entry));
		entry->name = name;
		HASH_ADD(hh, advert->entries, name, NAME_LEN, entry);
	}
	entry->value = value;
	entry->slot = advert->log.n;
	++*(value ? &advert->live : &advert->withdrawn);
	*vec_push(&advert->log) = (struct advert_slot){ ++advert->latest, entry };

	if (advert->withdrawn > withdrawn_limit(advert))
		advert_compact(advert, withdrawn_limit(advert) / 2);
	else if (advert->log.n > 2 * (advert->live + advert->withdrawn))
		advert_compact(advert, advert->withdrawn);
}

static void advert_want(struct advert *advert, const struct mrh_flow_key *key, enum want_mode mode)
{
	if (want_is_shared(key))
		advert_set(advert, (struct advert_name){ *key, false }, mode);
}

void advert_claim(struct advert *advert, const struct mrh_flow_key *key, u32 rank)
{
	if (claim_is_shared(key))
		advert_set(advert, (struct advert_name){ *key, true }, rank + 1);
}

static bool has_port(const struct wants *wants, enum want_mode mode)
{
	vec_for_each(want, wants)
		if (want->kind == TARGET_PORT && want->mode == mode)
			return true;
	return false;
}

/* A source is left out only if every port that wants the group leaves it out. */
static enum want_mode source_mode(const struct flow *flow, bool any_source)
{
	struct wants effective = {};
	bool taken;

	if (has_port(&flow->wants, WANT_INCLUDE))
		return WANT_INCLUDE;
	if (!any_source || !has_port(&flow->wants, WANT_EXCLUDE))
		return WANT_NONE;
	flow_effective_wants(flow, &effective);
	taken = has_port(&effective, WANT_INCLUDE);
	vec_free(&effective);
	return taken ? WANT_NONE : WANT_EXCLUDE;
}

/*
 * New words on sources come first and withdrawals last, so that a peer that has only a part of the
 * change never drops a source that is wanted both before and after.
 */
void advert_review(struct advert *advert, const struct flows *flows, const struct addr *group)
{
	const struct flow *head = flows_find(flows, &addr_any, group), *flow;
	bool any_source;

	if (!head)
		return;
	any_source = has_port(&head->wants, WANT_INCLUDE);
	for (flow = head->sources; flow; flow = flow->next) {
		enum want_mode mode = source_mode(flow, any_source);

		if (mode != WANT_NONE)
			advert_want(advert, &flow->key, mode);
	}
	advert_want(advert, &head->key, any_source ? WANT_INCLUDE : WANT_NONE);
	for (flow = head->sources; flow; flow = flow->next)
		if (source_mode(flow, any_source) == WANT_NONE)
			advert_want(advert, &flow->key, WANT_NONE);
}

static u32 first_slot_after(const struct advert *advert, u64 version)
{
	u32 low = 0, high = advert->log.n;

	while (low < high) {
		u32 middle = low + (high - low) / 2;

		if (advert->log.at[middle].version <= version)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* Sources share the record of the entry before, @last, where they can. */
static bool put_want(struct record_writer *w, const struct advert_entry *entry,
		     const struct advert_entry *last)
{
	static const u8 source_types[] = {
		[WANT_NONE] = RECORD_BLOCK,
		[WANT_INCLUDE] = RECORD_ALLOW,
		[WANT_EXCLUDE] = RECORD_IS_EXCLUDE,
	};
	const struct mrh_flow_key *key = &entry->name.key;

	if (addr_is_any(&key->source))
		return record_begin(w, entry->value ? RECORD_TO_EXCLUDE : RECORD_TO_INCLUDE,
				    &key->group);
	if (last && !last->name.claim && last->value == entry->value &&
	    !addr_is_any(&last->name.key.source) && addr_equal(&last->name.key.group, &key->group))
		return record_add_source(w, &key->source);
	return record_put(w, source_types[entry->value], &key->group, &key->source, 1);
}

static bool put_claim(struct record_writer *w, const struct advert_entry *entry)
{
	struct claim_record record = { entry->name.key, htonl(entry->value - 1) };

	if (w->room - w->len < sizeof(record))
		return false;
	memcpy(w->buf + w->len, &record, sizeof(record));
	w->len += sizeof(record);
	w->count++;
	return true;
}

/* The blocks share the room of one message. */
static bool put_entry(struct record_writer *writers, const struct advert_entry *entry,
		      const struct advert_entry *last)
{
	int wants = addr_is_v4(&entry->name.key.group) ? BLOCK_IPV4 : BLOCK_IPV6;
	struct record_writer *w = &writers[entry->name.claim ? BLOCK_CLAIMS : wants];

	w->room = DOMAIN_MAX_RECORDS + w->len;
	for (int i = 0; i < BLOCK_COUNT; i++)
		w->room -= writers[i].len;
	return entry->name.claim ? put_claim(w, entry) : put_want(w, entry, last);
}

void advert_fill(const struct advert *advert, u64 from, struct advert_page *page,
		 struct domain_message *m)
{
	struct record_writer writers[BLOCK_COUNT] = {};
	const struct advert_entry *last = NULL;

	for (int i = 0; i < BLOCK_COUNT; i++)
		writers[i].buf = page->blocks[i];
	m->type = DOMAIN_UPDATE;
	m->update.from = from;
	m->update.to = advert->latest;
	for (u32 i = first_slot_after(advert, from); i < advert->log.n; i++) {
		const struct advert_slot *slot = &advert->log.at[i];

		if (!slot->entry)
			continue;
		if (!put_entry(writers, slot->entry, last)) {
			m->update.to = slot->version - 1;
			break;
		}
		last = slot->entry;
	}
	for (int i = 0; i < BLOCK_COUNT; i++)
		m->update.blocks[i] =
			(struct record_block){ writers[i].buf, writers[i].count, writers[i].len };
}

void advert_restart(struct advert *advert)
{
	vec_for_each(slot, &advert->log) {
		struct advert_entry *entry = slot->entry;

		if (entry && entry->value && !entry->name.claim) {
			entry->value = 0;
			advert->live--;
			advert->withdrawn++;
		}
	}
	advert_compact(advert, 0);
}

void advert_free(struct advert *advert)
{
	HASH_CLEAR(hh, advert->entries);
	vec_for_each(slot, &advert->log)
		free(slot->entry);
	vec_free(&advert->log);
	*advert = (struct advert){};
}
