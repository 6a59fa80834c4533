/* SPDX-License-Identifier: GPL-2.0 */
/* The groups on which nodes talk to each other. They are kept from users and from edges. */
#ifndef LIB_RESERVED_H
#define LIB_RESERVED_H

#include "lib/addr.h"

#define RESERVED_PREFIX "ff18::6d72:6800:0:0/96"
#define RESERVED_SHARED 3 /* groups in use, besides one for each node */

static inline struct addr reserved_group(u32 number)
{
	return (struct addr){ .words = { htonl(0xff180000), 0, htonl(0x6d726800), htonl(number) } };
}

static inline u32 reserved_number(const struct addr *group)
{
	return ntohl(group->words[3]);
}

static inline bool addr_is_reserved(const struct addr *group)
{
	struct addr reserved = reserved_group(reserved_number(group));

	return addr_equal(group, &reserved);
}

#endif /* LIB_RESERVED_H */
