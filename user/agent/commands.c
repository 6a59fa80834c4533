// SPDX-License-Identifier: GPL-2.0
/* From a request to the command that it names. */
#include <event2/buffer.h>

#include "agent/private.h"

struct request {
	int argc;
	char *argv[CONFIG_MAX_WORDS + 1];
	bool trusted;
	bool unknown; /* the words make no command */
};

static int request_read(struct request *request, const json_t *words, struct error *err)
{
	const json_t *word;
	size_t i;

	if (!json_array_size(words) || json_array_size(words) > CONFIG_MAX_WORDS)
		return error_set(err, "a request is a JSON array of 1 to %d strings",
				 CONFIG_MAX_WORDS);
	json_array_foreach(words, i, word) {
		if (!json_is_string(word))
			return error_set(err, "word %zu of the request is no string", i + 1);
		request->argv[request->argc++] =
			xmemdup(json_string_value(word), json_string_length(word) + 1);
	}
	return 0;
}

static int request_run(struct agent *agent, struct request *request, struct reply *reply,
		       struct error *err)
{
	const struct command *command = NULL;
	int words = 0;

	for_each_registered(command, candidate) {
		int matched = words_match(candidate->name, request->argc, request->argv);

		if (matched > words) {
			command = candidate;
			words = matched;
		}
	}
	request->unknown = !command || (!command->usage && request->argc > words);
	if (!command)
		return error_set(err, "unknown command \"%.40s%s%.40s\"; see `mrh help`",
				 request->argv[0], request->argc > 1 ? " " : "",
				 request->argc > 1 ? request->argv[1] : "");
	if (request->unknown)
		return error_set(err, "`%s` takes no further words", command->name);
	if (command->changes && !request->trusted) {
		agent->private->counters.control_refused++;
		return error_set(err, "only root may use `%s`; try sudo", command->name);
	}
	return command->run(agent, request->argc - words, request->argv + words, reply, err);
}

void command_answer(struct agent *agent, const char *text, size_t len, bool trusted,
		    struct evbuffer *out)
{
	json_t *words = json_loadb(text, len, 0, NULL);
	struct request request = { .trusted = trusted };
	struct reply reply = { out };
	struct error err = {};

	if (request_read(&request, words, &err) || request_run(agent, &request, &reply, &err)) {
		evbuffer_drain(out, evbuffer_get_length(out));
		reply = (struct reply){ out };
		reply_set(&reply, "error", json_text(err.text));
		if (request.unknown)
			reply_set(&reply, "usage", json_true());
	}
	reply_end(&reply);
	while (request.argc)
		free(request.argv[--request.argc]);
	json_decref(words);
}

static int command_cmp(const void *a, const void *b)
{
	return strcmp((*(const struct command *const *)a)->name,
		      (*(const struct command *const *)b)->name);
}

static int run_help(struct agent *agent, int argc, char **argv, struct reply *reply,
		    struct error *err)
{
	VEC(const struct command *) commands = {};

	for_each_registered(command, command)
		*vec_push(&commands) = command;
	vec_sort(&commands, command_cmp);
	reply_list(reply, "commands");
	vec_for_each(command, &commands)
		reply_item(reply, json_pack("{ss ss sb}", "command", (*command)->name, "usage",
					    (*command)->usage ?: "", "root", (*command)->changes));
	vec_free(&commands);
	return 0;
}
COMMAND(run_help, "help");
