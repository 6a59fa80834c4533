/* SPDX-License-Identifier: GPL-2.0 */
/* Whether XDP or tc has done the work lately. An interface's engine only says which may. */
#ifndef DIAGNOSIS_COPIES_H
#define DIAGNOSIS_COPIES_H

#include "agent/agent.h"

/* tc's share of the copies of the last 10 to 20 seconds. -1: too few to tell, or XDP is not used.
 */
int copies_tc_percent(struct agent *agent);

#endif /* DIAGNOSIS_COPIES_H */
