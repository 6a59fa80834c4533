/* SPDX-License-Identifier: GPL-2.0 */
/* `mrh decode`: a packet becomes a JSON object, by way of the agent's own parsers. */
#ifndef CLI_DECODE_H
#define CLI_DECODE_H

#include <jansson.h>
#include <stdio.h>

#include <mrh/header.h>

#include "lib/addr.h"

/* Each adds what it finds to @out; "error" says why the agent would drop the packet. */

/* @link is a DLT_* value. Of @params, only the routing types count. */
void decode_frame(json_t *out, int link, const u8 *frame, size_t len,
		  const struct mrh_params *params);
bool decode_knows_link(int link);

/* These take an aligned packet from its IP header on, and return whether it is theirs. */
bool decode_mrh(json_t *out, const u8 *packet, size_t len, const struct mrh_params *params);
bool decode_gmp(json_t *out, const u8 *packet, size_t len);
bool decode_pim(json_t *out, const u8 *packet, size_t len);

/* One line for the packet, and an indented one for each record in it. */
void decode_print(FILE *to, json_t *packet);

static inline void put(json_t *object, const char *key, json_t *value)
{
	json_object_set_new(object, key, value);
}

static inline void put_number(json_t *object, const char *key, json_int_t value)
{
	put(object, key, json_integer(value));
}

static inline void put_string(json_t *object, const char *key, const char *value)
{
	put(object, key, json_string(value));
}

static inline void put_addr(json_t *object, const char *key, const struct addr *addr)
{
	put_string(object, key, addr_str(addr));
}

/* Returns @child, which @object now owns. */
static inline json_t *put_child(json_t *object, const char *key, json_t *child)
{
	put(object, key, child);
	return child;
}

static inline json_t *append_object(json_t *array)
{
	json_t *object = json_object();

	json_array_append_new(array, object);
	return object;
}

/* The parsers have one zero address for both families; on the wire each has its own. */
static inline json_t *wire_addr(int family, const struct addr *addr)
{
	return json_string(addr_is_any(addr) && family == AF_INET ? "0.0.0.0" : addr_str(addr));
}

#endif /* CLI_DECODE_H */
