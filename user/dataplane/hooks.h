/* SPDX-License-Identifier: GPL-2.0 */
/* An interface's XDP, tcx and tc hooks, without BPF links: such attachments outlive the agent. */
#ifndef DATAPLANE_HOOKS_H
#define DATAPLANE_HOOKS_H

#include "dataplane/links.h"

#define HOOKS_MAX_FILTERS 32
#define HOOKS_MAX_OWN 8
#define TCX_MAX_PROGRAMS 64 /* the kernel's limit */

/* A tc filter of chain 0. Filters run by priority; within one, the newest BPF filter runs first. */
struct filter {
	u16 priority;
	u16 protocol; /* ETH_P_* */
	u32 handle;
	u32 program; /* its id, or 0 */
	char kind[16];
};

/* Where every version of the agent looks for its filter. */
extern const struct filter filter_home;

struct filters {
	u32 home; /* the program at filter_home, or 0 */
	struct filter own[HOOKS_MAX_OWN];
	u32 n_own;
	u32 others[HOOKS_MAX_FILTERS]; /* programs */
	u32 n_others;
	struct filter ahead; /* the first that gets IP packets before the agent's; or priority 0 */
	bool any;	     /* of any kind */
};

/* In the order in which they run. */
struct tcx_programs {
	u32 ids[TCX_MAX_PROGRAMS];
	u32 n;
};

/* All return 0 or -errno; those that take @nl also set nl->reason. */

/* Puts @fd, or nothing for -1, in the place of the program @old_fd, which is -1 for none. */
int xdp_replace(struct nl *nl, u32 ifindex, int fd, int old_fd);

int clsact_add(struct nl *nl, u32 ifindex); /* -EEXIST if there is one, or an ingress qdisc */
int clsact_del_if_empty(struct nl *nl, u32 ifindex);
/* That older kind of qdisc takes the place of clsact, and puts every filter on the ingress. */
bool has_ingress_qdisc(struct nl *nl, u32 ifindex);
int filters_list(struct nl *nl, u32 ifindex, bool egress, struct filters *filters);
int filter_replace(struct nl *nl, u32 ifindex, bool egress, const struct filter *place, int fd);
int filter_del(struct nl *nl, u32 ifindex, bool egress, const struct filter *place);
/* A handle for one more filter of the agent's at @priority. */
u32 filter_spare_handle(const struct filters *filters, u16 priority);

/* tcx runs before all filters. It came with Linux 6.6; before that, these give -EINVAL. */
int tcx_list(u32 ifindex, bool egress, struct tcx_programs *programs);
int tcx_prepend(u32 ifindex, bool egress, int fd);
int tcx_detach(u32 ifindex, bool egress, int fd);

#endif /* DATAPLANE_HOOKS_H */
