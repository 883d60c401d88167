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
fi

# plain_tools makes the usual programs behave as iris expects. Claude is to have the
# account's own variables, so a launch calls it only in subshells until Claude runs.
own_path=$PATH
plain_tools() {
	PATH=$own_path
	export LC_ALL=C
	unset BLOCK_SIZE BLOCKSIZE LS_BLOCK_SIZE CLICOLOR_FORCE QUOTING_STYLE TIME_STYLE GREP_OPTIONS \
		CMD_ENV COLUMNS PS_FORMAT PS_PERSONALITY LANGUAGE POSIXLY_CORRECT _POSIX2_VERSION
}
