# shellcheck shell=sh
# shellcheck disable=SC2154 # adopt_settings, which runs first, sets $repository

# has_client_certificate succeeds if Claude is already set up with a client certificate.
# It looks in Claude's settings files too, since they override the environment.
has_client_certificate() {
	[ -n "$CLAUDE_CODE_CLIENT_CERT$CLAUDE_CODE_CLIENT_KEY" ] || (
		plain_tools
		cat -- "${CLAUDE_CONFIG_DIR:-$HOME/.claude}/settings.json" "${CLAUDE_CONFIG_DIR:-$HOME}/.claude.json" \
			.claude/settings.json .claude/settings.local.json "$repository/.claude/settings.local.json" \
			/etc/claude-code/managed-settings.json /etc/claude-code/managed-settings.d/*.json \
			'/Library/Application Support/ClaudeCode'/managed-settings.json \
			'/Library/Application Support/ClaudeCode'/managed-settings.d/*.json 2>/dev/null |
			grep -qE '(^|[^\\])"CLAUDE_CODE_CLIENT_(CERT|KEY)"[[:space:]]*:'
	)
}
