/* SPDX-License-Identifier: GPL-2.0 */
/* What the doctor's checks of the host's firewall share. */
#ifndef HOST_FIREWALL_H
#define HOST_FIREWALL_H

#include "lib/addr.h"

#define FIREWALL_RULES "add mrh's rules for nftables, ufw or firewalld (firewall.md in the manual)"

/* Whether a firewall has lately been seen to drop the messages of the node with this SID. */
bool firewall_silences(const struct addr *sid);

#endif /* HOST_FIREWALL_H */
