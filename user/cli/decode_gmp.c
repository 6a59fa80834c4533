// SPDX-License-Identifier: GPL-2.0
/* IGMP and MLD in a capture. */
#include "cli/decode.h"
#include "membership/wire.h"

static void put_sources(json_t *out, const struct source_list *list)
{
	json_t *sources = put_child(out, "sources", json_array());

	for (u32 i = 0; i < list->n; i++) {
		struct addr source = source_list_at(list, i);

		json_array_append_new(sources, json_string(addr_str(&source)));
	}
}

static void decode_records(json_t *list, struct records records)
{
	struct record record;

	while (records_next(&records, &record)) {
		json_t *out = append_object(list);

		put_string(out, "type", record_type_name(record.type));
		put_addr(out, "group", &record.group);
		put_sources(out, &record.sources);
	}
}

static void decode_message(json_t *out, const struct gmp_message *m)
{
	if (m->kind == GMP_LEAVE)
		put_string(out, "type", m->family == AF_INET ? "leave" : "done");
	else
		put_string(out, "type", m->kind == GMP_QUERY ? "query" : "report");
	put_number(out, "version", gmp_version(m->family, m->level));
	if (m->kind == GMP_REPORT && m->level == GMP_CURRENT) {
		decode_records(put_child(out, "records", json_array()), m->records);
		return;
	}
	put(out, "group", wire_addr(m->family, &m->group));
	if (m->kind != GMP_QUERY || m->level == GMP_NO_LEAVE)
		return;
	put_number(out, "max_response_ms", m->max_response_ms);
	if (m->level != GMP_CURRENT)
		return;
	put(out, "suppress", json_boolean(m->suppress));
	put_number(out, "robustness", m->robustness);
	put_number(out, "interval_s", m->interval_s);
	put_sources(out, &m->sources);
}

bool decode_gmp(json_t *out, const u8 *packet, size_t len)
{
	struct gmp_message message;
	enum gmp_verdict verdict = gmp_parse(packet, len, &message);
	json_t *fields;

	if (verdict == GMP_OTHER)
		return false;
	fields = put_child(out, message.family == AF_INET ? "igmp" : "mld", json_object());
	if (verdict == GMP_OK || verdict == GMP_BAD_CHECKSUM)
		decode_message(fields, &message);
	if (verdict != GMP_OK)
		put_string(out, "error", gmp_verdict_name(verdict));
	return true;
}
