// SPDX-License-Identifier: GPL-2.0
/* One request to the agent, and its reply. */
#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "cli/cli.h"
#include "lib/rendezvous.h"

#define PATIENCE_SECONDS 60

static char *request_text(int argc, char *const *argv)
{
	json_t *words = json_array();
	char *text = NULL;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	for (int i = 0; i < argc; i++) {
		char *clean = text_clean(xmemdup(argv[i], strlen(argv[i]) + 1));

		/* As typed, unless that is no UTF-8. */
		json_array_append_new(words, json_string(argv[i]) ?: json_string(clean));
		free(clean);
	}
	json_dumpf(words, out, JSON_COMPACT);
	fputc('\n', out);
	fclose(out);
	json_decref(words);
	return text;
}

/* An agent that refuses a request stops reading it, and its reply says why. */
static void request_send(int fd, int argc, char *const *argv)
{
	char *text = request_text(argc, argv);
	size_t len = strlen(text);
	ssize_t sent = 0;

	for (size_t done = 0; done < len && sent >= 0; done += sent)
		sent = send(fd, text + done, len - done, MSG_NOSIGNAL);
	free(text);
}

static size_t reply_read(void *buffer, size_t size, void *fd)
{
	ssize_t len;

	do
		len = read(*(int *)fd, buffer, size);
	while (len < 0 && errno == EINTR);
	return len;
}

json_t *cli_exchange(int argc, char *const *argv, struct error *err)
{
	struct timeval patience = { PATIENCE_SECONDS };
	int fd = rendezvous_connect(err);
	json_t *reply;

	if (fd < 0)
		return NULL;
	fcntl(fd, F_SETFL, 0);
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
	setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
	request_send(fd, argc, argv);
	reply = json_load_callback(reply_read, &fd, JSON_DISABLE_EOF_CHECK, NULL);
	close(fd);
	if (!reply)
		error_format(err, "the agent did not answer; see its log, and try again");
	return reply;
}

json_t *cli_request(int argc, char *const *argv, struct error *err)
{
	json_t *reply = cli_exchange(argc, argv, err);
	const char *error = json_string_value(json_object_get(reply, "error"));

	if (!error)
		return reply;
	error_format(err, "%s", error);
	json_decref(reply);
	return NULL;
}
