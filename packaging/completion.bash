# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Completion for mrh and mrhd. Commands come from `mrh --help`, groups and nodes from the agent.

# Offers those of the words $1 that fit. Bash itself splits an IPv6 address at its colons.
_mrh_offer()
{
	mapfile -t COMPREPLY < <(compgen -W "$1" -- "$cur")
	__ltrim_colon_completions "$cur"
}

_mrh_commands()
{
	"${words[0]}" --help 2>/dev/null | sed -nE 's/^  ([a-z]+( [a-z]+)?)( .*|$)/\1/p'
}

_mrh_groups()
{
	"${words[0]}" -j show flows 2>/dev/null | grep -oE '"group": *"[0-9a-f:.]+"' | cut -d'"' -f4
}

_mrh_nodes()
{
	"${words[0]}" show config 2>/dev/null | awk '$1 == "node" { print $2 }'
}

_mrh()
{
	local cur prev words cword word typed=()

	_init_completion -n : || return
	for word in "${words[@]:1:cword-1}"; do
		[[ $word == -j || $word == --json ]] || typed+=("$word")
	done
	case "${typed[*]}" in
	"") _mrh_offer "$(_mrh_commands | cut -d' ' -f1) help ${cur:+--json --help --version}" ;;
	show | flow) _mrh_offer "$(_mrh_commands | sed -n "s/^${typed[0]} //p")" ;;
	"show tree" | "show flows" | "show groups" | "flow add" | "flow del")
		_mrh_offer "$(_mrh_groups)" ;;
	*" from" | *" tree" | *" -"[inw] | *" --types") ;;
	"show tree "*) _mrh_offer "from --dot" ;;
	"flow "*" to" | trace) _mrh_offer "$(_mrh_nodes)" ;;
	"flow "*) _mrh_offer "from to tree" ;;
	ping) _mrh_offer "all $(_mrh_nodes)" ;;
	"ping "* | "trace "*) _mrh_offer "-w" ;;
	top*) _mrh_offer "-i -n" ;;
	decode*) if [[ $cur == -* ]]; then _mrh_offer --types; else _filedir; fi ;;
	esac
}

_mrhd()
{
	local cur prev words cword

	_init_completion || return
	case $prev in
	-c | --config) _filedir ;;
	*) _mrh_offer "--config --check --verbose --version --help" ;;
	esac
}

complete -F _mrh mrh
complete -F _mrhd mrhd
