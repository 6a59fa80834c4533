/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A whole agent for a fuzz target. It runs with the tc engine in a network namespace and a /run of
 * its own, and so needs root.
 */
#ifndef FUZZ_WHOLE_AGENT_H
#define FUZZ_WHOLE_AGENT_H

#include "agent/private.h"

#define WHOLE_AGENT_METRICS_PORT 9750

void whole_agent_start(struct agent *agent);
/* Whatever is asked, the reply is one JSON object. Returns whether it is no error. */
bool whole_agent_ask(struct agent *agent, const char *request, size_t len, bool trusted);
/* Takes back what requests have changed, so that no input depends on those before it. */
void whole_agent_reset(struct agent *agent);

#endif /* FUZZ_WHOLE_AGENT_H */
