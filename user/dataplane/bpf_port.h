/* SPDX-License-Identifier: GPL-2.0 */
/* An interface with the programs on it. */
#ifndef DATAPLANE_BPF_PORT_H
#define DATAPLANE_BPF_PORT_H

#include <uthash.h>

#include "bpf/layout.h"
#include "dataplane/dataplane.h"
#include "dataplane/links.h"

struct bpf_port {
	struct dp_port *dp;
	u32 hook;	/* where the programs are: the interface, or mrh0's peer */
	u32 slots[2];	/* of the hook, and of the interface */
	u32 tc_by_hand; /* a program's id */
	u32 xdp_id;	/* what is attached and runs mrh: its program, or libxdp's dispatcher */
	u32 xdp_mtu;	/* the interface's when that was attached */
	u32 function;	/* the virtual function below a synthetic NIC */
	struct link_info shut_out; /* as it was when libxdp last refused it */
	bool local;		   /* it is mrh0 */
	bool synthetic;
	bool xdp_guest; /* that is the program which cannot add headers */
	bool xdp_stuck; /* the driver refuses to detach */
	bool unserved;	/* it has macvlans, and the program for them could not be attached */
	bool attached;
	bool transmits; /* XDP can send there */
	bool made_qdisc, made_allmulti;
	u32 flags; /* PORT_* */
	struct port_hooks hooks;
	UT_hash_handle hh; /* by dp->ifindex */
};

#endif /* DATAPLANE_BPF_PORT_H */
