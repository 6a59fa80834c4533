/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The sources of a group that the host hears on a real interface. Where the domain carries them as
 * well, a socket that hears both that interface and mrh0 would get each datagram twice.
 */
#ifndef HOST_NATIVE_H
#define HOST_NATIVE_H

#include <event2/event.h>

#include "host/standin.h"

#define NATIVE_MAX_GROUPS 64
#define NATIVE_HOLD_MS 3000

struct native;

/* Calls @heard for each new source. Returns NULL past the limit, or without a socket. */
struct native *native_open(struct event_base *base, const struct join_key *key,
			   void (*heard)(const struct addr *group));
/* These take NULL too. Call the first about once a second, to forget silent sources. */
void native_age(struct native *native, u64 now);
void native_close(struct native *native);
/* Takes the sources out of a filter from join_merged(). Returns whether anything is left. */
bool native_subtract(const struct native *native, struct join *filter);

#endif /* HOST_NATIVE_H */
