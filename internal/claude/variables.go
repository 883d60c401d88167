package claude

// Variables that Claude reads from its environment.
const (
	ConfigFolderVariable      = "CLAUDE_CONFIG_DIR"
	ClientCertificateVariable = "CLAUDE_CODE_CLIENT_CERT"
	ClientKeyVariable         = "CLAUDE_CODE_CLIENT_KEY"
)

// NestingVariables tell a Claude that another one has started it. A team's Claude must
// not inherit them.
var NestingVariables = []string{"CLAUDECODE", "CLAUDE_CODE_ENTRYPOINT"}
