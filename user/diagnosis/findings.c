// SPDX-License-Identifier: GPL-2.0
/* The agent's side of `mrh doctor`: runs every checkup and lists what they find. */
#include <stdarg.h>

#include "agent/control.h"
#include "diagnosis/doctor.h"

struct findings {
	struct reply *reply;
	const char *check;
	u32 n;
	enum severity worst_unlisted;
};

static void findings_list(struct findings *findings, enum severity severity, const char *cure,
			  const char *problem)
{
	reply_item(findings->reply,
		   json_pack("{ss ss so so}", "check", findings->check, "severity",
			     severity == SEVERITY_FAULT ? "fault" : "note", "problem",
			     json_text(problem), "cure", json_text(cure)));
}

void doctor_report(struct findings *findings, enum severity severity, const char *cure,
		   const char *format, ...)
{
	char problem[512];
	va_list args;

	if (++findings->n > DOCTOR_MAX_FINDINGS) {
		findings->worst_unlisted = max(findings->worst_unlisted, severity);
		return;
	}
	va_start(args, format);
	vsnprintf(problem, sizeof(problem), format, args);
	va_end(args);
	findings_list(findings, severity, cure, problem);
}

static int doctor_run(struct agent *agent, int argc, char **argv, struct reply *reply,
		      struct error *err)
{
	reply_list(reply, "findings");
	for_each_registered(checkup, checkup) {
		struct findings findings = { .reply = reply, .check = checkup->name };
		char rest[64];

		checkup->run(agent, &findings);
		if (findings.n <= DOCTOR_MAX_FINDINGS)
			continue;
		snprintf(rest, sizeof(rest), "and %u more of this kind",
			 findings.n - DOCTOR_MAX_FINDINGS);
		findings_list(&findings, findings.worst_unlisted, "cure those above, and ask again",
			      rest);
	}
	return 0;
}
COMMAND(doctor_run, "doctor");
