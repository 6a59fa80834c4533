/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The Multicast Routing Header (draft-eckert-pim-mrh-01): finding it, and checking what both
 * sub-types share. docs/wire.md has the format and the rulings on what the draft leaves open.
 */
#ifndef MRH_HEADER_H
#define MRH_HEADER_H

#include <uapi/linux/mrh.h>

#include "address.h"

#define MRH_TYPE_BITSTRING 253
#define MRH_TYPE_STEERING 254

#define MRH_X_FLAG 0x80
#define MRH_ENTROPY_MASK 0x3fff
#define MRH_TLV_PAD1 0
#define MRH_TLV_PADN 4

#define MRH_MAX_EXT_HEADERS 8 /* before the MRH; one that lies deeper is not honored */
#define MRH_MAX_TLVS 16	      /* checked; RFC 8754 2.1 lets a node stop at a limit */
#define MRH_MAX_BUILT 512     /* the longest header that an ingress writes */

struct mrh_hdr {
	__u8 nexthdr;
	__u8 hdrlen;
	__u8 type;
	__u8 tlv_offset; /* in 32-bit words from byte 0, under MRH_X_FLAG */
	struct addr mser;
	__u8 subdomain;
	union {
		__u8 set;    /* bitstring sub-type */
		__u8 vertex; /* steering sub-type */
	};
	__be16 entropy; /* under two OAM bits */
	__u8 data[];
};

/* What a node must know of its domain to read a header. */
struct mrh_params {
	struct addr sid;
	__u16 id;
	__u16 bsl;
	__u8 subdomain;
	__u8 type_bitstring;
	__u8 type_steering;
	__u8 unused;
};

/* Offsets from the start of the IPv6 header. */
struct mrh_place {
	__u16 offset;  /* of the MRH */
	__u16 nexthdr; /* of the Next Header field that announces it */
};

mrh_inline __u32 mrh_len(const struct mrh_hdr *mrh)
{
	return (mrh->hdrlen + 1) * 8;
}

/* The bytes of bitstring or tree, in a header that passed mrh_check(). */
mrh_inline __u32 mrh_data_len(const struct mrh_hdr *mrh)
{
	return mrh->tlv_offset * 4 - sizeof(*mrh);
}

/* Who looks for an MRH decides how far. */
enum mrh_seeker {
	/* Stops at another routing header with segments left, which is the kernel's to act on. */
	MRH_ENDPOINT,
	MRH_OBSERVER,
	/*
	 * On an edge. It also looks into a first fragment, which connection tracking would
	 * reassemble, and there takes headers that do not end (RFC 7112) for an MRH.
	 */
	MRH_GUARD,
};

mrh_inline bool mrh_may_precede(__u8 nexthdr, enum mrh_seeker seeker)
{
	return nexthdr == IPPROTO_ROUTING || nexthdr == IPPROTO_DSTOPTS ||
	       nexthdr == IPPROTO_HOPOPTS || (nexthdr == IPPROTO_FRAGMENT && seeker == MRH_GUARD);
}

/* Follows the extension headers to an MRH, of which only the first three bytes need be there. */
mrh_inline bool mrh_find(const struct ipv6hdr *ip6, const void *end,
			 const struct mrh_params *params, enum mrh_seeker seeker,
			 struct mrh_place *place)
{
	__u32 offset = sizeof(*ip6), field = offsetof(struct ipv6hdr, nexthdr);
	__u8 nexthdr = ip6->nexthdr;
	bool found = false;

	for (int i = 0; i <= MRH_MAX_EXT_HEADERS; i++) {
		const __u8 *ext, *fourth;

		if (!mrh_may_precede(nexthdr, seeker))
			return false;
		ext = mrh_at(ip6, offset, 3, end);
		if (!ext)
			break;
		if (nexthdr == IPPROTO_ROUTING &&
		    (ext[2] == params->type_bitstring || ext[2] == params->type_steering)) {
			found = true;
			break;
		}
		fourth = mrh_at(ip6, offset + 3, 1, end);
		if (!fourth)
			break;
		if (nexthdr == IPPROTO_ROUTING && seeker == MRH_ENDPOINT && *fourth)
			return false;
		field = offset;
		if (nexthdr == IPPROTO_FRAGMENT) {
			if (ext[2] || *fourth >> 3)
				return false;
			found = true;
			offset += 8;
		} else {
			offset += (ext[1] + 1) * 8;
		}
		nexthdr = ext[0];
	}
	if (found) {
		place->offset = offset;
		place->nexthdr = field;
	}
	return found;
}

/* Whether the header has no TLV but the padding of mrh_init(), and so needs no mrh_tlvs_fit(). */
mrh_inline bool mrh_is_only_padded(const struct mrh_hdr *mrh, const void *end)
{
	__u32 offset = mrh->tlv_offset * 4;
	const __be16 *pad;

	if (offset == mrh_len(mrh))
		return true;
	pad = mrh_at(mrh, offset, sizeof(*pad), end);
	return pad && offset + 4 == mrh_len(mrh) && *pad == mrh_htons(MRH_TLV_PADN << 8 | 2);
}

/* RFC 8754 2.1: every TLV lies inside the header. */
mrh_inline bool mrh_tlvs_fit(const struct mrh_hdr *mrh, const void *end)
{
	__u32 offset = mrh->tlv_offset * 4, len = mrh_len(mrh);

	for (int i = 0; i < MRH_MAX_TLVS && offset < len; i++) {
		const __u8 *tlv = mrh_at(mrh, offset, 1, end), *size;
		__u32 not_pad1;

		if (!tlv)
			return false;
		/* No branch on the type: each would double the verifier's work. */
		not_pad1 = (*tlv + 0xff) >> 8;
		mrh_opaque(not_pad1);
		size = mrh_at(mrh, offset + not_pad1, 1, end);
		if (!size)
			return false;
		offset += 1 + not_pad1 + *size;
	}
	return offset <= len;
}

/*
 * The checks common to both sub-types, but for mrh_tlvs_fit(). The fixed part of @mrh is readable,
 * and the packet has @left bytes from there on.
 */
mrh_inline enum mrh_counter mrh_check(const struct ipv6hdr *ip6, const struct mrh_hdr *mrh,
				      __s32 left, const struct mrh_params *params)
{
	const struct addr *source = (const struct addr *)&ip6->saddr;
	__u32 len = mrh_len(mrh), tlvs = mrh->tlv_offset * 4;

	if (left < (__s32)len)
		return MRH_DROP_TRUNCATED;
	if (!addr_is_routable(source) || addr_is_v4(source))
		return MRH_DROP_BAD_SOURCE;
	if (mrh->tlv_offset & MRH_X_FLAG)
		return MRH_DROP_X_FLAG;
	if (tlvs <= sizeof(*mrh) || tlvs > len)
		return MRH_DROP_BAD_HEADER;
	if (mrh->type == params->type_bitstring && mrh_data_len(mrh) * 8 != params->bsl)
		return MRH_DROP_UNKNOWN_BSL;
	if (mrh->subdomain != params->subdomain)
		return MRH_DROP_UNKNOWN_SUBDOMAIN;
	if (mrh->mser.bytes[0] == 0xff)
		return (mrh->mser.bytes[1] & 0xf) <= 2 ? MRH_DROP_SCOPE : MRH_OK;
	return addr_is_routable(&mrh->mser) && !addr_is_v4(&mrh->mser) ? MRH_OK : MRH_DROP_SCOPE;
}

/*
 * Starts a header with @data_len bytes of bitstring or tree, a multiple of 4, in a zeroed buffer,
 * and returns its length. The ingress fills in Next Header, MSER-Segment and Entropy per packet.
 */
mrh_inline __u32 mrh_init(struct mrh_hdr *mrh, __u8 type, __u8 subdomain, __u32 data_len)
{
	__u32 len = sizeof(*mrh) + data_len;

	mrh->type = type;
	mrh->subdomain = subdomain;
	mrh->tlv_offset = len / 4;
	if (len % 8) {
		mrh->data[data_len] = MRH_TLV_PADN;
		mrh->data[data_len + 1] = 2;
		len += 4;
	}
	mrh->hdrlen = len / 8 - 1;
	return len;
}

#endif /* MRH_HEADER_H */
