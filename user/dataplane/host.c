// SPDX-License-Identifier: GPL-2.0
#include "dataplane/host.h"
#include "dataplane/kmod_family.h"

struct host {
	struct family family;
};

struct visit {
	host_visitor *visit;
	void *data;
};

struct host *host_open(void)
{
	struct host *host = xzalloc(sizeof(*host));
	int ret = family_open(&host->family);

	if (!ret)
		return host;
	free(host);
	errno = -ret;
	return NULL;
}

void host_close(struct host *host)
{
	if (host)
		family_close(&host->family);
	free(host);
}

int host_fd(const struct host *host)
{
	return mnl_socket_get_fd(host->family.events->socket);
}

static void on_member(u8 command, const struct nlattr **attrs, void *data)
{
	const struct nlattr *sources = attrs[MRH_A_SOURCES];
	const struct visit *visit = data;
	const struct host_membership membership = {
		.ifindex = nl_u32(attrs[MRH_A_IFINDEX], 0),
		.group = family_addr(attrs[MRH_A_GROUP]),
		.exclude = attrs[MRH_A_EXCLUDE],
		.sources = sources ? mnl_attr_get_payload(sources) : NULL,
		.n_sources = sources ? mnl_attr_get_payload_len(sources) / sizeof(struct addr) : 0,
		.rp = family_addr(attrs[MRH_A_RP]),
	};

	if (command == MRH_CMD_MEMBER)
		visit->visit(&membership, visit->data);
}

int host_dump(struct host *host, host_visitor *visit, void *data)
{
	struct family *family = &host->family;
	int ret = min(family->id, 0);

	if (!ret)
		ret = nl_subscribe(family->events, family->members_group);
	if (ret)
		return ret == -EINVAL ? -ENOENT : ret; /* the group went with the module */
	family_begin(family, MRH_CMD_GET_MEMBERS, NLM_F_DUMP);
	return family_talk(family, on_member, &(struct visit){ visit, data });
}

int host_receive(struct host *host, host_visitor *visit, void *data)
{
	if (family_receive(&host->family, on_member, &(struct visit){ visit, data }))
		return -ENOBUFS;
	return 0;
}
