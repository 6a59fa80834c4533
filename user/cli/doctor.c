// SPDX-License-Identifier: GPL-2.0
/* `mrh doctor`. The agent does the checking; see diagnosis/doctor.h. */
#include <stdio.h>

#include "cli/cli.h"

static const char *member(const json_t *finding, const char *key)
{
	return json_string_value(json_object_get(finding, key)) ?: "";
}

static int doctor_run(int argc, char **argv)
{
	json_t *reply, *findings, *finding;
	bool faulty = false;
	struct error err;
	size_t i;

	if (argc) {
		log_error("usage: mrh [-j] doctor");
		return EXIT_USAGE;
	}
	reply = cli_request(1, (char *[]){ "doctor" }, &err);
	if (!reply)
		reply = json_pack("{s[{ss ss ss ss}]}", "findings", "check", "agent", "severity",
				  "fault", "problem", err.text, "cure",
				  "start it (systemctl start mrhd); if it exits, its log says why");
	findings = json_object_get(reply, "findings");
	json_array_foreach(findings, i, finding) {
		faulty |= !strcmp(member(finding, "severity"), "fault");
		if (!cli_json)
			printf("%5s: %s\n cure: %s\n\n", member(finding, "severity"),
			       member(finding, "problem"), member(finding, "cure"));
	}
	if (cli_json)
		cli_print(reply);
	else if (!faulty)
		puts("no fault found on this node");
	json_decref(reply);
	return faulty;
}

static const struct verb doctor = {
	.name = "doctor",
	.help = "find out why traffic does not arrive, and what to do",
	.run = doctor_run,
};
REGISTER(verb, doctor);
