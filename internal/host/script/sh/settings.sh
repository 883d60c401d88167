# The "env" of Claude's settings files overrides its environment, and with it what
# iris sets so that Claude can reach its door. So a launch takes over those values,
# adds to them, and hands them back in --settings, which outranks every file but
# managed policy.

# settings_env prints NAME=value for those variables, from the files that it is
# given. awk splits the JSON at each quote, so its records alternate between strings
# and what lies between them. The function changes the PATH, so call it in a
# subshell.
settings_env() {
	plain_tools
	grep -qE '"(NODE_TLS_REJECT_UNAUTHORIZED|NODE_EXTRA_CA_CERTS|NO_PROXY|no_proxy)"' "$@" || return 0
	for file; do
		awk 'function plain(s,  out, i, n, k) {
			while ((i = index(s, "\\")) > 0) {
				out = out substr(s, 1, i - 1)
				if (substr(s, i + 1, 1) != "u") { out = out (substr(s, i + 1, 1) ~ /[bfnrt]/ ? " " : substr(s, i + 1, 1)); s = substr(s, i + 2); continue }
				n = 0
				for (k = 2; k < 6; k++) n = 16 * n + index("123456789abcdef", tolower(substr(s, i + k, 1)))
				if (n < 128) out = out sprintf("%c", n < 32 ? 32 : n)
				else if (n < 2048) out = out sprintf("%c%c", 192 + int(n / 64), 128 + n % 64)
				else out = out sprintf("%c%c%c", 224 + int(n / 4096), 128 + int(n / 64) % 64, 128 + n % 64)
				s = substr(s, i + 6)
			}
			return out s
		}
		BEGIN { RS = "\"" }
		!inside && depth == 2 && key[1] == "env" && key[2] == "NODE_TLS_REJECT_UNAUTHORIZED" && /^[ \t\r\n]*:[ \t\r\n]*[0f]/ { print key[2] "=0" }
		!inside { isvalue = $0 ~ /:[ \t\r\n]*$/; depth += gsub(/[[{]/, "") - gsub(/[]}]/, ""); inside = 1; text = ""; next }
		match($0, /\\+$/) && RLENGTH % 2 { text = text $0 "\""; next }
		{ text = text $0; inside = 0 }
		!isvalue { key[depth] = text; next }
		depth == 2 && key[1] == "env" && key[2] ~ /^(NODE_TLS_REJECT_UNAUTHORIZED|NODE_EXTRA_CA_CERTS|NO_PROXY|no_proxy)$/ { print key[2] "=" plain(text) }' <"$file"
	done
} 2>/dev/null

# read_settings sets $found to what settings_env prints for those of the files that exist.
read_settings() {
	found=
	for file; do
		shift
		[ ! -f "$file" ] || set -- "$@" "$file"
	done
	[ $# = 0 ] || found=$(settings_env "$@")
}

# find_repository sets $repository to the folder whose settings.local.json Claude
# reads besides the working folder's: the main working tree of the repository, if the
# account owns it and it is not the home.
find_repository() {
	repository=$(pwd -P)
	while [ -n "$repository" ] && [ ! -e "$repository/.git" ]; do repository=${repository%/*}; done
	if [ -f "$repository/.git" ] && read -r line <"$repository/.git"; then
		line=${line#gitdir: }
		case $line in
		/*/.git/worktrees/*) repository=${line%/.git/worktrees/*} ;;
		*/.git/worktrees/*) repository=$repository/${line%/.git/worktrees/*} ;;
		esac
	fi
	[ -O "$repository" ] && [ ! "$repository" -ef "$HOME" ] || repository=.
} 2>/dev/null

# adopt_settings gives the variables the values that Claude would end up with. It
# sets $adopted if there were any, and $managed to those of managed policy.
adopt_settings() {
	config=${CLAUDE_CONFIG_DIR:-$HOME/.claude} mac='/Library/Application Support/ClaudeCode'
	read_settings /etc/claude-code/managed-settings.json /etc/claude-code/managed-settings.d/*.json \
		"$mac/managed-settings.json" "$mac"/managed-settings.d/*.json "$config/remote-settings.json"
	managed=$found
	find_repository
	read_settings "${CLAUDE_CONFIG_DIR:-$HOME}/.claude.json" "$config/settings.json" ./.claude/settings.json ./.claude/settings.local.json \
		"$repository/.claude/settings.local.json"
	adopted=${found:+$found$newline}$managed
	pending=$adopted
	while [ -n "$pending" ]; do
		pair=${pending%%"$newline"*}
		pending=${pending#"$pair"}
		pending=${pending#"$newline"}
		case $pair in NODE_EXTRA_CA_CERTS=* | NO_PROXY=* | no_proxy=*) export "$pair" ;; esac
	done
}
newline='
'

# policy_skips_tls succeeds if managed policy turns off Claude's check of certificates,
# which nothing outranks. A Mac's profile is not JSON, so there any mention counts.
policy_skips_tls() {
	case $newline$managed$newline in *"${newline}NODE_TLS_REJECT_UNAUTHORIZED="[!1]*) return 0 ;; esac
	profiles='/Library/Managed Preferences' profile=com.anthropic.claudecode.plist
	[ -d "$profiles" ] && (plain_tools; grep -qs NODE_TLS_REJECT_UNAUTHORIZED "$profiles/$profile" "$profiles/$(id -un)/$profile")
}

# outrank_settings sets $own_env to JSON members for the env in --settings. That
# can't override managed policy, so if policy sets NODE_EXTRA_CA_CERTS, iris's
# certificate is added through SSL_CERT_DIR instead.
outrank_settings() {
	own_env='"NODE_TLS_REJECT_UNAUTHORIZED":"1",'
	[ -n "$adopted" ] || return 0
	own_env=$own_env$(
		plain_tools
		member() { printf '"%s":"%s",' "$1" "$(printf '%s\n' "$2" | sed 's/[\\"]/\\&/g' | tr '\t\n' '  ' | sed 's/ *$//')"; }
		member NODE_EXTRA_CA_CERTS "$(cygpath -m "$NODE_EXTRA_CA_CERTS" 2>/dev/null || printf %s "$NODE_EXTRA_CA_CERTS")"
		member NO_PROXY "$NO_PROXY"
		member no_proxy "$no_proxy"
	)
	case $managed in *NODE_EXTRA_CA_CERTS=*)
		(plain_tools; mkdir "$dir/roots" && cp "$dir/ca.pem" "$dir/roots/") && export SSL_CERT_DIR="${SSL_CERT_DIR:-/etc/ssl/certs}:$dir/roots" ;;
	esac
}
