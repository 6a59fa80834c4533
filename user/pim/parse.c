// SPDX-License-Identifier: GPL-2.0
#include "lib/checksum.h"
#include "pim/wire.h"

/* After a fault it reads zeros, so that only loops have to look at it. */
struct reader {
	const u8 *at;
	size_t left;
	int family;
	enum pim_fault fault;
	bool bad_address; /* does not keep the rest from being read */
	bool in_list;	  /* of records that each stand alone */
};

const char *const pim_assert_form_names[] = { "plain", "simple", "aggregated" };

static void fail(struct reader *r, enum pim_fault fault)
{
	if (!r->fault)
		r->fault = fault;
	r->left = 0;
}

static const u8 *take(struct reader *r, size_t len)
{
	static const u8 zeros[sizeof(struct ipv6hdr)];

	if (len > r->left) {
		fail(r, PIM_TRUNCATED);
		return zeros;
	}
	r->at += len;
	r->left -= len;
	return r->at - len;
}

static u32 number(struct reader *r, size_t len)
{
	const u8 *bytes = take(r, len);
	u32 value = 0;

	while (len--)
		value = value << 8 | *bytes++;
	return value;
}

static void read_encoding(struct reader *r)
{
	if (number(r, 2) != (u32)pim_wire_family(r->family) << 8)
		fail(r, PIM_BAD_FAMILY);
}

static struct addr read_address(struct reader *r)
{
	struct addr addr = addr_from_raw(r->family, take(r, family_len(r->family)));

	/* An IPv4-mapped address would pass for one of the other family. */
	if (addr_family(&addr) != r->family && r->in_list)
		r->bad_address = true;
	else if (addr_family(&addr) != r->family)
		fail(r, PIM_BAD_FAMILY);
	return addr;
}

/* Whether an address since the last call was bad. That then no longer voids the message. */
static bool take_blame(struct reader *r)
{
	bool bad = r->bad_address;

	r->bad_address = false;
	return bad;
}

static struct addr read_unicast(struct reader *r)
{
	struct addr addr;

	read_encoding(r);
	addr = read_address(r);
	r->bad_address |= addr_is_multicast(&addr);
	return addr;
}

/* The Encoded-Group and Encoded-Source formats have one layout. */
static struct pim_group read_masked(struct reader *r, bool multicast)
{
	struct pim_group masked;

	read_encoding(r);
	masked.flags = number(r, 1);
	masked.mask_len = number(r, 1);
	masked.addr = read_address(r);
	r->bad_address |= addr_is_multicast(&masked.addr) != multicast ||
			  masked.mask_len > 8 * family_len(r->family);
	return masked;
}

static struct addr read_one_group(struct reader *r)
{
	struct pim_group group = read_masked(r, true);

	r->bad_address |= group.mask_len != 8 * family_len(r->family);
	return group.addr;
}

static void read_addresses(struct reader *r, struct pim_message *m)
{
	while (r->left) {
		/* FRR lists IPv6 addresses in its IPv4 Hellos. */
		r->family = r->at[0] == pim_wire_family(AF_INET) ? AF_INET : AF_INET6;
		*vec_push(&m->addresses) = read_unicast(r);
	}
}

static void read_option(struct reader *r, u16 type, struct pim_message *m)
{
	struct pim_hello *hello = &m->hello;

	switch (type) {
	case PIM_OPTION_HOLDTIME:
		hello->has_holdtime = true;
		hello->holdtime = number(r, 2);
		break;
	case PIM_OPTION_PRUNE_DELAY:
		hello->has_prune_delay = true;
		hello->propagation_delay = number(r, 2);
		hello->tracking = hello->propagation_delay >> 15;
		hello->propagation_delay &= 0x7fff;
		hello->override = number(r, 2);
		break;
	case PIM_OPTION_DR_PRIORITY:
		hello->has_priority = true;
		hello->priority = number(r, 4);
		break;
	case PIM_OPTION_GENERATION:
		hello->has_generation = true;
		hello->generation = number(r, 4);
		break;
	case PIM_OPTION_ADDRESSES:
		read_addresses(r, m);
		break;
	case PIM_OPTION_PACKING:
		hello->packing = true;
		break;
	default:
		r->left = 0;
	}
}

static void read_hello(struct reader *r, struct pim_message *m)
{
	while (r->left) {
		u16 type = number(r, 2);
		struct reader value = { .left = number(r, 2) };

		value.at = take(r, value.left);
		if (r->fault)
			return;
		*vec_push(&m->options) = type;
		read_option(&value, type, m);
		r->bad_address |= value.bad_address;
		if (value.fault || value.left)
			fail(r, value.fault == PIM_BAD_FAMILY ? PIM_BAD_FAMILY : PIM_BAD_COUNT);
	}
}

static void read_register(struct reader *r, struct pim_message *m)
{
	bool v4 = r->family == AF_INET;
	u32 flags = number(r, 4), len;
	struct pim_register *reg = &m->reg;

	reg->border = flags & PIM_REGISTER_BORDER;
	reg->null = flags & PIM_REGISTER_NULL;
	reg->packet = r->at;
	reg->len = r->left;
	if (number(r, 2) >> 12 != (v4 ? 4 : 6))
		fail(r, PIM_BAD_FAMILY);
	len = v4 ? number(r, 2) : (number(r, 4) & 0xffff) + sizeof(struct ipv6hdr);
	take(r, v4 ? 8 : 2);
	reg->key.source = read_address(r);
	reg->key.group = read_address(r);
	r->bad_address |=
		!addr_is_multicast(&reg->key.group) || addr_is_multicast(&reg->key.source);
	/* Of a Null-Register's dummy header, only the addresses count. */
	if (!reg->null && len > reg->len)
		fail(r, PIM_TRUNCATED);
	r->left = 0;
}

static void read_register_stop(struct reader *r, struct pim_message *m)
{
	m->stop.group = read_one_group(r);
	m->stop.source = read_unicast(r);
}

/* Returns whether the message still counts. */
static bool read_group_set(struct reader *r, struct pim_message *m)
{
	struct pim_group group = read_masked(r, true);
	u32 joined = number(r, 2), pruned = number(r, 2);
	bool bad_group = take_blame(r), voids = false;

	for (u32 i = 0; i < joined + pruned && !r->fault; i++) {
		struct pim_group source = read_masked(r, false);
		bool bad = take_blame(r) || bad_group;

		/* RFC 7761 4.9.1: a source with any other mask length voids the message. */
		voids |= source.mask_len != 8 * family_len(r->family);
		*vec_push(&m->joins) =
			(struct pim_join){ group,	 source.addr, source.mask_len,
					   source.flags, i >= joined, bad };
		m->bad_records += bad;
	}
	return !voids;
}

static void read_join_prune(struct reader *r, struct pim_message *m)
{
	bool counts;

	m->upstream = read_unicast(r);
	counts = !take_blame(r);
	r->in_list = true;
	take(r, 1);
	m->groups = number(r, 1);
	m->holdtime = number(r, 2);
	for (u32 i = 0; i < m->groups && !r->fault; i++)
		counts &= read_group_set(r, m);
	r->bad_address = !counts;
}

static void read_range(struct reader *r, struct pim_message *m)
{
	struct pim_range *range = vec_push(&m->ranges);

	range->group = read_masked(r, true);
	range->total = number(r, 1);
	range->n = number(r, 1);
	range->first = m->rps.n;
	take(r, 2);
	if (range->n > range->total)
		fail(r, PIM_BAD_COUNT);
	for (u32 i = 0; i < range->n && !r->fault; i++) {
		struct pim_candidate *rp = vec_push(&m->rps);

		rp->addr = read_unicast(r);
		rp->holdtime = number(r, 2);
		rp->priority = number(r, 2) >> 8;
	}
}

static void read_bootstrap(struct reader *r, struct pim_message *m)
{
	m->tag = number(r, 2);
	m->hash_len = number(r, 1);
	m->bsr_priority = number(r, 1);
	m->bsr = read_unicast(r);
	r->bad_address |= m->hash_len > 8 * family_len(r->family);
	while (r->left)
		read_range(r, m);
}

static void read_candidate_rp(struct reader *r, struct pim_message *m)
{
	struct pim_candidate *rp = vec_push(&m->rps);
	u32 ranges = number(r, 1);

	rp->priority = number(r, 1);
	rp->holdtime = number(r, 2);
	rp->addr = read_unicast(r);
	while (ranges-- && !r->fault)
		vec_push(&m->ranges)->group = read_masked(r, true);
}

static void read_metric(struct reader *r, struct pim_assert *record)
{
	u32 word = number(r, 4);

	record->rpt = word & PIM_ASSERT_RPT;
	record->preference = word & ~PIM_ASSERT_RPT;
	record->metric = number(r, 4);
}

/* A bad address in the part that several records share, which is in @record, spoils them all. */
static void assert_add(struct reader *r, struct pim_assert record, struct pim_message *m)
{
	record.bad |= take_blame(r);
	m->bad_records += record.bad;
	*vec_push(&m->asserts) = record;
}

static void read_assert_record(struct reader *r, struct pim_message *m)
{
	struct pim_assert record = { read_one_group(r) };

	record.source = read_unicast(r);
	read_metric(r, &record);
	assert_add(r, record, m);
}

/* A count of 16 bits, and as many reserved ones. */
static u32 read_count(struct reader *r)
{
	return number(r, 4) >> 16;
}

/* RFC 9466 4.4.2: a Group Record without sources stands for one record, with a source of zero. */
static void read_group_record(struct reader *r, struct pim_assert record, struct pim_message *m)
{
	u32 sources;

	record.group = read_one_group(r);
	record.bad = take_blame(r);
	sources = read_count(r);
	record.source = addr_from_raw(r->family, &addr_any);
	do {
		if (sources)
			record.source = read_unicast(r);
		assert_add(r, record, m);
	} while (sources-- > 1 && !r->fault);
}

static void read_aggregate(struct reader *r, struct pim_message *m)
{
	struct pim_assert record = {};
	u32 groups;

	read_metric(r, &record);
	if (!record.rpt) {
		record.source = read_unicast(r);
		record.bad = take_blame(r) || pim_addr_is_zero(&record.source);
	}
	groups = read_count(r);
	m->bad_records += !groups;
	while (groups-- && !r->fault) {
		if (record.rpt) {
			read_group_record(r, record, m);
		} else {
			record.group = read_one_group(r);
			assert_add(r, record, m);
		}
	}
}

/* RFC 9466 3.3.2: the records count as so many Asserts, so a bad one does not void the others. */
static void read_packed(struct reader *r, struct pim_message *m)
{
	r->in_list = true;
	m->form = m->flags & PIM_FLAG_AGGREGATED ? PIM_ASSERT_AGGREGATED : PIM_ASSERT_SIMPLE;
	/* The Zero field lies where a plain Assert has its address family. */
	if (number(r, 4) >> 24)
		fail(r, PIM_BAD_FAMILY);
	do {
		if (m->form == PIM_ASSERT_SIMPLE)
			read_assert_record(r, m);
		else
			read_aggregate(r, m);
	} while (r->left);
	if (!m->asserts.n)
		fail(r, PIM_BAD_COUNT);
}

static void read_assert(struct reader *r, struct pim_message *m)
{
	if (m->flags & PIM_FLAG_PACKED) {
		read_packed(r, m);
		return;
	}
	read_assert_record(r, m);
	r->bad_address = m->bad_records;
	/* Some routers pad their Asserts with two bytes. */
	if (r->left <= 2)
		r->left = 0;
}

static void read_state_refresh(struct reader *r, struct pim_message *m)
{
	struct pim_state_refresh *refresh = &m->refresh;

	refresh->route.group = read_masked(r, true).addr;
	refresh->route.source = read_unicast(r);
	refresh->originator = read_unicast(r);
	read_metric(r, &refresh->route);
	refresh->mask_len = number(r, 1);
	refresh->ttl = number(r, 1);
	refresh->flags = number(r, 1);
	refresh->interval = number(r, 1);
}

/* For the types that are assigned, and of which only the checksum is checked. */
static void skip_body(struct reader *r, struct pim_message *m)
{
	r->left = 0;
}

static const struct {
	const char *name;
	void (*read)(struct reader *r, struct pim_message *m);
} types[] = {
	[PIM_HELLO] = { "hello", read_hello },
	[PIM_REGISTER] = { "register", read_register },
	[PIM_REGISTER_STOP] = { "register-stop", read_register_stop },
	[PIM_JOIN_PRUNE] = { "join-prune", read_join_prune },
	[PIM_BOOTSTRAP] = { "bootstrap", read_bootstrap },
	[PIM_ASSERT] = { "assert", read_assert },
	[PIM_GRAFT] = { "graft", read_join_prune },
	[PIM_GRAFT_ACK] = { "graft-ack", read_join_prune },
	[PIM_CANDIDATE_RP] = { "candidate-rp", read_candidate_rp },
	[PIM_STATE_REFRESH] = { "state-refresh", read_state_refresh },
	{ "df-election", skip_body },
	{ "ecmp-redirect", skip_body },
	{ "flooding", skip_body },
};

const char *pim_type_name(u8 type)
{
	return type < ARRAY_SIZE(types) ? types[type].name : "unknown";
}

const char *pim_fault_name(enum pim_fault fault)
{
	static const char *const names[] = {
		"ok",	      "truncated", "bad_version", "bad_checksum",
		"bad_family", "bad_count", "bad_address", "unknown_type",
	};

	return names[fault];
}

u16 pim_checksum(const struct addr *from, const struct addr *to, const void *data, size_t len)
{
	u32 sum = addr_is_v4(to) ? 0 : checksum_pseudo(from, to, IPPROTO_PIM, len);

	return checksum_finish(checksum_add(sum, data, len));
}

enum pim_fault pim_parse(const struct addr *from, const struct addr *to, const void *data,
			 size_t len, struct pim_message *m)
{
	struct reader r = { data, len, addr_family(to) };
	u32 header = number(&r, PIM_HEADER_LEN);

	*m = (struct pim_message){ header >> 28, header >> 24 & 0xf, header >> 16 & 0xff };
	m->family = r.family;
	if (r.fault)
		return r.fault;
	if (m->version != PIM_VERSION)
		return PIM_BAD_VERSION;
	if (m->type < ARRAY_SIZE(types))
		types[m->type].read(&r, m);
	else
		fail(&r, PIM_UNKNOWN_TYPE);
	m->complete = !r.fault;
	if (r.left)
		fail(&r, PIM_BAD_COUNT);

	/* RFC 7761 4.9.3: a Register's checksum leaves out the datagram, but need not. */
	if ((m->type != PIM_REGISTER || pim_checksum(from, to, data, min(len, PIM_REGISTER_LEN))) &&
	    pim_checksum(from, to, data, len))
		return PIM_BAD_CHECKSUM;
	return !r.fault && r.bad_address ? PIM_BAD_ADDRESS : r.fault;
}

void pim_message_free(struct pim_message *m)
{
	vec_free(&m->options);
	vec_free(&m->addresses);
	vec_free(&m->joins);
	vec_free(&m->ranges);
	vec_free(&m->rps);
	vec_free(&m->asserts);
}
