/* SPDX-License-Identifier: GPL-2.0 */
/* What other routers have told this one, in a form that outlasts a link or the agent. */
#ifndef PIM_MEMO_H
#define PIM_MEMO_H

#include <net/if.h>

#include "lib/addr.h"

#define PIM_MAX_MEMOS (1 << 20)

/* These numbers and the layout below are those of the file; see store.c. */
enum pim_memo_kind {
	PIM_MEMO_JOIN = 1,  /* @addr is the group, and @other the source or all zeros */
	PIM_MEMO_RPT_PRUNE, /* the same */
	PIM_MEMO_NEIGHBOR,  /* @addr, with a DR @priority if @len is 1 */
	PIM_MEMO_SECONDARY, /* the neighbor @addr also has the address @other */
	PIM_MEMO_SOURCE,    /* @other was registered for the group @addr, whose RP is here */
	PIM_MEMO_ZONE,	    /* of @addr/@len; @other is the BSR, @priority its hash length */
	PIM_MEMO_RP,	    /* of the last zone: @other serves @addr/@len, with @priority */
};

struct pim_memo {
	u64 expires;
	struct addr addr, other;
	char port[IF_NAMESIZE]; /* by name, since an interface may return with another index */
	u32 priority;
	u16 holdtime; /* of an RP */
	u8 len;
	u8 kind;
};

struct pim_memos {
	struct pim_memo *at;
	u32 n, room;
};

#endif /* PIM_MEMO_H */
