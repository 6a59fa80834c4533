/* SPDX-License-Identifier: GPL-2.0 */
/* Sets of node ids, and their text form: 2,3,7-9. */
#ifndef LIB_NODESET_H
#define LIB_NODESET_H

#include "lib/log.h"

/* Ascending and without repeats, once nodeset_sort() has run. */
struct nodeset {
	u16 *at;
	u32 n, room;
};

void nodeset_sort(struct nodeset *set);
const u16 *nodeset_find(const struct nodeset *set, u16 id);
#define nodeset_has(set, id) (nodeset_find(set, id) != NULL)
/* Fills an empty @set, which stays empty on an error. */
int nodeset_parse(struct nodeset *set, const char *text, struct error *err);
/* The caller frees the text. */
char *nodeset_format(const struct nodeset *set);

/* Reads a node id at *@text and steps over it; 0 if there is none, or it is out of range. */
u16 node_id_scan(const char **text);

#endif /* LIB_NODESET_H */
