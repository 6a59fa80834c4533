/* SPDX-License-Identifier: GPL-2.0 */
/* What has passed, by neighbor and by flow: the figures behind `mrh top` and the metrics. */
#ifndef DIAGNOSIS_TRAFFIC_H
#define DIAGNOSIS_TRAFFIC_H

#include "agent/agent.h"

/* Reading a flow's counters takes a system call, so one request reads no more than this. */
#define TRAFFIC_MAX_FLOWS 4096

/* An array of {"sid", "interface", "copies"}. Neighbors without a meter share the SID "other". */
json_t *traffic_neighbors(struct agent *agent);
/*
 * An array of {"source", "group", "packets", "bytes"}: of the TRAFFIC_MAX_FLOWS entries from number
 * @first on, those that have carried a packet.
 */
json_t *traffic_flows(struct agent *agent, u32 first);

#endif /* DIAGNOSIS_TRAFFIC_H */
