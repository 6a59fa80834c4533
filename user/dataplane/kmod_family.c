// SPDX-License-Identifier: GPL-2.0
#include <linux/genetlink.h>

#include "dataplane/kmod_family.h"

struct listener {
	const struct family *family;
	family_handler *handler;
	void *data;
	bool reloaded;
};

int family_resolve(struct family *family)
{
	family->id = nl_resolve(family->requests, MRH_GENL_NAME, MRH_MCGRP_MEMBERS,
				&family->members_group);
	return min(family->id, 0);
}

int family_open(struct family *family)
{
	u32 group = 0;
	int ret;

	family->requests = nl_open(NETLINK_GENERIC);
	family->events = nl_open(NETLINK_GENERIC);
	if (!family->requests || !family->events)
		ret = -errno;
	else
		ret = nl_resolve(family->requests, "nlctrl", "notify", &group);
	if (ret >= 0)
		ret = nl_subscribe(family->events, group);
	if (ret)
		family_close(family);
	else
		family_resolve(family);
	return ret;
}

void family_close(struct family *family)
{
	nl_close(family->requests);
	nl_close(family->events);
	family->requests = family->events = NULL;
}

struct nlmsghdr *family_begin(struct family *family, u8 command, u16 flags)
{
	nl_begin_generic(family->requests, family->id, command, MRH_GENL_VERSION, flags);
	return nl_message(family->requests);
}

static bool announces_module(const struct nlmsghdr *nlh)
{
	const struct genlmsghdr *genl = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[CTRL_ATTR_MAX + 1];

	nl_parse(nlh, sizeof(*genl), attrs, CTRL_ATTR_MAX);
	return (genl->cmd == CTRL_CMD_NEWFAMILY || genl->cmd == CTRL_CMD_DELFAMILY) &&
	       attrs[CTRL_ATTR_FAMILY_NAME] &&
	       !strcmp(mnl_attr_get_str(attrs[CTRL_ATTR_FAMILY_NAME]), MRH_GENL_NAME);
}

static void on_message(const struct nlmsghdr *nlh, void *data)
{
	const struct genlmsghdr *genl = mnl_nlmsg_get_payload(nlh);
	struct listener *listener = data;
	family_attrs attrs;

	if (nlh->nlmsg_type == GENL_ID_CTRL) {
		listener->reloaded |= announces_module(nlh);
	} else if (nlh->nlmsg_type == listener->family->id && listener->handler) {
		nl_parse(nlh, sizeof(*genl), attrs, MRH_A_MAX);
		listener->handler(genl->cmd, attrs, listener->data);
	}
}

int family_talk(struct family *family, family_handler *handler, void *data)
{
	struct listener listener = { family, handler, data };
	struct nl *nl = family->requests;

	if (family->id >= 0)
		return nl_is_dump(nl) ? nl_dump(nl, NULL, on_message, &listener) :
					nl_talk(nl, on_message, &listener);
	strscpy(nl->reason, "mrh.ko is not loaded", sizeof(nl->reason));
	return family->id;
}

int family_receive(struct family *family, family_handler *handler, void *data)
{
	struct listener listener = { family, handler, data };
	int ret = nl_receive(family->events, on_message, &listener), id = family->id;

	/* An overrun may have taken the announcement with it. */
	if (listener.reloaded || ret)
		family_resolve(family);
	return listener.reloaded || id != family->id ? -ENODEV : ret;
}

struct addr family_addr(const struct nlattr *attr)
{
	struct addr addr = {};

	if (attr && mnl_attr_get_payload_len(attr) == sizeof(addr))
		memcpy(&addr, mnl_attr_get_payload(attr), sizeof(addr));
	return addr;
}
