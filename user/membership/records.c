// SPDX-License-Identifier: GPL-2.0
#include "membership/bytes.h"
#include "membership/records.h"

static size_t record_len(int family, const u8 *at)
{
	return record_size(family, field16(at + 2)) + at[1] * 4;
}

/* All zeros would read as "any source" in the flow table. */
bool source_is_sound(int family, const struct addr *source)
{
	return addr_family(source) == family && !addr_is_multicast(source) && !addr_is_any(source);
}

static bool record_is_sound(const struct record *record)
{
	int family = record->sources.family;

	if (record->type < RECORD_IS_INCLUDE || record->type > RECORD_BLOCK)
		return true;
	if (addr_family(&record->group) != family || !addr_is_multicast(&record->group))
		return false;
	for (u32 i = 0; i < record->sources.n; i++) {
		struct addr source = source_list_at(&record->sources, i);

		if (!source_is_sound(family, &source))
			return false;
	}
	return true;
}

int records_open(struct records *records, int family, const void *data, size_t len, u32 count)
{
	struct records cursor = { .at = data, .left = count, .family = family };
	struct record record;
	size_t used = 0;

	*records = (struct records){ .family = family };
	while (cursor.left) {
		if (len - used < 4 || len - used < record_len(family, cursor.at))
			return -EMSGSIZE;
		used += record_len(family, cursor.at);
		records_next(&cursor, &record);
		if (!record_is_sound(&record))
			return -EINVAL;
	}
	records->at = data;
	records->left = count;
	return used;
}

bool records_next(struct records *records, struct record *record)
{
	const u8 *at = records->at;

	if (!records->left)
		return false;
	record->type = at[0];
	record->group = addr_from_raw(records->family, at + 4);
	record->sources = (struct source_list){
		.raw = at + record_size(records->family, 0),
		.n = field16(at + 2),
		.family = records->family,
	};
	records->at += record_len(records->family, at);
	records->left--;
	return true;
}

const char *record_type_name(u8 type)
{
	static const char *const names[] = {
		"unknown", "is_include", "is_exclude", "to_include", "to_exclude", "allow", "block",
	};

	return names[type < ARRAY_SIZE(names) ? type : 0];
}

static void put_addr(struct record_writer *w, const struct addr *addr)
{
	size_t size = family_len(addr_family(addr));

	memcpy(w->buf + w->len, addr_raw(addr), size);
	w->len += size;
}

bool record_begin(struct record_writer *w, u8 type, const struct addr *group)
{
	if (w->room - w->len < record_size(addr_family(group), 0) || w->count == UINT16_MAX)
		return false;
	w->last = w->len;
	w->count++;
	memcpy(w->buf + w->len, (u8[4]){ type }, 4);
	w->len += 4;
	put_addr(w, group);
	return true;
}

bool record_add_source(struct record_writer *w, const struct addr *source)
{
	u8 *count = w->buf + w->last + 2;

	if (w->room - w->len < family_len(addr_family(source)) || field16(count) == UINT16_MAX)
		return false;
	field16_set(count, field16(count) + 1);
	put_addr(w, source);
	return true;
}

bool record_put(struct record_writer *w, u8 type, const struct addr *group,
		const struct addr *sources, u32 n)
{
	if (n > UINT16_MAX || w->room - w->len < record_size(addr_family(group), n) ||
	    !record_begin(w, type, group))
		return false;
	for (u32 i = 0; i < n; i++)
		record_add_source(w, &sources[i]);
	return true;
}
