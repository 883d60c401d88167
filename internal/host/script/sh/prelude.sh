# shellcheck shell=sh
# Every script begins with this, so that it means the same in any account.

# Where /bin/sh is bash, it takes options, functions and a time limit for "read"
# from the environment.
unset CDPATH GLOBIGNORE IFS TMOUT
# shellcheck disable=SC3040,SC3041,SC3044 # only bash gets here
if [ -n "${BASH_VERSION-}" ]; then
	set +aefkmuvxC +o pipefail
	shopt -u dotglob failglob nocasematch nullglob
	unset -f awk cat cd command cp cut dd echo env find git grep head id kill ls mkdir mkfifo mktemp mv printf ps pwd \
		read readlink realpath rm rmdir sed sleep tail tr uname wc
	# TMOUT may be read-only, or come back with a team's env. A limit of three years outranks it.
	shopt -s expand_aliases
	alias read='read ${TMOUT:+-t99999999}'
fi

# plain_tools makes the usual programs behave as iris expects. Claude is to have the
# account's own variables, so a launch calls it only in subshells until Claude runs.
own_path=$PATH
plain_tools() {
	PATH=$own_path
	export LC_ALL=C
	unset BLOCK_SIZE BLOCKSIZE LS_BLOCK_SIZE CLICOLOR_FORCE QUOTING_STYLE TIME_STYLE GREP_OPTIONS \
		CMD_ENV COLUMNS PS_FORMAT PS_PERSONALITY LANGUAGE POSIXLY_CORRECT _POSIX2_VERSION
	# shellcheck disable=SC3044 # bash turns aliases off as it loses POSIXLY_CORRECT
	[ -z "${BASH_VERSION-}" ] || shopt -s expand_aliases
}
