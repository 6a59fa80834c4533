/* SPDX-License-Identifier: GPL-2.0 */
/* The group records of IGMPv3 and MLDv2 (RFC 9776 4.2.4, RFC 9777 5.2.4), without a message. */
#ifndef MEMBERSHIP_RECORDS_H
#define MEMBERSHIP_RECORDS_H

#include "lib/addr.h"

enum record_type {
	RECORD_IS_INCLUDE = 1,
	RECORD_IS_EXCLUDE,
	RECORD_TO_INCLUDE,
	RECORD_TO_EXCLUDE,
	RECORD_ALLOW,
	RECORD_BLOCK,
};

/* Addresses as they lie in a packet. */
struct source_list {
	const u8 *raw;
	u32 n;
	int family;
};

static inline struct addr source_list_at(const struct source_list *list, u32 i)
{
	return addr_from_raw(list->family, list->raw + i * family_len(list->family));
}

/* Whether a record of @family may name it. */
bool source_is_sound(int family, const struct addr *source);

struct record {
	u8 type; /* enum record_type, or an unknown one, which a receiver skips */
	struct addr group;
	struct source_list sources;
};

/* A cursor over records that records_open() found sound. Copy it to read them twice. */
struct records {
	const u8 *at;
	u32 left;
	int family;
};

/*
 * Checks @count records in the @len bytes at @data: each must be whole and, if its type is known,
 * name a group of @family and sources of @family that are not multicast. Returns the bytes that
 * they take, or -EMSGSIZE where they are cut off and -EINVAL for such an address.
 */
int records_open(struct records *records, int family, const void *data, size_t len, u32 count);
bool records_next(struct records *records, struct record *record);

/* "is_include" and so on; "unknown". */
const char *record_type_name(u8 type);

static inline size_t record_size(int family, u32 n_sources)
{
	return 4 + (1 + (size_t)n_sources) * family_len(family);
}

/* Set @buf and @room; the rest starts as zero. Records take the family of their group. */
struct record_writer {
	u8 *buf;
	size_t room, len;
	u32 count;
	size_t last; /* where the newest record starts */
};

/* Each returns false, having written nothing, where there is no room. */
bool record_begin(struct record_writer *w, u8 type, const struct addr *group);
bool record_add_source(struct record_writer *w, const struct addr *source);
bool record_put(struct record_writer *w, u8 type, const struct addr *group,
		const struct addr *sources, u32 n);

#endif /* MEMBERSHIP_RECORDS_H */
