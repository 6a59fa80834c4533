// SPDX-License-Identifier: GPL-2.0
#include <net/if.h>
#include <sys/stat.h>
#include <unistd.h>

#include "kernel/record_file.h"
#include "lib/log.h"

#define RUN_DIRECTORY "/run/mrh"
#define PATH_SIZE 64

static void record_path(char path[PATH_SIZE], struct nl *nl, const char *suffix)
{
	snprintf(path, PATH_SIZE, RUN_DIRECTORY "/joins-%llu%s", nl_netns_cookie(nl), suffix);
}

json_t *record_file_load(struct nl *nl)
{
	char path[PATH_SIZE];

	record_path(path, nl, "");
	return json_load_file(path, 0, NULL);
}

void record_file_save(struct nl *nl, const json_t *content)
{
	static bool warned;
	char path[PATH_SIZE], draft[PATH_SIZE];
	mode_t mask;

	record_path(path, nl, "");
	record_path(draft, nl, ".new");
	if (!content) {
		unlink(path);
		return;
	}
	mask = umask(022);
	mkdir(RUN_DIRECTORY, 0755);
	if ((json_dump_file(content, draft, JSON_COMPACT) || rename(draft, path)) && !warned) {
		log_warn("%s: %m; receivers may have to join again after a restart of mrhd", path);
		warned = true;
	}
	umask(mask);
}

u32 record_local_index(struct nl *nl)
{
	json_t *all = record_file_load(nl);
	bool deleted = json_is_true(json_object_get(all, "deleted"));
	u32 ifindex = deleted ? json_integer_value(json_object_get(all, "ifindex")) : 0;
	char name[IF_NAMESIZE];

	json_decref(all);
	return ifindex > INT32_MAX || if_indextoname(ifindex, name) ? 0 : ifindex;
}
