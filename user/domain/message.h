/* SPDX-License-Identifier: GPL-2.0 */
/* The messages between nodes, as docs/domain.md lays them out. */
#ifndef DOMAIN_MESSAGE_H
#define DOMAIN_MESSAGE_H

#include <net/if.h>

#include <mrh/bitstring.h>
#include <mrh/wrap.h>

#include "domain/key.h"
#include "membership/records.h"

/* RFC 4727's experimental ports. Only root can bind them, so no local user can pose as a node. */
#define DOMAIN_PORT 1021
#define HELLO_PORT 1022

#define DOMAIN_TCLASS 0xc0 /* CS6, RFC 4594 3.2 */
#define DOMAIN_VERSION 1
#define DOMAIN_MAX_MESSAGE 1200 /* with its headers, within any MTU of mrh0 */
#define DOMAIN_MAX_RECORDS (DOMAIN_MAX_MESSAGE - 62 - KEY_TAG_LEN) /* bytes, in one update */
#define DOMAIN_NO_CLAIM UINT32_MAX
#define DOMAIN_MAX_HOLD 3600
#define HELLO_MAX_ADDRESSES 16

/* Whom a message goes to: the last 32 bits of its reserved group. */
#define AUDIENCE_ALL 0x00000
#define AUDIENCE_LEARNERS 0x10000
#define AUDIENCE_PING 0x20000
#define AUDIENCE_NODE 0x30000 /* plus the id */

enum domain_type {
	DOMAIN_HELLO = 1,
	DOMAIN_STATUS,
	DOMAIN_HANDSHAKE,
	DOMAIN_REQUEST,
	DOMAIN_UPDATE,
	DOMAIN_PING,
	DOMAIN_PONG,
};

#define DOMAIN_F_TAGGED 0x01
#define DOMAIN_F_LEARNING 0x02	 /* the sender wants updates */
#define DOMAIN_F_RECOVERING 0x04 /* its wants are not complete yet */
#define DOMAIN_F_GOODBYE 0x08
#define DOMAIN_F_LAST 0x10     /* the last update in answer to a request */
#define DOMAIN_F_SOLICIT 0x20  /* a hello that asks for others' */
#define DOMAIN_F_SID_ONLY 0x40 /* the sender takes an MRH only with a SID as its source */
#define DOMAIN_F_PIECES 0x80   /* it joins more than two pieces */

/* What all nodes should agree on. */
struct profile {
	u16 bsl;
	u16 core_mtu;
	u8 subdomain, type_bitstring, type_steering;
	u64 nodes; /* a digest of the node lines */
};

#define DIFFERS_KEY 0x01
#define DIFFERS_ID 0x02
#define DIFFERS_BSL 0x04
#define DIFFERS_SUBDOMAIN 0x08
#define DIFFERS_TYPES 0x10
#define DIFFERS_NODES 0x20
#define DIFFERS_MTU 0x40
/* With these, two nodes cannot work together at all. */
#define DIFFERS_FATAL (DIFFERS_KEY | DIFFERS_ID | DIFFERS_BSL | DIFFERS_SUBDOMAIN | DIFFERS_TYPES)

/* The DIFFERS_* that follow from two profiles. */
u32 profile_differences(const struct profile *a, const struct profile *b);

/* One of a node's equal-cost ways toward another. */
struct way {
	u16 node;      /* that the copy is addressed to; 0 for a SID that is no node's */
	bool adjacent; /* and not beyond a plain router */
	struct addr gateway;
	char iface[IF_NAMESIZE];
};

struct pong {
	u32 id;
	u8 hop_limit; /* that the ping arrived with */
	u8 n_ways;
	struct way ways[MRH_MAX_WAYS];
};

enum {
	BLOCK_IPV4,
	BLOCK_IPV6,
	BLOCK_CLAIMS,
	BLOCK_COUNT,
};

/* A claim as it lies in an update. */
struct claim_record {
	struct mrh_flow_key key;
	__be32 rank;
};

/* The records of one kind, as they lie in an update. */
struct record_block {
	const u8 *raw;
	u16 count, len;
};

/* A parsed message points into its packet. */
struct domain_message {
	u8 type, flags;
	u16 node;
	u16 hold;    /* seconds for which the sender counts as alive */
	u64 epoch;   /* random, for one run of the agent */
	u64 counter; /* of all that it sent in this epoch */
	u64 latest;  /* the version of its wants */
	u64 floor;   /* it no longer knows what was withdrawn up to this version */

	struct profile profile; /* hello, status and handshake */
	union {
		struct {
			struct addr sid;
			u16 mtu;
			struct source_list addresses;
		} hello;
		struct {
			u64 challenge, answer; /* 0 for none */
		} handshake;
		struct {
			u64 from, to; /* a request has only the first */
			struct record_block blocks[BLOCK_COUNT];
		} update;
		struct {
			u32 id;
			u16 target; /* the node whose ways the reply should list, or 0 */
		} ping;
		struct pong pong;
	};
};

/* Checks all of a message but its tag. */
bool domain_message_parse(struct domain_message *m, const void *data, size_t len);
/* Returns the length, which leaves room for a tag. */
size_t domain_message_build(const struct domain_message *m, u8 buf[DOMAIN_MAX_MESSAGE]);

/* The group records of block @i of a parsed update. */
struct records update_records(const struct domain_message *m, int i);

/* Whether nodes may tell each other of a want, or a claim, for @key. */
bool want_is_shared(const struct mrh_flow_key *key);
bool claim_is_shared(const struct mrh_flow_key *key);

#endif /* DOMAIN_MESSAGE_H */
