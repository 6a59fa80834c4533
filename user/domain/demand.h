/* SPDX-License-Identifier: GPL-2.0 */
/* MRH_PORT_ASK on mrh0, which PIM shares with the domain's learning on demand. */
#ifndef DOMAIN_DEMAND_H
#define DOMAIN_DEMAND_H

#include "agent/agent.h"

/* While @shared, mrh0 goes on asking once the peers' wants are known, for the caller's sake. */
void demand_share(bool shared);
/* Whether the datagram of this MRH_EVENT_NO_FLOW is held for the peers' wants, or else PIM's. */
bool demand_takes(const struct dp_event *event);

#endif /* DOMAIN_DEMAND_H */
