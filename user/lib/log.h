/* SPDX-License-Identifier: GPL-2.0 */
/* Messages for people: the log, and errors on their way to whoever asked. */
#ifndef LIB_LOG_H
#define LIB_LOG_H

#include <syslog.h>

#include "lib/util.h"

extern bool log_verbose;

/* One line on standard error, passed through text_clean(). */
__printf(2, 3) void log_line(int level, const char *format, ...);

#define log_error(...) log_line(LOG_ERR, __VA_ARGS__)
#define log_warn(...) log_line(LOG_WARNING, __VA_ARGS__)
#define log_info(...) log_line(LOG_INFO, __VA_ARGS__)
#define log_debug(...) log_line(LOG_DEBUG, __VA_ARGS__)

/* Replaces control characters, and bytes that are not UTF-8, with '?'. Returns @text. */
char *text_clean(char *text);

struct error {
	char text[512];
};

__printf(2, 3) void error_format(struct error *err, const char *format, ...);

/* Says what went wrong and what to do about it; its value is -1. */
#define error_set(...) (error_format(__VA_ARGS__), -1)

#endif /* LIB_LOG_H */
