// SPDX-License-Identifier: GPL-2.0
#include "pim/build.h"

#define PACKED_HEADER_LEN 8
#define METRIC_LEN 8
#define COUNT_LEN 4

void pim_begin(struct pim_buffer *b, enum pim_type type, u8 flags)
{
	b->len = 0;
	pim_put(b, PIM_VERSION << 28 | type << 24 | flags << 16, PIM_HEADER_LEN);
}

void pim_put(struct pim_buffer *b, u32 value, u32 len)
{
	while (len--)
		b->data[b->len++] = value >> 8 * len;
}

void pim_put_bytes(struct pim_buffer *b, const void *data, u32 len)
{
	memcpy(b->data + b->len, data, len);
	b->len += len;
}

void pim_put_unicast(struct pim_buffer *b, const struct addr *addr)
{
	int family = addr_family(addr);

	pim_put(b, pim_wire_family(family) << 8, 2);
	pim_put_bytes(b, addr_raw(addr), family_len(family));
}

void pim_put_masked(struct pim_buffer *b, const struct addr *addr, u8 flags)
{
	int family = addr_family(addr);

	pim_put(b, pim_wire_family(family) << 24 | flags << 8 | 8 * family_len(family), 4);
	pim_put_bytes(b, addr_raw(addr), family_len(family));
}

void pim_bump(struct pim_buffer *b, u32 offset)
{
	if (!++b->data[offset + 1])
		b->data[offset]++;
}

void pim_finish(struct pim_buffer *b, const struct addr *from, const struct addr *to)
{
	u32 len = (b->data[0] & 0xf) == PIM_REGISTER ? PIM_REGISTER_LEN : b->len;
	u16 sum;

	memset(b->data + 2, 0, sizeof(sum));
	sum = htons(pim_checksum(from, to, b->data, len));
	memcpy(b->data + 2, &sum, sizeof(sum));
}

/* 0 for two records that may share an Aggregated Assert Record. */
static int aggregate_order(const struct pim_assert *a, const struct pim_assert *b)
{
	return cmp_int(a->rpt, b->rpt)			     ?:
		       cmp_int(a->preference, b->preference) ?:
		       cmp_int(a->metric, b->metric)	     ?:
		       (a->rpt ? 0 : addr_cmp(&a->source, &b->source));
}

int pim_assert_order(const void *left, const void *right)
{
	const struct pim_assert *a = left, *b = right;

	return aggregate_order(a, b)		      ?:
		       addr_cmp(&a->group, &b->group) ?:
							addr_cmp(&a->source, &b->source);
}

static bool opens_aggregate(const struct pim_assert *r, u32 i)
{
	return !i || aggregate_order(&r[i - 1], &r[i]);
}

static bool opens_group(const struct pim_assert *r, u32 i)
{
	return opens_aggregate(r, i) || !r[i].rpt || !addr_equal(&r[i - 1].group, &r[i].group);
}

/* A Group Record whose one source is zero lists none. */
static bool opens_bare_group(const struct pim_assert *r, u32 i)
{
	return opens_group(r, i) && pim_addr_is_zero(&r[i].source);
}

/* What record @i adds to an Aggregated PackedAssert of those before it. */
static u32 aggregated_len(const struct pim_assert *r, u32 i)
{
	int family = addr_family(&r->group);
	u32 unicast = pim_unicast_len(family), len = 0;

	if (opens_aggregate(r, i))
		len = METRIC_LEN + COUNT_LEN + (r[i].rpt ? 0 : unicast);
	if (!r[i].rpt)
		return len + pim_masked_len(family);
	if (!opens_group(r, i))
		return opens_bare_group(r, i - 1) ? 2 * unicast : unicast;
	return len + pim_masked_len(family) + COUNT_LEN + (opens_bare_group(r, i) ? 0 : unicast);
}

static void put_metric(struct pim_buffer *b, const struct pim_assert *record)
{
	pim_put(b, (record->rpt ? PIM_ASSERT_RPT : 0) | record->preference, 4);
	pim_put(b, record->metric, 4);
}

static u32 put_count(struct pim_buffer *b)
{
	pim_put(b, 0, COUNT_LEN);
	return b->len - COUNT_LEN;
}

static void put_aggregated(struct pim_buffer *b, const struct pim_assert *r, u32 n)
{
	u32 groups = 0, sources = 0;

	for (u32 i = 0; i < n; i++) {
		if (opens_aggregate(r, i)) {
			put_metric(b, &r[i]);
			if (!r[i].rpt)
				pim_put_unicast(b, &r[i].source);
			groups = put_count(b);
		}
		if (opens_group(r, i)) {
			pim_bump(b, groups);
			pim_put_masked(b, &r[i].group, 0);
			if (!r[i].rpt)
				continue;
			sources = put_count(b);
		}
		if (opens_bare_group(r, i) && (i + 1 == n || opens_group(r, i + 1)))
			continue;
		pim_bump(b, sources);
		pim_put_unicast(b, &r[i].source);
	}
}

static void put_records(struct pim_buffer *b, const struct pim_assert *records, u32 n)
{
	for (u32 i = 0; i < n; i++) {
		pim_put_masked(b, &records[i].group, 0);
		pim_put_unicast(b, &records[i].source);
		put_metric(b, &records[i]);
	}
}

u32 pim_pack(struct pim_buffer *b, const struct pim_assert *records, u32 n, u32 room,
	     enum pim_assert_form *form)
{
	u32 record_len = pim_record_len(addr_family(&records->group));
	u32 left = room > PACKED_HEADER_LEN ? room - PACKED_HEADER_LEN : 0;
	u32 simple = min(n, left / record_len), aggregated = 0, len = 0;

	while (aggregated < n && len + aggregated_len(records, aggregated) <= left)
		len += aggregated_len(records, aggregated++);
	if (max(simple, aggregated) <= 1) {
		*form = PIM_ASSERT_PLAIN;
		pim_begin(b, PIM_ASSERT, 0);
		put_records(b, records, 1);
		return 1;
	}
	if (aggregated > simple || (aggregated == simple && len < simple * record_len)) {
		*form = PIM_ASSERT_AGGREGATED;
		pim_begin(b, PIM_ASSERT, PIM_FLAG_PACKED | PIM_FLAG_AGGREGATED);
		pim_put(b, 0, 4);
		put_aggregated(b, records, aggregated);
		return aggregated;
	}
	*form = PIM_ASSERT_SIMPLE;
	pim_begin(b, PIM_ASSERT, PIM_FLAG_PACKED);
	pim_put(b, 0, 4);
	put_records(b, records, simple);
	return simple;
}
