// SPDX-License-Identifier: GPL-2.0
#include <mrh/datagram.h>

#include "lib/checksum.h"
#include "membership/bytes.h"
#include "membership/wire.h"

#define ROUTER_ALERT_V4 0x94
#define ROUTER_ALERT_V6 5
#define NETWORK_CONTROL 0xc0
#define REPORT_HEADER_LEN 8
#define QUERY_TAIL_LEN 4 /* flags, interval and number of sources */
#define QUERY_SUPPRESS 0x08
#define QUERY_ROBUSTNESS 0x07

/* All that differs between the two. */
struct dialect {
	u8 query, leave, report[GMP_CURRENT + 1];
	u8 ip_len;	  /* of the headers that we send */
	u8 group_offset;  /* the older messages end with the group */
	u8 mantissa_bits; /* of the Max Resp Code */
	u8 response_unit_ms;
	const char *all_hosts, *all_routers, *all_current_routers;
};

static const struct dialect *dialect_of(int family)
{
	static const struct dialect igmp = {
		.query = IGMP_QUERY,
		.leave = 0x17,
		.report = { 0, 0x12, 0x16, IGMPV3_REPORT },
		.ip_len = 24,
		.group_offset = 4,
		.mantissa_bits = 4,
		.response_unit_ms = 100,
		.all_hosts = "224.0.0.1",
		.all_routers = "224.0.0.2",
		.all_current_routers = "224.0.0.22",
	};
	static const struct dialect mld = {
		.query = 130,
		.leave = 132,
		.report = { 0, 0, 131, MLDV2_REPORT },
		.ip_len = 48,
		.group_offset = 8,
		.mantissa_bits = 12,
		.response_unit_ms = 1,
		.all_hosts = "ff02::1",
		.all_routers = "ff02::2",
		.all_current_routers = "ff02::16",
	};

	return family == AF_INET ? &igmp : &mld;
}

static size_t older_len(int family)
{
	return dialect_of(family)->group_offset + family_len(family);
}

/* RFC 9776 4.1.1, RFC 9777 5.1.3: large values are a flag, a 3-bit exponent and a mantissa. */
static u32 code_to_value(u32 code, u32 bits)
{
	if (code < 8u << bits)
		return code;
	return ((code & ((1u << bits) - 1)) | 1u << bits) << ((code >> bits & 7) + 3);
}

/* Rounds down. */
static u32 value_to_code(u32 value, u32 bits)
{
	if (value < 8u << bits)
		return value;
	for (u32 exp = 0; exp < 8; exp++) {
		u32 mantissa = value >> (exp + 3);

		if (mantissa < 2u << bits)
			return (8 | exp) << bits | (mantissa - (1u << bits));
	}
	return (16u << bits) - 1;
}

static bool ipv4_has_router_alert(const u8 *option, const u8 *end)
{
	while (end - option >= 4 && option[0] != IPOPT_END) {
		if (option[0] == ROUTER_ALERT_V4 && option[1] == 4)
			return true;
		if (option[0] != IPOPT_NOOP && (option[1] < 2 || option[1] > end - option))
			return false;
		option += option[0] == IPOPT_NOOP ? 1 : option[1];
	}
	return false;
}

static bool ipv6_has_router_alert(const u8 *options, size_t len)
{
	for (size_t i = 0; i + 4 <= len; i += options[i] ? 2 + options[i + 1] : 1) {
		if (options[i] == ROUTER_ALERT_V6 && options[i + 1] == 2)
			return true;
	}
	return false;
}

/* Both narrow *@at and *@len from the packet to the message. Neither protocol is fragmented. */
static enum gmp_verdict strip_ipv4(const u8 **at, size_t *len, struct gmp_message *m)
{
	const u8 *ip = *at;
	size_t header, total;

	if (*len < sizeof(struct iphdr) || ip[9] != IPPROTO_IGMP)
		return GMP_OTHER;
	m->source = addr_from_raw(AF_INET, ip + 12);
	m->destination = addr_from_raw(AF_INET, ip + 16);
	m->hop_limit = ip[8];
	header = (ip[0] & 0xf) * 4;
	total = field16(ip + 2);
	if (header < sizeof(struct iphdr) || total <= header || total > *len ||
	    field16(ip + 6) & (MRH_IP_MF | MRH_IP_OFFSET))
		return GMP_TRUNCATED;
	m->router_alert = ipv4_has_router_alert(ip + sizeof(struct iphdr), ip + header);
	*at += header;
	*len = total - header;
	return checksum_finish(checksum_add(0, ip, header)) ? GMP_BAD_CHECKSUM : GMP_OK;
}

static enum gmp_verdict strip_ipv6(const u8 **at, size_t *len, struct gmp_message *m)
{
	size_t header = sizeof(struct ipv6hdr), total;
	const u8 *ip = *at;
	u8 next;

	if (*len < header)
		return GMP_OTHER;
	m->source = addr_from_raw(AF_INET6, ip + 8);
	m->destination = addr_from_raw(AF_INET6, ip + 24);
	m->hop_limit = ip[7];
	total = header + field16(ip + 4);
	next = ip[6];
	if (next == IPPROTO_HOPOPTS && *len >= header + 8) {
		size_t hop_len = (ip[header + 1] + 1) * 8;

		if (header + hop_len > *len)
			return GMP_OTHER;
		m->router_alert = ipv6_has_router_alert(ip + header + 2, hop_len - 2);
		next = ip[header];
		header += hop_len;
	}
	if (next != IPPROTO_ICMPV6 || header >= min(total, *len))
		return GMP_OTHER;
	*at += header;
	if (total > *len)
		return GMP_TRUNCATED;
	*len = total - header;
	return addr_is_v4(&m->source) || addr_is_v4(&m->destination) ? GMP_BAD_ADDRESS : GMP_OK;
}

enum gmp_level gmp_report_level(int family, u8 type)
{
	enum gmp_level level = GMP_CURRENT;

	while (level && (!type || type != dialect_of(family)->report[level]))
		level--;
	return level;
}

static bool read_type(u8 type, struct gmp_message *m)
{
	const struct dialect *d = dialect_of(m->family);

	m->level = GMP_NO_SOURCES;
	m->kind = type == d->query ? GMP_QUERY : type == d->leave ? GMP_LEAVE : GMP_REPORT;
	if (m->kind == GMP_REPORT)
		m->level = gmp_report_level(m->family, type);
	return m->level;
}

static enum gmp_verdict read_group(const u8 *at, struct gmp_message *m)
{
	static const u8 zeros[16];

	at += dialect_of(m->family)->group_offset;
	if (m->kind == GMP_QUERY && !memcmp(at, zeros, family_len(m->family)))
		return m->sources.n ? GMP_BAD_ADDRESS : GMP_OK;
	m->group = addr_from_raw(m->family, at);
	if (addr_family(&m->group) != m->family || !addr_is_multicast(&m->group))
		return GMP_BAD_ADDRESS;
	return GMP_OK;
}

/* RFC 9776 7.1, RFC 9777 8.1: the length of a query tells its version. */
static enum gmp_verdict read_query(const u8 *at, size_t len, struct gmp_message *m)
{
	const struct dialect *d = dialect_of(m->family);
	u32 code = m->family == AF_INET ? at[1] : field16(at + 4);
	const u8 *tail = at + older_len(m->family);

	len -= older_len(m->family);
	if (!len && !code && m->family == AF_INET) {
		m->level = GMP_NO_LEAVE;
		m->max_response_ms = IGMPV1_RESPONSE_MS;
		return GMP_OK; /* RFC 1112 appendix I: the group field is ignored */
	}
	if (len) {
		if (len < QUERY_TAIL_LEN ||
		    len - QUERY_TAIL_LEN < field16(tail + 2) * family_len(m->family))
			return GMP_TRUNCATED;
		m->level = GMP_CURRENT;
		m->suppress = tail[0] & QUERY_SUPPRESS;
		m->robustness = tail[0] & QUERY_ROBUSTNESS;
		m->interval_s = code_to_value(tail[1], 4);
		m->sources.n = field16(tail + 2);
		m->sources.raw = tail + QUERY_TAIL_LEN;
		code = code_to_value(code, d->mantissa_bits);
	}
	m->max_response_ms = code * d->response_unit_ms;
	return read_group(at, m);
}

static enum gmp_verdict read_body(const u8 *at, size_t len, struct gmp_message *m)
{
	int used;

	if (m->level != GMP_CURRENT) {
		if (len < older_len(m->family))
			return GMP_TRUNCATED;
		return m->kind == GMP_QUERY ? read_query(at, len, m) : read_group(at, m);
	}
	if (len < REPORT_HEADER_LEN)
		return GMP_TRUNCATED;
	used = records_open(&m->records, m->family, at + REPORT_HEADER_LEN, len - REPORT_HEADER_LEN,
			    field16(at + 6));
	return used >= 0 ? GMP_OK : used == -EMSGSIZE ? GMP_TRUNCATED : GMP_BAD_ADDRESS;
}

static u16 message_checksum(const struct gmp_message *m, const u8 *at, size_t len)
{
	u32 sum = 0;

	if (m->family == AF_INET6)
		sum = checksum_pseudo(&m->source, &m->destination, IPPROTO_ICMPV6, len);
	return checksum_finish(checksum_add(sum, at, len));
}

/* Fills in the IP fields of @m. Where the body is not found, *@at stays as it was. */
static enum gmp_verdict strip_ip(const u8 **at, size_t *len, struct gmp_message *m)
{
	memset(m, 0, sizeof(*m));
	if (!*len || (**at >> 4 != 4 && **at >> 4 != 6))
		return GMP_OTHER;
	m->family = m->sources.family = **at >> 4 == 4 ? AF_INET : AF_INET6;
	return m->family == AF_INET ? strip_ipv4(at, len, m) : strip_ipv6(at, len, m);
}

const u8 *gmp_unwrap(const void *packet, size_t *len, struct gmp_message *m)
{
	const u8 *at = packet;

	return strip_ip(&at, len, m) == GMP_OK && !message_checksum(m, at, *len) ? at : NULL;
}

enum gmp_verdict gmp_parse(const void *packet, size_t len, struct gmp_message *m)
{
	const u8 *at = packet;
	enum gmp_verdict inner, outer = strip_ip(&at, &len, m);

	if (outer == GMP_OTHER || (at != packet && !read_type(at[0], m)))
		return GMP_OTHER;
	if (outer != GMP_OK && outer != GMP_BAD_CHECKSUM)
		return outer;
	inner = read_body(at, len, m);
	if (inner != GMP_OK)
		return inner;
	return message_checksum(m, at, len) ? GMP_BAD_CHECKSUM : outer;
}

/* RFC 9777 7.4 and 7.6. IGMP needs no Router Alert, which version 1 and many small hosts lack. */
bool gmp_stayed_on_link(const struct gmp_message *m)
{
	if (m->hop_limit != 1 || addr_is_multicast(&m->source))
		return false;
	return m->family == AF_INET || (m->router_alert && addr_is_link_local(&m->source));
}

const char *gmp_verdict_name(enum gmp_verdict verdict)
{
	static const char *const names[] = {
		[GMP_OK] = "ok",
		[GMP_OTHER] = "other",
		[GMP_TRUNCATED] = "truncated",
		[GMP_BAD_CHECKSUM] = "bad_checksum",
		[GMP_BAD_ADDRESS] = "bad_address",
	};

	return names[verdict];
}

size_t gmp_query_overhead(int family)
{
	return dialect_of(family)->ip_len + older_len(family) + QUERY_TAIL_LEN;
}

size_t gmp_report_overhead(int family)
{
	return dialect_of(family)->ip_len + REPORT_HEADER_LEN;
}

static size_t body_len(const struct gmp_message *m)
{
	struct records records = m->records;
	struct record record;

	if (m->level != GMP_CURRENT)
		return older_len(m->family);
	if (m->kind == GMP_QUERY)
		return older_len(m->family) + QUERY_TAIL_LEN + m->sources.n * family_len(m->family);
	while (records_next(&records, &record))
		;
	return REPORT_HEADER_LEN + (m->records.left ? records.at - m->records.at : 0);
}

struct addr gmp_destination(const struct gmp_message *m)
{
	const struct dialect *d = dialect_of(m->family);
	struct addr to = m->group;

	if (m->kind == GMP_LEAVE)
		addr_parse(d->all_routers, &to);
	else if (addr_is_any(&to))
		addr_parse(m->kind == GMP_QUERY ? d->all_hosts : d->all_current_routers, &to);
	return to;
}

static void write_ipv4(u8 *ip, size_t total, const struct gmp_message *m)
{
	ip[0] = 0x46;
	ip[1] = NETWORK_CONTROL;
	field16_set(ip + 2, total);
	field16_set(ip + 6, MRH_IP_DF);
	ip[8] = 1;
	ip[9] = IPPROTO_IGMP;
	memcpy(ip + 12, &m->source.words[3], 4);
	memcpy(ip + 16, &m->destination.words[3], 4);
	ip[20] = ROUTER_ALERT_V4;
	ip[21] = 4;
	field16_set(ip + 10, checksum_finish(checksum_add(0, ip, 24)));
}

static void write_ipv6(u8 *ip, size_t total, const struct gmp_message *m)
{
	static const u8 hop_by_hop[8] = { IPPROTO_ICMPV6, 0, ROUTER_ALERT_V6, 2, 0, 0, 1, 0 };

	field16_set(ip, 6 << 12 | NETWORK_CONTROL << 4);
	field16_set(ip + 4, total - sizeof(struct ipv6hdr));
	ip[6] = IPPROTO_HOPOPTS;
	ip[7] = 1;
	memcpy(ip + 8, &m->source, 16);
	memcpy(ip + 24, &m->destination, 16);
	memcpy(ip + 40, hop_by_hop, sizeof(hop_by_hop));
}

static void write_query(u8 *at, const struct gmp_message *m)
{
	const struct dialect *d = dialect_of(m->family);
	u32 code = m->max_response_ms / d->response_unit_ms;
	u8 *tail = at + older_len(m->family);

	if (m->level == GMP_CURRENT) {
		code = value_to_code(code, d->mantissa_bits);
		tail[0] = (m->suppress ? QUERY_SUPPRESS : 0) |
			  (m->robustness <= QUERY_ROBUSTNESS ? m->robustness : 0);
		tail[1] = value_to_code(m->interval_s, 4);
		field16_set(tail + 2, m->sources.n);
		if (m->sources.n)
			memcpy(tail + QUERY_TAIL_LEN, m->sources.raw,
			       m->sources.n * family_len(m->family));
	}
	at[0] = d->query;
	if (m->family == AF_INET6)
		field16_set(at + 4, min(code, UINT16_MAX));
	else if (m->level != GMP_NO_LEAVE)
		at[1] = min(max(code, 1), UINT8_MAX);
}

static void write_body(u8 *at, size_t len, const struct gmp_message *m)
{
	const struct dialect *d = dialect_of(m->family);

	if (m->kind == GMP_QUERY)
		write_query(at, m);
	else
		at[0] = m->kind == GMP_LEAVE ? d->leave : d->report[m->level];
	if (m->kind == GMP_REPORT && m->level == GMP_CURRENT) {
		field16_set(at + 6, m->records.left);
		if (m->records.left)
			memcpy(at + REPORT_HEADER_LEN, m->records.at, len - REPORT_HEADER_LEN);
	} else if (!addr_is_any(&m->group)) {
		memcpy(at + d->group_offset, addr_raw(&m->group), family_len(m->family));
	}
}

/* Completes a zeroed packet whose body of @len bytes is in place. */
static size_t seal(const struct gmp_message *m, u8 *packet, size_t len)
{
	size_t header = dialect_of(m->family)->ip_len;

	if (m->family == AF_INET)
		write_ipv4(packet, header + len, m);
	else
		write_ipv6(packet, header + len, m);
	field16_set(packet + header + 2, message_checksum(m, packet + header, len));
	return header + len;
}

size_t gmp_wrap(const struct gmp_message *m, const void *body, size_t len, void *packet)
{
	size_t header = dialect_of(m->family)->ip_len;

	memset(packet, 0, header);
	memcpy((u8 *)packet + header, body, len);
	return seal(m, packet, len);
}

size_t gmp_build(const struct gmp_message *message, void *packet, size_t room)
{
	size_t header = dialect_of(message->family)->ip_len, len = body_len(message);
	struct gmp_message m = *message;

	if (header + len > min(room, UINT16_MAX))
		return 0;
	if (addr_is_any(&m.destination))
		m.destination = gmp_destination(&m);
	memset(packet, 0, header + len);
	write_body((u8 *)packet + header, len, &m);
	return seal(&m, packet, len);
}
