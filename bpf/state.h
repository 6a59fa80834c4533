/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Each CPU's working memory. Stages hand a packet's facts to each other here and not on the stack:
 * the verifier then checks each global function once, and sees each turn of a loop as the same.
 */
#ifndef BPF_STATE_H
#define BPF_STATE_H

#include "layout.h"

#define QUEUE_DEPTH 128 /* XDP_MAX_COPIES, and the 16 frames that the kernel batches per device */
#define NO_LIMIT 0xffffffffu

/* The way through the neighbors that one header needs. */
struct walk {
	__u32 next, stop; /* words of the bitstring, or children */
	__u32 cells;
	__u32 copy; /* what a copy for the last row needs: see COPY_VERTEX_SHIFT */
	__u8 found;
	__u8 steering;
	__u8 first_child;
	__u64 left[64]; /* the bits not yet served, or the children */
};

/* The packet at hand. */
struct job {
	struct mrh_datagram datagram;
	struct flow_entry flow;
	struct mrh_arrival from;
	__u32 hash;
	struct mrh_place place;
	__u8 bank;
	__u8 form;
	__u8 event;
	bool bounced;

	/* Only in tc. */
	__u32 ifindex;
	__u32 len;	 /* of the packet as it is now, from its IP header on */
	__u32 narrowest; /* the least MTU that refused it */
	__u32 receivers;
	__u32 next_header, next_offset;
	__s16 verdict;
	__u8 l2_len;
	__u8 nexthdr;
	__u8 places; /* the flags of a packet's pieces together */
	bool expired;
	bool offloaded; /* segmentation or a checksum may be pending */
	bool last;	/* nothing follows the copies of this header */
	bool pieces;	/* these are fragments, for those whom the whole did not fit */
	__u64 bits[MAX_WORDS];
};

/* A copy is the offset of its row, under its vertex if it has one; or COPY_OUTPUT. */
#define COPY_VERTEX_SHIFT 24
#define COPY_OUTPUT 0x7fffffff

/* The copies that XDP is about to make. */
struct plan {
	__u64 key;
	__u32 count;
	__u32 mtu;
	__u32 outputs; /* how many of them are */
	struct planned {
		union {
			struct {
				__u16 slot, meter;
			};
			__u32 slot_and_meter;
		};
		__u32 copy;
	} copies[QUEUE_DEPTH];
};

/* So many in each tick of the coarse clock. */
struct budget {
	__u64 tick;
	__u64 spent;
};

struct cpu {
	struct cpu_counters counters;
	struct walk walk;
	struct job job;
	struct plan plan;
	struct budget errors, misses;
	__u32 serial;
	struct set_request request;
};

_Static_assert(sizeof(struct cpu) == 11112, "an agent could not take over the maps of the last");

/* A port's copies, in the order in which their frames will reach the devmap program. */
struct queue {
	__u32 head, tail;
	struct queued {
		__u32 serial; /* of the packet */
		__u32 copy;
	} copies[QUEUE_DEPTH];
};

/* Twice the size, since the verifier bounds an offset and a length each on its own. */
struct buffer {
	struct event_record event;
	__u8 bytes[2 * MAX_DATAGRAM];
	struct mrh_piece_key piece_key;
	__u8 ipv4[64];
	union {
		struct piece piece;
		__u8 front[MRH_MAX_OFFSET];
	};
};

#define QUIET_BUCKETS 16384
#define QUIET_WAYS 4

struct quiet_bucket {
	struct {
		__u32 hash, until;
	} ways[QUIET_WAYS];
};

#endif /* BPF_STATE_H */
