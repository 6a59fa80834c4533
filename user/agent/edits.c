// SPDX-License-Identifier: GPL-2.0
/*
 * What `mrh flow add` and `del` have changed. It is kept in a journal under /run as well, so that
 * an agent that takes over does not find those flows stale.
 */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "agent/private.h"

#define RUN_DIRECTORY "/run/mrh"
#define SPARE_RECORDS 256 /* before the journal is written afresh */

struct edit {
	struct mrh_flow_key key;
	bool in_file;
	UT_hash_handle hh;
};

static void edit_forget(struct edits *edits, struct edit *edit)
{
	HASH_DEL(edits->table, edit);
	free(edit);
}

/* One line: the key, and after a tab the flow as it now is, if it is. */
static void record_write(const struct config *config, const struct mrh_flow_key *key, FILE *out)
{
	const struct config_flow *flow = config_flow(config, key);

	config_print_key(key, out);
	fputc('\t', out);
	if (flow)
		config_print_flow(flow, out);
	fputc('\n', out);
}

static FILE *journal_open(const char *path, const char *mode)
{
	mode_t mask = umask(022);
	FILE *file;

	mkdir(RUN_DIRECTORY, 0755);
	file = fopen(path, mode);
	umask(mask);
	return file;
}

static void journal_failed(const struct edits *edits)
{
	log_warn("%s: %m; flows added with `mrh flow` will not outlast this agent", edits->path);
}

static void journal_rewrite(struct edits *edits, const struct config *config)
{
	char draft[sizeof(edits->path) + 4];
	FILE *out;

	edits->records = HASH_COUNT(edits->table);
	if (!edits->records) {
		unlink(edits->path);
		return;
	}
	snprintf(draft, sizeof(draft), "%s.new", edits->path);
	out = journal_open(draft, "we");
	for (const struct edit *edit = edits->table; out && edit; edit = edit->hh.next)
		record_write(config, &edit->key, out);
	if (!out || fclose(out) || rename(draft, edits->path))
		journal_failed(edits);
}

static void journal_append(struct edits *edits, const struct config *config,
			   const struct mrh_flow_key *key)
{
	FILE *out;

	if (!edits->table || ++edits->records > 2 * HASH_COUNT(edits->table) + SPARE_RECORDS) {
		journal_rewrite(edits, config);
		return;
	}
	out = journal_open(edits->path, "ae");
	if (out)
		record_write(config, key, out);
	if (!out || fclose(out))
		journal_failed(edits);
}

static int edit_flow(struct agent *agent, bool add, const char *words, struct mrh_flow_key *key,
		     struct error *err)
{
	struct edits *edits = &agent->private->edits;
	u32 flows = HASH_COUNT(agent->config->flows);
	struct edit *edit;

	if (config_edit_flow(agent->config, add, words, key, err))
		return -1;
	HASH_FIND(hh, edits->table, key, sizeof(*key), edit);
	if (!edit) {
		edit = xzalloc(sizeof(*edit));
		edit->key = *key;
		edit->in_file = HASH_COUNT(agent->config->flows) <= flows;
		HASH_ADD(hh, edits->table, key, sizeof(*key), edit);
	}
	if (!edit->in_file && !config_flow(agent->config, key))
		edit_forget(edits, edit);
	return 0;
}

int edits_apply(struct agent *agent, bool add, const char *words, struct mrh_flow_key *key,
		struct error *err)
{
	if (edit_flow(agent, add, words, key, err))
		return -1;
	journal_append(&agent->private->edits, agent->config, key);
	return 0;
}

static void record_replay(struct agent *agent, char *line)
{
	char *flow = strchr(line, '\t'), *end = strchr(line, '\n');
	struct mrh_flow_key key;
	struct error err;

	/* The previous agent may have died while writing it. */
	if (!flow || !end)
		return;
	*flow++ = *end = '\0';
	edit_flow(agent, false, line, &key, &err);
	if (*flow && edit_flow(agent, true, flow, &key, &err))
		log_warn("dropping the added flow %s: %s", line, err.text);
}

static void journal_replay(struct agent *agent)
{
	FILE *in = fopen(agent->private->edits.path, "re");
	char *line = NULL;
	size_t size = 0;

	if (!in)
		return;
	while (getline(&line, &size, in) > 0)
		record_replay(agent, line);
	free(line);
	fclose(in);
}

void edits_open(struct agent *agent)
{
	struct edits *edits = &agent->private->edits;

	snprintf(edits->path, sizeof(edits->path), RUN_DIRECTORY "/flows-%llu",
		 nl_netns_cookie(agent->kernel.rtnl));
	if (agent->dp.inherited)
		journal_replay(agent);
	journal_rewrite(edits, agent->config);
}

void edits_close(struct agent *agent, bool keep)
{
	struct edits *edits = &agent->private->edits;

	while (edits->table)
		edit_forget(edits, edits->table);
	if (!keep)
		unlink(edits->path);
}

static bool edit_carry(const struct config_flow *flow, struct config *next)
{
	struct mrh_flow_key key;
	struct error err;
	char *words = NULL;
	size_t len;
	FILE *out = xmemstream(&words, &len);
	int error;

	config_print_flow(flow, out);
	fclose(out);
	error = config_edit_flow(next, true, words, &key, &err);
	if (error)
		log_warn("dropping the added flow %s: %s", addr_str(&flow->key.group), err.text);
	free(words);
	return !error;
}

void edits_carry(struct agent *agent, struct config *next)
{
	struct edits *edits = &agent->private->edits;
	struct edit *edit, *following;

	HASH_ITER(hh, edits->table, edit, following)
		if (edit->in_file || config_flow(next, &edit->key) ||
		    !edit_carry(config_flow(agent->config, &edit->key), next))
			edit_forget(edits, edit);
	journal_rewrite(edits, next);
}
