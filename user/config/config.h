/* SPDX-License-Identifier: GPL-2.0 */
/* The configuration, and how a protocol adds its own words to it. */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include <stdio.h>
#include <uthash.h>

#include "dataplane/dataplane.h"
#include "lib/nodeset.h"
#include "lib/tree.h"

#define CONFIG_MAX_BYTES (32 << 20)
#define CONFIG_MAX_LINE (512 << 10)
#define CONFIG_MAX_WORDS 300
#define CONFIG_MAX_MENTIONS (4 << 20)	     /* node ids in all lists and trees together */
#define CONFIG_MAX_FLOWS (MRH_MAX_FLOWS / 2) /* and joins; an (S,G) may take two entries */

struct config_node {
	u16 id;
	struct addr sid;
	u32 line;
};

struct config_iface {
	char name[IF_NAMESIZE];
	u32 flags;     /* MRH_PORT_CORE, MRH_PORT_EDGE or both; an edge may add MRH_PORT_PIM */
	bool upstream; /* an edge on which this node is an IGMP and MLD proxy */
	u32 line;      /* the first that names it */
	u32 edge_line; /* the first that makes it an edge */
};

struct config_via {
	u16 id; /* 0 where the line gives a SID */
	struct addr sid;
	struct nodeset nodes;
	u32 line;
};

struct config_flow {
	struct mrh_flow_key key;
	struct nodeset nodes;
	struct tree *tree;
	u32 line;
	UT_hash_handle hh;
};

struct config_join {
	struct mrh_flow_key key;
	char iface[IF_NAMESIZE];
	u32 line;
};

struct config {
	char *file;
	u16 bsl;
	enum engine engine;
	u8 subdomain, type_bitstring, type_steering;
	VEC(struct config_node) nodes; /* by id; the agent's node table is filled from these */
	VEC(struct config_iface) ifaces;
	VEC(struct config_via) vias;
	VEC(struct config_join) joins;
	struct config_flow *flows;
	VEC(const char *) files; /* others that a reload has to read, such as keys */

	VEC(struct config_part) parts;
	VEC(struct config_setting) settings;
	u32 mentions;
};

/* One line, in words. A list typed as `2, 3` is one word, `2,3`. */
struct statement {
	struct config *config;
	const struct keyword *keyword;
	u32 line; /* 0 on the command line */
	int argc;
	char **argv; /* argv[0] is the keyword */
	struct error *err;
};

struct keyword {
	const char *name;
	const char *usage; /* what follows the name */
	int min_args, max_args;
	bool once; /* a second line that says otherwise is a contradiction */
	int (*parse)(struct statement *s, void *part);
};

/* A protocol's share of the configuration. List it with REGISTER(config_section, name). */
struct config_section {
	const struct keyword *keywords; /* ends with an empty one */
	size_t size;			/* of its part, which starts zeroed */
	void (*init)(void *part);
	/* Runs once the whole file is read, without privileges or interfaces. */
	int (*check)(struct config *config, void *part, struct error *err);
	/* Writes lines that load back. */
	void (*print)(const struct config *config, const void *part, FILE *out);
	void (*free)(void *part);
};

DECLARE_REGISTRY(config_section);

/* Both return NULL with @err set. @name is what errors call the text. */
struct config *config_load(const char *file, struct error *err);
struct config *config_parse(const char *name, const void *bytes, size_t len, struct error *err);
void config_print(const struct config *config, FILE *out);
void config_free(struct config *config);

void *config_part(const struct config *config, const struct config_section *section);
const struct config_iface *config_iface(const struct config *config, const char *name);

struct config_flow *config_flow(const struct config *config, const struct mrh_flow_key *key);
/*
 * Adds or removes what a `flow` line with these words says, and sets @key; an error changes
 * nothing. To remove a whole flow, its group and source are enough.
 */
int config_edit_flow(struct config *config, bool add, const char *words, struct mrh_flow_key *key,
		     struct error *err);
/* These write the words that follow `flow`. */
void config_print_key(const struct mrh_flow_key *key, FILE *out);
void config_print_flow(const struct config_flow *flow, FILE *out);

/* "file:line: message". Both return -1; the first also puts in the line's first two words. */
__printf(2, 3) int statement_error(struct statement *s, const char *format, ...);
__printf(4, 5) int config_error(const struct config *config, u32 line, struct error *err,
				const char *format, ...);
int statement_usage(struct statement *s);

/* Readers of word @i. Each returns 0, or -1 with the error set. */
int statement_number(struct statement *s, int i, u32 min, u32 max, u32 *value);
int statement_switch(struct statement *s, int i, bool *on); /* on or off */
int statement_addr(struct statement *s, int i, struct addr *addr);
int statement_prefix(struct statement *s, int i, struct prefix *prefix);
int statement_group(struct statement *s, int i, struct addr *group); /* one that is forwarded */
int statement_iface(struct statement *s, int i, char name[IF_NAMESIZE]);
/* Whether word @i is there and is @word, in any case. */
bool statement_is(const struct statement *s, int i, const char *word);

#endif /* CONFIG_CONFIG_H */
