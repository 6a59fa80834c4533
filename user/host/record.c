// SPDX-License-Identifier: GPL-2.0
#include "host/native.h"
#include "host/record.h"
#include "host/sockets.h"

static const char *const kind_names[SURVIVOR_KINDS] = { "early", "restored", "orphan" };

static int cookie_cmp(const void *a, const void *b)
{
	return cmp_int(*(const u64 *)a, *(const u64 *)b);
}

void cookies_sort(struct cookies *cookies)
{
	vec_sort(cookies, cookie_cmp);
}

bool cookies_have(const struct cookies *cookies, u64 cookie)
{
	return vec_search(cookies, &cookie, cookie_cmp);
}

static json_t *cookies_pack(const struct cookies *cookies)
{
	json_t *list = json_array();

	vec_for_each(cookie, cookies)
		json_array_append_new(list, json_integer(*cookie));
	return list;
}

static void cookies_unpack(struct cookies *cookies, const json_t *list)
{
	for (size_t i = 0; i < min(json_array_size(list), SOCKETS_MAX); i++)
		*vec_push(cookies) = json_integer_value(json_array_get(list, i));
	cookies_sort(cookies);
}

static json_t *survivor_pack(const struct survivor *survivor)
{
	const struct join *join = &survivor->join;
	json_t *sources = json_array();

	vec_for_each(source, &join->sources)
		json_array_append_new(sources, json_pack("[sii]", addr_str(&source->addr),
							 source->included, source->excluded));
	return json_pack("{ss ss si si si si so}", "kind", kind_names[survivor->kind], "group",
			 addr_str(&join->key.group), "ifindex", join->key.ifindex, "users",
			 join->users, "uncounted", survivor->uncounted, "clue", survivor->clue,
			 "sources", sources);
}

static void sources_unpack(struct join *join, const json_t *list)
{
	for (size_t i = 0; i < min(json_array_size(list), JOINS_MAX_LINES); i++) {
		struct join_source source;
		const char *addr;

		if (!json_unpack(json_array_get(list, i), "[sii]", &addr, &source.included,
				 &source.excluded) &&
		    addr_parse(addr, &source.addr))
			*vec_push(&join->sources) = source;
	}
}

static void survivor_unpack(struct host_record *record, json_t *item)
{
	struct survivor survivor = {};
	struct join *join = &survivor.join;
	const char *kind, *group;
	json_t *sources;
	u32 clue;

	if (json_unpack(item, "{ss ss si si si si so}", "kind", &kind, "group", &group, "ifindex",
			&join->key.ifindex, "users", &join->users, "uncounted", &survivor.uncounted,
			"clue", &clue, "sources", &sources) ||
	    !addr_parse(group, &join->key.group) || !addr_is_multicast(&join->key.group))
		return;
	while (strcmp(kind, kind_names[survivor.kind]) != 0)
		if (++survivor.kind == SURVIVOR_KINDS)
			return;
	survivor.clue = min(clue, OWNERS_ANY);
	sources_unpack(join, sources);
	*vec_push(&record->survivors) = survivor;
}

void record_load(struct host_record *record, struct nl *nl)
{
	json_t *all = record_file_load(nl), *groups = json_object_get(all, "groups");

	*record = (struct host_record){
		.ifindex = json_integer_value(json_object_get(all, "ifindex")),
		.deleted = json_is_true(json_object_get(all, "deleted")),
		.partial = json_is_true(json_object_get(all, "partial")),
	};
	for (size_t i = 0; i < min(json_array_size(groups), RECORD_MAX_GROUPS); i++)
		survivor_unpack(record, json_array_get(groups, i));
	cookies_unpack(&record->elders, json_object_get(all, "elders"));
	cookies_unpack(&record->sockets, json_object_get(all, "sockets"));
	json_decref(all);
}

static json_t *record_pack(const struct host_record *record)
{
	json_t *groups = json_array();

	vec_for_each(survivor, &record->survivors)
		json_array_append_new(groups, survivor_pack(survivor));
	return json_pack("{si sb sb so so so}", "ifindex", record->ifindex, "deleted",
			 record->deleted, "partial", record->partial, "groups", groups, "elders",
			 cookies_pack(&record->elders), "sockets", cookies_pack(&record->sockets));
}

void record_save(struct host_record *record, struct nl *nl)
{
	json_t *all = record->survivors.n ? record_pack(record) : NULL;

	if (!json_equal(all, record->saved))
		record_file_save(nl, all);
	json_decref(record->saved);
	record->saved = all;
}

void survivor_free(struct survivor *survivor)
{
	standins_close(&survivor->standins);
	native_close(survivor->native);
	vec_free(&survivor->join.sources);
	vec_free(&survivor->filter.sources);
}

void record_free(struct host_record *record)
{
	vec_for_each(survivor, &record->survivors)
		survivor_free(survivor);
	vec_free(&record->survivors);
	vec_free(&record->elders);
	vec_free(&record->sockets);
	json_decref(record->saved);
}
