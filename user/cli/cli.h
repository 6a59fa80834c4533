/* SPDX-License-Identifier: GPL-2.0 */
/* The command line, mrh. */
#ifndef CLI_CLI_H
#define CLI_CLI_H

#include <jansson.h>

#include "lib/log.h"

#define EXIT_USAGE 2

extern bool cli_json; /* -j */

/* A command that mrh runs itself; the rest go to the agent. List it with REGISTER(verb, name). */
struct verb {
	const char *name; /* one word or two */
	const char *usage;
	const char *help;
	int (*run)(int argc, char **argv); /* the words after the name; returns the exit status */
};

DECLARE_REGISTRY(verb);

/* Asks this namespace's agent. Returns its reply, or NULL with @err set. */
json_t *cli_request(int argc, char *const *argv, struct error *err);
/* The same, but a refusal is a reply too: one with the member "error". */
json_t *cli_exchange(int argc, char *const *argv, struct error *err);
/* Prints a reply as JSON or as tables, by cli_json. */
void cli_print(const json_t *reply);

#endif /* CLI_CLI_H */
