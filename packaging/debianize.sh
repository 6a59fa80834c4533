#!/bin/bash
# SPDX-License-Identifier: GPL-2.0
# usage: debianize.sh TREE
#
# Writes TREE/debian. The project has no mail address, so the maintainer of a package is whoever
# builds it: DEBFULLNAME and DEBEMAIL say who that is, or else git, or else the login.
set -eu

tree=${1:?usage: debianize.sh TREE}
name=${DEBFULLNAME:-}
email=${DEBEMAIL:-}

# Debian's tools also take a name and an address together in DEBEMAIL.
both='^(.*[^ ])? *<(.*)>$'
if [[ $email =~ $both ]]; then
	name=${name:-${BASH_REMATCH[1]}}
	email=${BASH_REMATCH[2]}
fi
name=${name:-$(git config user.name 2>/dev/null || true)}
email=${email:-$(git config user.email 2>/dev/null || true)}
maintainer="${name:-$(id -un)} <${email:-$(id -un)@$(uname -n)}>"

cp -r "$(dirname "$0")/debian" "$tree"
for file in "$tree"/debian/{control,changelog}; do
	text=$(<"$file")
	printf '%s\n' "${text//@MAINTAINER@/"$maintainer"}" >"$file"
done
