/* SPDX-License-Identifier: GPL-2.0 */
/* A connection to the module's generic netlink family, which outlasts loading and unloading. */
#ifndef DATAPLANE_KMOD_FAMILY_H
#define DATAPLANE_KMOD_FAMILY_H

#include <uapi/linux/mrh.h>

#include "lib/addr.h"
#include "lib/netlink.h"

struct family {
	struct nl *requests;
	struct nl *events;
	int id; /* -errno while the module is not loaded */
	u32 members_group;
};

typedef const struct nlattr *family_attrs[MRH_A_MAX + 1];
typedef void family_handler(u8 command, const struct nlattr **attrs, void *data);

/* These return 0 or -errno. A missing module is no error for the first, and -ENOENT after. */
int family_open(struct family *family);
int family_resolve(struct family *family);
void family_close(struct family *family);

/* Starts a request, and returns it for its attributes. */
struct nlmsghdr *family_begin(struct family *family, u8 command, u16 flags);
int family_talk(struct family *family, family_handler *handler, void *data);

/* Handles waiting notifications. -ENODEV: the module came or went. -ENOBUFS: some were lost. */
int family_receive(struct family *family, family_handler *handler, void *data);

/* All zeros where the attribute is absent. */
struct addr family_addr(const struct nlattr *attr);

#endif /* DATAPLANE_KMOD_FAMILY_H */
