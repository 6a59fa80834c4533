// SPDX-License-Identifier: GPL-2.0
#include <ctype.h>
#include <stdio.h>

#include <mrh/bitstring.h>

#include "lib/nodeset.h"

static int id_cmp(const void *a, const void *b)
{
	return cmp_int(*(const u16 *)a, *(const u16 *)b);
}

void nodeset_sort(struct nodeset *set)
{
	u32 n = 0;

	vec_sort(set, id_cmp);
	vec_for_each(id, set)
		if (!n || set->at[n - 1] != *id)
			set->at[n++] = *id;
	set->n = n;
}

const u16 *nodeset_find(const struct nodeset *set, u16 id)
{
	return vec_search(set, &id, id_cmp);
}

u16 node_id_scan(const char **text)
{
	u32 id = 0;

	for (; isdigit((u8) * *text) && id <= MRH_MAX_ID; ++*text)
		id = id * 10 + **text - '0';
	return id <= MRH_MAX_ID ? id : 0;
}

int nodeset_parse(struct nodeset *set, const char *text, struct error *err)
{
	const char *p = text;

	do {
		u32 first = node_id_scan(&p), last = first;

		if (*p == '-') {
			p++;
			last = node_id_scan(&p);
		}
		if (!first || last < first || (*p && *p != ',') ||
		    set->n + last - first >= MRH_MAX_ID) {
			vec_free(set);
			return error_set(
				err,
				"\"%.60s\" is no list of node ids; write ids from 1 to %d as in 2,3,7-9",
				text, MRH_MAX_ID);
		}
		while (first <= last)
			*vec_push(set) = first++;
	} while (*p++);
	nodeset_sort(set);
	return 0;
}

char *nodeset_format(const struct nodeset *set)
{
	char *text = xzalloc(set->n * sizeof("65535") + 1), *p = text;

	for (u32 i = 0, last; i < set->n; i = last + 1) {
		for (last = i; last + 1 < set->n && set->at[last + 1] == set->at[last] + 1;)
			last++;
		if (last < i + 2)
			last = i;
		p += sprintf(p, "%s%u", i ? "," : "", set->at[i]);
		if (last > i)
			p += sprintf(p, "-%u", set->at[last]);
	}
	return text;
}
