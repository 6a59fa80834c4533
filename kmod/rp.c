// SPDX-License-Identifier: GPL-2.0
#include <linux/netlink.h>
#include <net/mrh.h>

#include <mrh/rp.h>

/**
 * mrh_embedded_rp - derive and validate the RP that a group embeds (RFC 3956)
 * @group: the group
 * @rp: takes the RP; untouched on an error
 * @extack: takes the reason for an error; may be NULL
 *
 * Context: Any.
 * Return: 0, or -EINVAL if the group embeds no valid RP.
 */
int mrh_embedded_rp(const struct in6_addr *group, struct in6_addr *rp,
		    struct netlink_ext_ack *extack)
{
	const struct addr address = { .in6 = *group };
	enum mrh_rp_verdict verdict;
	struct addr found;

	verdict = mrh_rp_derive(&address, &found);
	if (verdict != MRH_RP_OK) {
		/* NL_SET_ERR_MSG() takes only a literal. */
		if (extack)
			extack->_msg = mrh_rp_reason(verdict);
		return -EINVAL;
	}
	*rp = found.in6;
	return 0;
}
EXPORT_SYMBOL_GPL(mrh_embedded_rp);
