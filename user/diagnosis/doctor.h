/* SPDX-License-Identifier: GPL-2.0 */
/* What `mrh doctor` asks of the agent's parts. */
#ifndef DIAGNOSIS_DOCTOR_H
#define DIAGNOSIS_DOCTOR_H

#include "agent/agent.h"

#define DOCTOR_MAX_FINDINGS 20 /* of one check; the rest are only counted */

enum severity {
	SEVERITY_NOTE,	/* traffic arrives, but not as well as it could */
	SEVERITY_FAULT, /* traffic is lost: `mrh doctor` exits 1 */
};

struct findings;

/* It reads the agent's state and changes nothing. List it with CHECKUP(). */
struct checkup {
	const char *name; /* one word, such as "mtu" */
	void (*run)(struct agent *agent, struct findings *findings);
};

DECLARE_REGISTRY(checkup);

#define CHECKUP(word, function)                                               \
	static const struct checkup function##_checkup = { #word, function }; \
	REGISTER(checkup, function##_checkup)

/* The format says what is wrong, and @cure what to do about it. */
__printf(4, 5) void doctor_report(struct findings *findings, enum severity severity,
				  const char *cure, const char *format, ...);

#endif /* DIAGNOSIS_DOCTOR_H */
