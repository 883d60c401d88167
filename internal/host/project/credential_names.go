package project

import (
	"path"
	"slices"
	"strings"
)

// credentialNames are the files and folders that usually hold credentials or a
// person's own settings. Each matches the end of a path, in any case.
var credentialNames = strings.Fields(`
	.env .env.* .env-* .env_* *.env .envrc .dev.vars .flaskenv
	.git *.git .hg .svn .jj .git-credentials .gitconfig
	.ssh .gnupg .aws .azure .kube .oci .password-store .terraform .iris
	.config/gh .config/gcloud .docker/config.json .cargo/credentials* .gem/credentials .m2/settings.xml .bundle/config
	.netrc _netrc .npmrc .yarnrc.yml .pypirc .pgpass .my.cnf .htpasswd .dockercfg .s3cfg .boto .vault-token .terraformrc .*_history
	id_rsa* id_dsa* id_ecdsa* id_ed25519* ssh_host_*_key
	*.pem *.key *.p8 *.p12 *.pfx *.jks *.keystore *.keytab *.ppk *.kdbx *.ovpn
	*.tfvars *.tfvars.json *.tfstate *.tfstate.*
	kubeconfig *.kubeconfig credentials.json credentials.yml credentials.yaml client_secret*.json service-account*.json service_account*.json
	secrets.json secrets.yml secrets.yaml secrets.toml .secret .secrets wp-config.php
	.claude.json .credentials.json .mcp.json .claude/settings.local.json claude.local.md
`)

// templateEndings mark a file that shows the form of a credential, and holds none.
var templateEndings = []string{".example", ".sample", ".template", ".dist", ".pub"}

// isCredential reports whether a path, which has been through fold, ends in one of
// the credentialNames.
func isCredential(file string) bool {
	if slices.Contains(templateEndings, path.Ext(file)) {
		return false
	}
	name := path.Base(file)
	withParent := path.Base(path.Dir(file)) + "/" + name
	return slices.ContainsFunc(credentialNames, func(pattern string) bool {
		alone, _ := path.Match(pattern, name) // the patterns are well formed
		inParent, _ := path.Match(pattern, withParent)
		return alone || inParent
	})
}

// findCredentials returns an expression for find that matches all that isCredential
// does, and the lock that marks an iris home.
func findCredentials() []string {
	expression := []string{"-name", homeMarker}
	for _, pattern := range credentialNames {
		expression = append(expression, "-o", "-iname", path.Base(pattern))
	}
	return expression
}
