/* SPDX-License-Identifier: GPL-2.0 */
/* What the rest of the agent asks of membership. */
#ifndef MEMBERSHIP_SERVICE_H
#define MEMBERSHIP_SERVICE_H

#include "lib/util.h"

/* Whether what arrives on this edge may have been put there by another node. */
bool membership_may_be_shared(u32 ifindex);

#endif /* MEMBERSHIP_SERVICE_H */
