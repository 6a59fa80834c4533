/* SPDX-License-Identifier: GPL-2.0 */
/* What survivors.c shares with its part of `mrh doctor`. */
#ifndef HOST_SURVIVORS_H
#define HOST_SURVIVORS_H

#include "host/record.h"
#include "host/sockets.h"

extern struct host_record survivors;

/* Whether @socket may be one of those that @survivor stands for. */
bool survivor_may_own(const struct survivor *survivor, const struct udp_socket *socket);
/* Whether a socket that joined @group elsewhere gets what arrives on @ifindex (ip_mc_sf_allow()).
 */
bool socket_overhears(const struct udp_socket *socket, const struct addr *group, u32 ifindex);
bool joins_have_group(const struct joins *joins, const struct addr *group);

#endif /* HOST_SURVIVORS_H */
