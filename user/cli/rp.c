// SPDX-License-Identifier: GPL-2.0
/* mrh rp GROUP */
#include <stdio.h>

#include <mrh/rp.h>

#include "cli/cli.h"
#include "lib/addr.h"

static int rp_run(int argc, char **argv)
{
	enum mrh_rp_verdict verdict;
	struct addr group, rp;

	if (argc != 1) {
		log_error("usage: mrh rp GROUP");
		return EXIT_USAGE;
	}
	if (!addr_parse(argv[0], &group)) {
		log_error("%s: not an address", argv[0]);
		return EXIT_FAILURE;
	}
	verdict = mrh_rp_derive(&group, &rp);
	if (verdict != MRH_RP_OK) {
		log_error("%s: %s", argv[0], mrh_rp_reason(verdict));
		return EXIT_FAILURE;
	}
	if (cli_json)
		printf("{\"group\": \"%s\", \"rp\": \"%s\"}\n", addr_str(&group), addr_str(&rp));
	else
		puts(addr_str(&rp));
	return EXIT_SUCCESS;
}

static const struct verb rp_verb = {
	.name = "rp",
	.usage = "GROUP",
	.help = "print the RP that an IPv6 group embeds",
	.run = rp_run,
};

REGISTER(verb, rp_verb);
