// SPDX-License-Identifier: GPL-2.0
/* mrh monitor: this host's memberships, and then each change, as mrh.ko reports them. */
#include <net/if.h>
#include <poll.h>
#include <stdio.h>
#include <uthash.h>

#include "cli/cli.h"
#include "dataplane/host.h"

/* What has been printed as joined, so that a leave can be told after its interface or event went.
 */
struct joined {
	struct joined_key {
		u32 ifindex;
		struct addr group;
	} key;
	char iface[IF_NAMESIZE];
	struct addr rp;
	struct addr *sources;
	u32 n_sources;
	bool exclude, stale;
	UT_hash_handle hh;
};

static void print_text(const char *event, const char *iface, const struct host_membership *m)
{
	printf("%s %s on %s", event, addr_str(&m->group), iface);
	for (u32 i = 0; i < m->n_sources; i++)
		printf("%s%s",
		       i	  ? "," :
		       m->exclude ? " except " :
				    " from ",
		       addr_str(&m->sources[i]));
	if (!addr_is_any(&m->rp))
		printf(" rp %s", addr_str(&m->rp));
	putchar('\n');
}

static void print_json(const char *event, const char *iface, const struct host_membership *m)
{
	json_t *sources = json_array(), *line;

	for (u32 i = 0; i < m->n_sources; i++)
		json_array_append_new(sources, json_string(addr_str(&m->sources[i])));
	line = json_pack("{ss ss ss ss so ss?}", "event", event, "interface", iface, "group",
			 addr_str(&m->group), "mode", m->exclude ? "exclude" : "include", "sources",
			 sources, "rp", addr_is_any(&m->rp) ? NULL : addr_str(&m->rp));
	json_dumpf(line, stdout, 0);
	json_decref(line);
	putchar('\n');
}

/* Takes over the filter of @m; false if that is what it had, as a second dump mostly finds. */
static bool joined_update(struct joined *joined, const struct host_membership *m)
{
	size_t size = m->n_sources * sizeof(*m->sources);

	joined->stale = false;
	if (joined->exclude == m->exclude && joined->n_sources == m->n_sources &&
	    (!size || !memcmp(joined->sources, m->sources, size)))
		return false;
	free(joined->sources);
	joined->sources = size ? xmemdup(m->sources, size) : NULL;
	joined->n_sources = m->n_sources;
	joined->exclude = m->exclude;
	return true;
}

static void on_membership(const struct host_membership *m, void *data)
{
	bool leave = !m->exclude && !m->n_sources;
	struct joined **table = data, *joined;
	struct joined_key key;
	const char *event;

	memset(&key, 0, sizeof(key));
	key.ifindex = m->ifindex;
	key.group = m->group;
	HASH_FIND(hh, *table, &key, sizeof(key), joined);
	if (leave && !joined)
		return;
	event = leave ? "leave" : joined ? "filter" : "join";
	if (!joined) {
		joined = xzalloc(sizeof(*joined));
		*joined = (struct joined){ .key = key, .rp = m->rp };
		snprintf(joined->iface, sizeof(joined->iface), "if%u", m->ifindex);
		HASH_ADD(hh, *table, key, sizeof(key), joined);
	}
	if (!joined_update(joined, m))
		return;
	if (if_indextoname(m->ifindex, joined->iface))
		text_clean(joined->iface);
	(cli_json ? print_json : print_text)(event, joined->iface, m);
	if (leave) {
		HASH_DEL(*table, joined);
		free(joined);
	}
}

static int monitor_dump(struct host *host, struct joined **table)
{
	struct joined *joined, *next;
	int ret;

	HASH_ITER(hh, *table, joined, next)
		joined->stale = true;
	ret = host_dump(host, on_membership, table);
	if (ret)
		return ret;
	HASH_ITER(hh, *table, joined, next) {
		const struct host_membership left = { joined->key.ifindex, joined->key.group,
						      .rp = joined->rp };

		if (joined->stale)
			on_membership(&left, table);
	}
	return 0;
}

static int monitor_watch(struct host *host)
{
	struct pollfd events = { .fd = host_fd(host), .events = POLLIN };
	struct joined *table = NULL;
	int ret = monitor_dump(host, &table);

	while (!ret) {
		if (fflush(stdout) || (poll(&events, 1, -1) < 0 && errno != EINTR))
			ret = -errno;
		else if (host_receive(host, on_membership, &table))
			ret = monitor_dump(host, &table);
	}
	return ret;
}

static int monitor_run(int argc, char **argv)
{
	struct host *host;
	int ret;

	if (argc) {
		log_error("usage: mrh monitor");
		return EXIT_USAGE;
	}
	host = host_open();
	ret = host ? monitor_watch(host) : -errno;
	host_close(host);
	if (ret == -ENOENT)
		log_error("monitor: mrh.ko is not loaded; load it, or use mrh show groups");
	else if (ret == -EPERM)
		log_error("monitor: not permitted; run it as root");
	else
		log_error("monitor: %s", strerror(-ret));
	return EXIT_FAILURE;
}

static const struct verb monitor_verb = {
	.name = "monitor",
	.help = "print this host's joins, leaves and source filters as they happen (needs mrh.ko)",
	.run = monitor_run,
};

REGISTER(verb, monitor_verb);
