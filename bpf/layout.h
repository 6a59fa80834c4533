/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the maps hold. An agent adopts maps that another left behind, so any change here or in
 * state.h needs a new number in MAP_PREFIX and in the names in maps.h.
 */
#ifndef BPF_LAYOUT_H
#define BPF_LAYOUT_H

#include <mrh/bitstring.h>
#include <mrh/flow.h>
#include <mrh/pieces.h>
#include <mrh/walk.h>

#define MAP_PREFIX "mrh1_"

#define BANKS 2
#define BIFT_SIZE (4 << 20)
#define PORT_SLOTS 512
#define PORT_PROBES 16
#define SPILL_SLOTS 8192
#define SPILL_PROBES 32
#define OUTPUTS_PER_LIST 256
#define MEMBER_SLOTS 1024
#define MAX_ADDRESSES 4096
#define MAX_COUNTERS 64
#define MAX_WORDS (MRH_MAX_BSL / 64)
/* The longest that tc fragments, or gives to the agent whole. */
#define MAX_DATAGRAM MRH_MAX_SPLIT
#define MAX_PIECES 1024 /* that wait for the rest of their packets */

#define STATS_PER_BLOCK 4096
#define STATS_BLOCKS (MRH_MAX_FLOWS / STATS_PER_BLOCK)

#define XDP_MAX_COPIES 96
#define MAX_SETS 1024

/* Port flags that the BPF engines set by themselves. */
#define PORT_STACKED MRH_PORT_STACKED
#define PORT_HOOKED 0x200 /* the agent that wrote this knows of tcx and of libxdp's dispatcher */
#define PORT_WARY 0x400	  /* XDP must look at its hooks before it takes a frame */
#define PORT_SPILLED 0x80000000 /* in all_flags: the bank has a second table of ports */

/* What XDP leaves to tc on a port, whatever the frame holds. */
#define LEAVES_MULTICAST 1
#define LEAVES_ALL 2

/* How the programs share an interface with others. */
struct port_hooks {
	__u8 xdp_leaves;     /* LEAVES_*, or 0 */
	__u8 skb_at, tag_at; /* on a veth: where XDP finds the skb, and in that the VLAN tag */
	__u8 offloads_off;   /* for the agent that cleans up */
	__u8 unused[4];
};

/* An interface. mrh0 has two entries, alike but for the key: its own index, and its peer's. */
struct port_entry {
	__u32 key; /* an interface index, or 0 */
	__u32 ifindex;
	__u32 flags;
	__u32 boundaries;
	__u8 mac[6];
	__u16 slot; /* of xdp_ifindex */
	__u64 weight;
	__u32 mtu;
	__u32 xdp_mtu; /* 0 where XDP cannot send */
	__u32 xdp_ifindex;
	__u32 link_mtu; /* which binds XDP even for mrh0, once the datagram is unwrapped */
	__u8 l2_len;
	__u8 made_qdisc, made_allmulti; /* for the agent that cleans up */
	struct port_hooks hooks;
	__u8 sid_shift; /* for sid_bucket() */
	__u32 sids;	/* on a port that is core and edge: where the BIFT lists the known SIDs */
};

mrh_inline __u32 port_probe(__u32 ifindex, __u32 attempt)
{
	return (ifindex + attempt * 97) % PORT_SLOTS;
}

/*
 * The known SIDs lie in the BIFT in the order of their buckets. Before them, each bucket has a cell
 * with the offset of its first SID, and one more cell marks the end.
 */
#define SIDS_PER_BUCKET 16

mrh_inline __u32 sid_bucket(const struct addr *sid, __u32 shift)
{
	return mrh_flow_hash(&(struct mrh_flow_key){ .source = *sid }) * 0x9e3779b1 >> shift;
}

/* A neighbor, with the nodes of one set that lie behind it; or, with @found, no neighbor. */
struct row {
	__u8 link_header[14]; /* as the hop's framing wrote it */
	__u8 found;
	__u8 wide; /* more than one chunk of the mask has bits */
	struct addr sid;
	__u64 weight;
	union {
		struct {
			__u16 slot, meter;
		};
		__u32 slot_and_meter;
	};
	__u32 xdp_mtu; /* 0 where XDP cannot send */
	__u32 ifindex;
	__u32 mtu; /* of the MRH packet, without its framing */
	__u32 unresolved;
	__u32 framing;	       /* enum mrh_framing_kind */
	__u64 mask[MAX_WORDS]; /* the BIFT holds as many chunks of it as the BSL needs */
};

/* Bitstrings go in chunks of 256 bits, so that the default length takes no loop. */
#define CHUNK 32
#define CHUNK_WORDS (CHUNK / 8)
#define MAX_CHUNKS (MAX_WORDS / CHUNK_WORDS)

#define CELLS_PER_WORD 64
#define ROW_UNKNOWN 0 /* where every cell that was not filled in points */

/* A number below 64 that is unique to the lowest bit set in @word, by a de Bruijn sequence. */
mrh_inline __u64 bit_slot(__u64 word)
{
	return (word & -word) * 0x03f79d71b4cb0a89ull >> 58;
}

/*
 * One version of the tables, which does not change while in use.
 *
 * The BIFT is rows and cells, found by their offsets in bytes, so that a walk takes no map look-up.
 * A cell is the offset of a row, in 32 bits. From set_cells[s] on, each word of each way has 64
 * cells, one per bit, in the order of bit_slot(). From direct_cells on, each way has one cell for
 * each node id below direct_ids; these are for steering.
 */
struct bank {
	struct mrh_params params;
	__u32 core_mtu;
	__u32 ways;
	__u32 words;	 /* of 64 bits in a bitstring, in whole chunks */
	__u32 local;	 /* the index of mrh0 */
	__u32 all_flags; /* of all ports together */
	__u32 direct_cells, direct_ids;
	__u32 set_cells[MRH_MAX_SETS]; /* 0 for a set without nodes */
	struct port_entry ports[PORT_SLOTS];
	__u8 bift[BIFT_SIZE + sizeof(struct row)]; /* the verifier takes any offset for a row's */
};

/*
 * Ports that find no slot in bank->ports spill into a second table, which lies in the BIFT after
 * ROW_UNKNOWN. The BIFT follows the ports, so both tables share one numbering of slots. A spilled
 * port has no place in the devmap, and tc sends to it.
 */
#define SPILL_AT 512
#define SPILL_FIRST (PORT_SLOTS + SPILL_AT / (__u32)sizeof(struct port_entry))
#define ALL_SLOTS (SPILL_FIRST + SPILL_SLOTS)

_Static_assert(sizeof(struct row) <= SPILL_AT && !(SPILL_AT % sizeof(struct port_entry)), "spill");

mrh_inline __u32 spill_probe(__u32 ifindex, __u32 attempt)
{
	__u32 start = ifindex * 0x9e3779b1 >> 19, stride = ifindex * 0x85ebca6b >> 19 | 1;

	return SPILL_FIRST + (start + attempt * stride) % SPILL_SLOTS;
}

mrh_inline bool bank_has_slot(const struct bank *bank, __u32 slot)
{
	return slot < PORT_SLOTS || (slot >= SPILL_FIRST && bank->all_flags & PORT_SPILLED);
}

mrh_inline struct port_entry *bank_port(const struct bank *bank, __u64 slot)
{
	return (struct port_entry *)((const __u8 *)bank + offsetof(struct bank, ports)) + slot;
}

/* The agent maps this into its memory, fills an idle bank, and then changes @active. */
struct root {
	__u32 active;
	__u32 agents_own; /* 0 in an object that was attached by hand */
	__u32 hooked;	  /* tables with PORT_HOOKED have been in force */
	__u32 unused[13];
	__u32 members[MEMBER_SLOTS]; /* flows with outputs, by member_slot() */
	struct bank banks[BANKS];
};

/* The same for a group and for its MSER-Segment. */
mrh_inline __u32 member_slot(const struct addr *group)
{
	return (__u32)group->words[3] * 0x9e3779b1 >> 22;
}

/* Flows share their lists of outputs and of headers, which never change once written. */
struct flow_entry {
	struct mrh_flow_rule rule;
	__u32 stats;   /* 1 + its place in the blocks of counters */
	__u32 outputs; /* 0 for none, as for headers */
	__u32 headers;
	__u32 header_len; /* of the longest */
	__u32 mtu;	  /* for mrh_flow_mtu() */
};

/* A count of OUTPUTS_GO_ON says that the last entry is no interface, but the id of a further list.
 */
#define OUTPUTS_GO_ON (OUTPUTS_PER_LIST + 1)
#define OUTPUTS_PER_LINK (OUTPUTS_PER_LIST - 1)

struct output_list {
	__u32 count;
	__u32 ifindex[OUTPUTS_PER_LIST];
};

struct header_entry {
	__u32 next;
	__u32 children; /* of the root, in a steering header */
	__u8 bytes[MRH_MAX_BUILT] __attribute__((aligned(8)));
};

struct flow_stats {
	__u64 packets, bytes;
};

/* A set of ports, in which one may repeat, is known by the sum of their weights. */
struct set_request {
	__u32 count;
	__u32 ifindex[XDP_MAX_COPIES];
};

/* The packet, if any, follows. */
struct event_record {
	struct mrh_flow_key key;
	__u32 type;
	__u32 input;
	__u32 value;
	__u32 len;
};

/* Its key is a struct mrh_piece_key, whose @nexthdr has the piece's offset above its lowest byte.
 */
struct piece {
	__u64 arrived; /* CLOCK_MONOTONIC, in ns */
	__u32 place;   /* from mrh_piece_read() */
	__u32 len;
	__u8 bytes[MRH_MAX_PIECE];
};

/*
 * tc sends a frame out of mrh0 to have the kernel segment or checksum it, or to get a second
 * chance at a verdict; the agent injects datagrams in the same way. This replaces the addresses.
 */
struct bounce_tag {
	__be32 magic;
	__u32 kind;
	__u32 ifindex;
};

#define BOUNCE_MAGIC 0x066d7268
#define BOUNCE_INPUT 1 /* treat it as if it had arrived on @ifindex */
#define BOUNCE_NEIGH 2 /* send it on @ifindex, through the kernel's neighbor code */

/* The start of each CPU's state. */
struct cpu_counters {
	__u64 values[MAX_COUNTERS];
	__u64 meters[MRH_MAX_METERS];
};

#endif /* BPF_LAYOUT_H */
