/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The file in /run/mrh by which an agent tells the next one of the host's memberships. The agent's
 * part that serves receivers fills it, and the data plane takes the index of mrh0 from it. There is
 * one file for each network namespace, and @nl is any socket in that namespace.
 */
#ifndef KERNEL_RECORD_FILE_H
#define KERNEL_RECORD_FILE_H

#include <jansson.h>

#include "lib/netlink.h"

/* Returns NULL if the file is absent or spoiled. */
json_t *record_file_load(struct nl *nl);
/* Replaces the file, or removes it if @content is NULL. */
void record_file_save(struct nl *nl, const json_t *content);
/* Returns the index that a new mrh0 should take, or 0 for any. It leaves @nl's request alone. */
u32 record_local_index(struct nl *nl);

#endif /* KERNEL_RECORD_FILE_H */
