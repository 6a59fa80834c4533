/* SPDX-License-Identifier: GPL-2.0 */
/* The agent's state in Prometheus's text format. */
#ifndef DIAGNOSIS_METRICS_H
#define DIAGNOSIS_METRICS_H

#include <event2/buffer.h>

#include "agent/agent.h"

void metrics_write(struct agent *agent, bool per_flow, struct evbuffer *out);

#endif /* DIAGNOSIS_METRICS_H */
