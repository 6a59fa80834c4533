/* SPDX-License-Identifier: GPL-2.0 */
/* What the doctor's checks of the host's firewall share. */
#ifndef DIAGNOSIS_FIREWALL_H
#define DIAGNOSIS_FIREWALL_H

#include "agent/agent.h"

#define FIREWALL_RULES "add mrh's rules for nftables, ufw or firewalld (firewall.md in the manual)"

/* Whether a firewall has lately been seen to drop the messages of the node with this SID. */
static inline bool firewall_silences(const struct addr *sid)
{
	for_each_registered(service, service)
		if (service->saw_dropped && service->saw_dropped(sid))
			return true;
	return false;
}

#endif /* DIAGNOSIS_FIREWALL_H */
