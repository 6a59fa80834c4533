/* SPDX-License-Identifier: GPL-2.0 */
/* PIM messages (RFC 7761 4.9, RFC 5059 4, RFC 9466 4), read whole before anything acts on them. */
#ifndef PIM_WIRE_H
#define PIM_WIRE_H

#include <mrh/datagram.h>

#include "lib/addr.h"

#define PIM_VERSION 2
#define PIM_HEADER_LEN 4
#define PIM_REGISTER_LEN 8

enum pim_type {
	PIM_HELLO,
	PIM_REGISTER,
	PIM_REGISTER_STOP,
	PIM_JOIN_PRUNE,
	PIM_BOOTSTRAP,
	PIM_ASSERT,
	PIM_GRAFT,
	PIM_GRAFT_ACK,
	PIM_CANDIDATE_RP,
	PIM_STATE_REFRESH,
};

/* In the header's second byte. */
#define PIM_FLAG_PACKED 0x01
#define PIM_FLAG_AGGREGATED 0x02
#define PIM_FLAG_NO_FORWARD 0x80

enum pim_fault {
	PIM_OK,
	PIM_TRUNCATED,
	PIM_BAD_VERSION,
	PIM_BAD_CHECKSUM,
	PIM_BAD_FAMILY,	 /* or an unknown address encoding */
	PIM_BAD_COUNT,	 /* a count or a length at odds with the message */
	PIM_BAD_ADDRESS, /* such as a group that is not multicast */
	PIM_UNKNOWN_TYPE,
};

enum pim_option_type {
	PIM_OPTION_HOLDTIME = 1,
	PIM_OPTION_PRUNE_DELAY = 2,
	PIM_OPTION_DR_PRIORITY = 19,
	PIM_OPTION_GENERATION = 20,
	PIM_OPTION_ADDRESSES = 24,
	PIM_OPTION_PACKING = 40,
};

#define PIM_HOLD_FOREVER 0xffff

struct pim_hello {
	bool has_holdtime, has_prune_delay, has_priority, has_generation;
	bool packing;
	bool tracking;			 /* the T bit */
	u16 holdtime;			 /* seconds */
	u16 propagation_delay, override; /* milliseconds */
	u32 priority, generation;
};

#define PIM_REGISTER_BORDER 0x80000000u
#define PIM_REGISTER_NULL 0x40000000u

struct pim_register {
	bool border, null;
	struct mrh_flow_key key;
	const u8 *packet; /* points into the message */
	u32 len;
};

#define PIM_GROUP_ZONE 0x01
#define PIM_GROUP_BIDIR 0x80

struct pim_group {
	struct addr addr;
	u8 mask_len; /* as on the wire: 32 for one IPv4 group */
	u8 flags;
};

#define PIM_SOURCE_RPT 0x01
#define PIM_SOURCE_WILDCARD 0x02
#define PIM_SOURCE_SPARSE 0x04

/* One joined or pruned source of a Join/Prune. With PIM_SOURCE_WILDCARD, the source is the RP. */
struct pim_join {
	struct pim_group group;
	struct addr source;
	u8 mask_len;
	u8 flags;
	bool prune;
	bool bad; /* see bad_records */
};

enum pim_assert_form {
	PIM_ASSERT_PLAIN,
	PIM_ASSERT_SIMPLE,
	PIM_ASSERT_AGGREGATED,
	PIM_ASSERT_FORMS,
};

#define PIM_ASSERT_RPT 0x80000000u
#define PIM_INFINITE_PREFERENCE 0x7fffffffu
#define PIM_INFINITE_METRIC 0xffffffffu

struct pim_assert {
	struct addr group;
	struct addr source; /* where there is none, 0.0.0.0 or :: */
	bool rpt;
	u32 preference, metric;
	bool bad; /* see bad_records */
};

/* RFC 3973 4.7.10. Only a decoder has use for it, since this is no dense-mode router. */
struct pim_state_refresh {
	struct pim_assert route;
	struct addr originator;
	u8 mask_len, ttl, flags, interval;
};

#define PIM_REFRESH_PRUNED 0x80
#define PIM_REFRESH_PRUNE_NOW 0x40
#define PIM_REFRESH_OVERRIDE 0x20

/* A group range of a Bootstrap; its RPs in this fragment are rps.at[first] and the next n - 1. */
struct pim_range {
	struct pim_group group;
	u8 total, n;
	u32 first;
};

struct pim_candidate {
	struct addr addr;
	u16 holdtime;
	u8 priority;
};

/* A member that the type has no use for is zero. Lists are in the order of the message. */
struct pim_message {
	u8 version, type, flags;
	bool complete; /* the body could be read to its end, whatever else is wrong */
	int family;
	/* Joins or packed Asserts with an address that cannot be one. The others still count. */
	u32 bad_records;

	struct pim_hello hello;
	VEC(u16) options;	    /* the types of a Hello's options, unknown ones too */
	VEC(struct addr) addresses; /* a Hello's secondary addresses, of either family */

	struct pim_register reg;
	struct mrh_flow_key stop; /* of a Register-Stop; the source may be 0.0.0.0 or :: */

	/* Join/Prune, Graft and Graft-Ack. */
	struct addr upstream;
	u16 holdtime;
	u8 groups;
	VEC(struct pim_join) joins;

	/* Bootstrap. A Candidate-RP-Advertisement has one RP, and ranges without any. */
	struct addr bsr;
	u16 tag;
	u8 hash_len, bsr_priority;
	VEC(struct pim_range) ranges;
	VEC(struct pim_candidate) rps;

	enum pim_assert_form form;
	VEC(struct pim_assert) asserts;

	struct pim_state_refresh refresh;
};

/*
 * Reads what follows the IP header of a packet @from one address @to another. Only a message that
 * gives PIM_OK may be acted on; a decoder can still show a complete one. Always free @message.
 */
enum pim_fault pim_parse(const struct addr *from, const struct addr *to, const void *data,
			 size_t len, struct pim_message *message);
void pim_message_free(struct pim_message *message);

const char *pim_type_name(u8 type); /* "unknown" where none is assigned */
const char *pim_fault_name(enum pim_fault fault);
extern const char *const pim_assert_form_names[PIM_ASSERT_FORMS];

/* The checksum over the first @len bytes of a message, 0 if the one in it is right. */
u16 pim_checksum(const struct addr *from, const struct addr *to, const void *data, size_t len);

/* IANA's address family numbers. */
static inline u8 pim_wire_family(int family)
{
	return family == AF_INET ? 1 : 2;
}

/* ALL-PIM-ROUTERS. */
static inline struct addr pim_all_routers(int family)
{
	struct addr addr = { .words = { htonl(0xff020000), 0, 0, htonl(13) } };

	if (family == AF_INET)
		addr_set_v4(&addr, htonl(0xe000000d));
	return addr;
}

/* Whether @addr is the wire's "no address". */
static inline bool pim_addr_is_zero(const struct addr *addr)
{
	return addr_is_v4(addr) ? !addr->words[3] : addr_is_any(addr);
}

#endif /* PIM_WIRE_H */
