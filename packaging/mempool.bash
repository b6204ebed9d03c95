# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# Bash completion for mempool(1). It works without the bash-completion package.

# _mempool_offer COMPGEN-ARGUMENT...: reads $word from its caller.
_mempool_offer() {
	mapfile -t COMPREPLY < <(compgen "$@" -- "$word")
}

_mempool_files() {
	compopt -o filenames 2>/dev/null
	_mempool_offer -f
}

# The options come from the help, so that the two cannot differ.
_mempool_options() {
	local line options=

	while IFS= read -r line; do
		if [[ $line =~ ^\ \ (-.,\ )?(--[a-z-]+) ]]; then
			options+=" ${BASH_REMATCH[2]}"
		fi
	done < <("${COMP_WORDS[0]}" "${COMP_WORDS[1]}" --help 2>/dev/null)
	_mempool_offer -W "$options"
}

# _mempool_pools [named]: an anonymous pool can only be watched.
_mempool_pools() {
	local name names=

	while read -r name _; do
		[[ $1 == named && $name == @* ]] || names+=" $name"
	done < <("${COMP_WORDS[0]}" ls 2>/dev/null | tail -n +2)
	_mempool_offer -W "$names"
}

# Those in the pool that the command line has so far, or else in the default pool.
_mempool_names() {
	local i name names='' pool=default

	for ((i = 2; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		--remove) [[ ${COMP_WORDS[++i]} != = ]] || ((++i)) ;;
		-*) ;;
		*) pool=${COMP_WORDS[i]} ;;
		esac
	done
	while read -r name _; do
		names+=" $name"
	done < <("${COMP_WORDS[0]}" names "$pool" 2>/dev/null | tail -n +2)
	_mempool_offer -W "$names"
}

# Succeeds if the cursor is in the program that run or record is to start.
_mempool_program() {
	local i

	for ((i = 2; i < COMP_CWORD; i++)); do
		case ${COMP_WORDS[i]} in
		--)
			((++i))
			break
			;;
		-o | --output | --process | --policy | --max)
			[[ ${COMP_WORDS[++i]} != = ]] || ((++i))
			;;
		-*) ;;
		*) break ;;
		esac
	done
	if ((i > COMP_CWORD)) || [[ $i == "$COMP_CWORD" && $word == -* ]]; then
		return 1
	elif declare -F _command_offset >/dev/null; then
		_command_offset "$i"
	elif ((i == COMP_CWORD)); then
		_mempool_offer -c
	else
		_mempool_files
	fi
	return 0
}

_mempool() {
	local commands='create rm ls stat names check map top shell stress record replay run'
	local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
	local command=${COMP_WORDS[1]}

	COMPREPLY=()
	if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
		_mempool_offer -W "$commands --help --version"
		return
	fi
	if [[ $command == run || $command == record ]] && _mempool_program; then
		return
	fi

	if [[ $command == create && " ${COMP_WORDS[*]:2:COMP_CWORD-2} " == *" -- "* ]]; then
		if [[ $before == -- ]]; then
			_mempool_offer -c
		else
			_mempool_files
		fi
		return
	fi

	# Bash splits --option=value into three words.
	if [[ $word == = ]]; then
		word=
	elif [[ $before == = ]]; then
		before=${COMP_WORDS[COMP_CWORD - 2]}
	fi
	case $command:$before in
	*:--policy) _mempool_offer -W 'best-fit first-fit buddy' ;;
	*:--fast-pools) _mempool_offer -W 'default none' ;;
	names:--remove) _mempool_names ;;
	*:--group) _mempool_offer -g ;;
	*:--process) _mempool_offer -c ;;
	*:-o | *:--output | stress:--svg) _mempool_files ;;
	*:--size | *:--max | *:--quota | *:--mode | *:--sizes | *:--seed) ;;
	*:-[dn] | *:--interval | *:--count | *:--live | *:--processes | *:--threads) ;;
	*)
		case $command:$word in
		*:-*) _mempool_options ;;
		stat:* | names:* | check:* | map:* | top:*) _mempool_pools ;;
		rm:* | shell:* | stress:*) _mempool_pools named ;;
		replay:*) _mempool_files ;;
		esac
		;;
	esac
}

complete -F _mempool mempool
