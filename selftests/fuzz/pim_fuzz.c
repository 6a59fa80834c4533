// SPDX-License-Identifier: GPL-2.0
/* A byte that picks the family, and a PIM message, whose checksum is then put right. */
#include "fuzz.h"
#include "membership/bytes.h"
#include "pim/wire.h"

static void check_group(const struct pim_message *m, const struct addr *group)
{
	must(addr_family(group) == m->family && addr_is_multicast(group));
}

static void check_message(const struct pim_message *m, size_t len)
{
	must(m->complete && m->asserts.n + m->joins.n + m->rps.n <= len / 6);
	vec_for_each(record, &m->asserts) {
		if (record->bad)
			continue;
		check_group(m, &record->group);
		must(addr_family(&record->source) == m->family);
	}
	vec_for_each(join, &m->joins)
		if (!join->bad)
			check_group(m, &join->group.addr);
	vec_for_each(range, &m->ranges)
		must(range->first + range->n <= m->rps.n);
	if (m->type == PIM_REGISTER)
		check_group(m, &m->reg.key.group);
}

int LLVMFuzzerTestOneInput(const u8 *data, size_t size)
{
	struct pim_message message;
	struct addr from, to;
	u8 *copy;

	if (!size--)
		return 0;
	addr_parse(data[0] & 1 ? "fe80::7" : "192.0.2.7", &from);
	addr_parse(data[0] & 1 ? "ff02::d" : "224.0.0.13", &to);
	copy = xmemdup(data + 1, size);
	if (size >= PIM_HEADER_LEN) {
		field16_set(copy + 2, 0);
		field16_set(copy + 2, pim_checksum(&from, &to, copy, size));
	}
	if (pim_parse(&from, &to, copy, size, &message) == PIM_OK)
		check_message(&message, size);
	pim_message_free(&message);
	free(copy);
	return 0;
}
