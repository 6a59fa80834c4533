/* SPDX-License-Identifier: GPL-2.0 */
/* IGMP and MLD of every version on the wire. "GMP" is either of them, as in RFC 4604. */
#ifndef MEMBERSHIP_WIRE_H
#define MEMBERSHIP_WIRE_H

#include "membership/records.h"

#define IGMP_QUERY 0x11
#define IGMPV3_REPORT 0x22
#define MLDV2_REPORT 143
#define IGMPV1_RESPONSE_MS 10000 /* its queries name no time */

/* The versions by what they can do, so that the rules are written once. */
enum gmp_level {
	GMP_NO_LEAVE = 1, /* IGMPv1 */
	GMP_NO_SOURCES,	  /* IGMPv2 and MLDv1 */
	GMP_CURRENT,	  /* IGMPv3 and MLDv2 */
};

static inline int gmp_version(int family, enum gmp_level level)
{
	return level - (family == AF_INET6);
}

enum gmp_kind {
	GMP_QUERY,
	GMP_REPORT,
	GMP_LEAVE, /* MLD's Done */
};

enum gmp_verdict {
	GMP_OK,
	GMP_OTHER, /* not a query, report or leave */
	GMP_TRUNCATED,
	GMP_BAD_CHECKSUM,
	GMP_BAD_ADDRESS,
};

/* It points into the packet that it was read from. */
struct gmp_message {
	int family;
	struct addr source, destination;
	u8 hop_limit;
	bool router_alert;

	enum gmp_kind kind;
	enum gmp_level level;
	struct addr group;	/* any in a general query and in a current report */
	struct records records; /* of a current report */

	/* Of a query. What its version lacks is 0. */
	u32 max_response_ms;
	u32 interval_s;
	u8 robustness;
	bool suppress;
	struct source_list sources;
};

/*
 * Reads a packet from its IP header on, all of it. Whether its source and hop limit suit the link
 * is the router's question. After GMP_BAD_CHECKSUM, @message is filled as after GMP_OK.
 */
enum gmp_verdict gmp_parse(const void *packet, size_t len, struct gmp_message *message);
/* Whether its hop limit, source and options are those of a message that no router has passed on. */
bool gmp_stayed_on_link(const struct gmp_message *message);
/* The level of a report with this IGMP or ICMPv6 type; 0 if it is no report. */
enum gmp_level gmp_report_level(int family, u8 type);
/* "truncated" and so on. */
const char *gmp_verdict_name(enum gmp_verdict verdict);

/* Bytes before the sources of a current query, and before the records of a report. */
size_t gmp_query_overhead(int family);
size_t gmp_report_overhead(int family);

/*
 * Writes @message as an IP packet with a hop limit of 1 and a Router Alert; a destination of any
 * becomes the one that the RFC gives. Returns its length, or 0 if @room is too small.
 */
size_t gmp_build(const struct gmp_message *message, void *packet, size_t room);
struct addr gmp_destination(const struct gmp_message *message);

/*
 * Other types of IGMP or ICMPv6 in the same envelope; only the IP fields of @message are used.
 * The first returns the body and its length, or NULL if the packet is damaged. The second fills in
 * the body's checksum, which must be 0, and returns the length: GMP_MAX_ENVELOPE more at most.
 */
#define GMP_MAX_ENVELOPE 48
const u8 *gmp_unwrap(const void *packet, size_t *len, struct gmp_message *message);
size_t gmp_wrap(const struct gmp_message *message, const void *body, size_t len, void *packet);

#endif /* MEMBERSHIP_WIRE_H */
