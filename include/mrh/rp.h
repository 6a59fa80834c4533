/* SPDX-License-Identifier: GPL-2.0 */
/* The Rendezvous Point that an IPv6 group address embeds (RFC 3956, RFC 7371). */
#ifndef MRH_RP_H
#define MRH_RP_H

#include "address.h"

enum mrh_rp_verdict {
	MRH_RP_OK,
	MRH_RP_NOT_EMBEDDED,
	MRH_RP_BAD_PLEN,
	MRH_RP_ZERO_RIID,
	MRH_RP_UNUSABLE,
};

/* ff70::/12 and fff0::/12: the R, P and T flags are all set. */
mrh_inline bool mrh_rp_is_embedded(const struct addr *group)
{
	return group->bytes[0] == 0xff && (group->bytes[1] & 0x70) == 0x70;
}

/* RFC 3956 4: anyone can make up a group, so its RP must not be in fe80::/10, ::/16 or ff00::/8. */
mrh_inline bool mrh_rp_is_usable(const struct addr *rp)
{
	__u32 top = mrh_ntohl(rp->words[0]);

	return top >> 16 && top >> 24 != 0xff && top >> 22 != 0xfe80 >> 6;
}

/* The first plen bits of the group's prefix, zeros, and the RIID. Sets @rp only with MRH_RP_OK. */
mrh_inline enum mrh_rp_verdict mrh_rp_derive(const struct addr *group, struct addr *rp)
{
	__u8 riid = group->bytes[2] & 0xf, plen = group->bytes[3];
	struct addr found = {};
	__u64 prefix;

	if (!mrh_rp_is_embedded(group))
		return MRH_RP_NOT_EMBEDDED;
	if (!plen || plen > 64)
		return MRH_RP_BAD_PLEN;
	if (!riid)
		return MRH_RP_ZERO_RIID;
	prefix = (__u64)mrh_ntohl(group->words[1]) << 32 | mrh_ntohl(group->words[2]);
	prefix &= ~0ULL << (64 - plen);
	found.words[0] = mrh_htonl(prefix >> 32);
	found.words[1] = mrh_htonl((__u32)prefix);
	found.bytes[15] = riid;
	if (!mrh_rp_is_usable(&found))
		return MRH_RP_UNUSABLE;
	*rp = found;
	return MRH_RP_OK;
}

/* Why a group was refused, for people. */
mrh_inline const char *mrh_rp_reason(enum mrh_rp_verdict verdict)
{
	switch (verdict) {
	case MRH_RP_NOT_EMBEDDED:
		return "not an embedded-RP group: those are in ff70::/12 and fff0::/12";
	case MRH_RP_BAD_PLEN:
		return "plen must be from 1 to 64";
	case MRH_RP_ZERO_RIID:
		return "RIID 0 is reserved";
	case MRH_RP_UNUSABLE:
		return "unusable RP: it would lie in fe80::/10, ::/16 or ff00::/8";
	default:
		return "";
	}
}

#endif /* MRH_RP_H */
