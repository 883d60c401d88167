# shellcheck shell=sh disable=SC2034 # the other files use the variables
# Lists have a file on each line, named from the top of the repository as git quotes it. In
# a list with more to say, the name comes last, after a tab.

tab=$(printf '\t')

# only_in prints the lines of its input whose files are in the list $1, and not_in the others.
only_in() { sift "$1" 1; }
not_in() { sift "$1" 0; }
sift() {
	list=$1 awk -F '\t' -v wanted="$2" 'BEGIN { while ((getline line <ENVIRON["list"]) > 0) { sub(/.*\t/, "", line); listed[line] = 1 } }
		($NF in listed) == wanted'
}

# next_line reads a line of a list. It sets $facts, $name, and $path to the name unquoted.
next_line() {
	IFS= read -r line || return
	facts=${line%"$tab"*}
	name=${line##*"$tab"}
	path=$name
	case $name in \"*)
		path=$(printf '%s\n' "$name" | sed -e 's/^"//' -e 's/"$//' -e 's/\\\\/\\134/g' -e 's/\\"/\\042/g' -e 's/%/\\045/g')
		# shellcheck disable=SC2059 # the format undoes the escapes
		path=$(printf "/$path/")
		path=${path#/}
		path=${path%/}
		;;
	esac
}
