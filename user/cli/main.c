// SPDX-License-Identifier: GPL-2.0
/* mrh: runs the commands that it has itself, and passes the rest to the agent. */
#include "cli/cli.h"

#define HELP_COLUMN 36

/* For --help, which must work without an agent. `mrh -j help` has an agent's own list. */
static const struct verb agent_commands[] = {
	{ "show status", NULL, "this node and its interfaces; exits 0 once it forwards" },
	{ "show bift", NULL, "which neighbor takes the copies for which nodes" },
	{ "show flows", "[GROUP|PREFIX]", "where each group and source goes" },
	{ "show groups", "[GROUP]", "who listens to what" },
	{ "show neighbors", NULL, "the nodes and PIM routers next to this one" },
	{ "show asserts", "[summary]", "the PIM Asserts won and lost" },
	{ "show pim", NULL, "the PIM trees that this node takes part in" },
	{ "show rps", NULL, "the PIM rendezvous points, and their groups" },
	{ "show counters", NULL, "packets, and each reason for a drop" },
	{ "show config", NULL, "the running configuration, which loads back" },
	{ "flow add", "GROUP [from SOURCE] to NODES|tree TREE", "send a group to these nodes" },
	{ "flow del", "GROUP [from SOURCE] [to NODES|tree TREE]", "no longer do so" },
	{ "reload", NULL, "apply what has changed in the configuration file" },
};

static void print_verb(const struct verb *verb)
{
	int width = printf("  %s %s", verb->name, verb->usage ?: "");

	if (width >= HELP_COLUMN) {
		putchar('\n');
		width = 0;
	}
	printf("%*s%s\n", HELP_COLUMN - width, "", verb->help ?: "");
}

/* With words, only the commands that they name, if there are any. */
static int print_help(int argc, char **argv)
{
	int found = 0;

	puts("Usage: mrh [-j] [COMMAND]\n");
	for (int all = 0; all < 2 && !found; all++) {
		for (size_t i = 0; i < ARRAY_SIZE(agent_commands); i++) {
			if (all || words_match(agent_commands[i].name, argc, argv)) {
				print_verb(&agent_commands[i]);
				found++;
			}
		}
		for_each_registered(verb, verb) {
			if (all || words_match(verb->name, argc, argv)) {
				print_verb(verb);
				found++;
			}
		}
	}
	puts("\n  -j, --json     print JSON\n"
	     "  -V, --version  print the version\n"
	     "  -h, --help     print this text\n"
	     "\nWithout a command, mrh shows the status.");
	return 0;
}

static int ask_agent(int argc, char **argv)
{
	struct error err;
	json_t *reply = cli_exchange(argc, argv, &err);
	const char *error = reply ? json_string_value(json_object_get(reply, "error")) : err.text;
	int status = error || json_is_false(json_object_get(reply, "forwarding"));

	if (error)
		log_error("%s", error);
	else
		cli_print(reply);
	if (error && json_object_get(reply, "usage"))
		status = EXIT_USAGE;
	json_decref(reply);
	return status;
}

static int run(int argc, char **argv)
{
	static char *status[] = { "show", "status" };

	if (!argc || words_match("show", argc, argv) == argc)
		return ask_agent(ARRAY_SIZE(status), status);
	if (words_match("help", argc, argv) && !cli_json)
		return print_help(argc - 1, argv + 1);
	for_each_registered(verb, verb) {
		int words = words_match(verb->name, argc, argv);

		if (words)
			return verb->run(argc - words, argv + words);
	}
	if (argv[0][0] != '-')
		return ask_agent(argc, argv);
	log_error("unknown option \"%s\"; see `mrh --help`", argv[0]);
	return EXIT_USAGE;
}

static bool is_option(const char *word, const char *brief, const char *full)
{
	return !strcmp(word, brief) || !strcmp(word, full);
}

int main(int argc, char **argv)
{
	bool help = false;
	int words = 0, status;

	for (int i = 1; i < argc; i++) {
		if (is_option(argv[i], "-V", "--version"))
			return puts("mrh " MRH_VERSION) < 0;
		if (is_option(argv[i], "-j", "--json"))
			cli_json = true;
		else if (is_option(argv[i], "-h", "--help"))
			help = true;
		else
			argv[++words] = argv[i];
	}
	argv[words + 1] = NULL;
	status = help ? print_help(words, argv + 1) : run(words, argv + 1);
	if (fflush(stdout) || ferror(stdout)) {
		log_error("cannot write the output: %m");
		return status ?: 1;
	}
	return status;
}
