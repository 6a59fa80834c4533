/* SPDX-License-Identifier: GPL-2.0 */
/* What an interface's driver is and does, and the offloads that get in the way of XDP. */
#ifndef DATAPLANE_NIC_H
#define DATAPLANE_NIC_H

#include "bpf/layout.h"
#include "lib/util.h"

/* @drivers ends with NULL. */
bool nic_driver_is(u32 ifindex, const char *const *drivers);
/* Its combined channels, or -1 where the driver does not say. */
int nic_channels(u32 ifindex);

/*
 * Has the NIC leave VLAN tags in the frame, where XDP can see them, and adds what it turned off to
 * @off. False: it goes on taking them off.
 */
bool nic_keep_tags(u32 ifindex, u8 *off);
/* Turns @off on again, and with it whatever the driver turned off for XDP, such as LRO. */
void nic_restore(u32 ifindex, u8 off);

/* Says in @hooks where XDP finds the VLAN tag on a veth. False: not on this kernel. */
bool veth_locate_tags(struct port_hooks *hooks);

#endif /* DATAPLANE_NIC_H */
