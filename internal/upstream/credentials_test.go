package upstream

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/iris-teams/iris/internal/config"
)

const randomKey = "q7Rk2Zp9Lx4Vb8Nw1Tc6"

func withEnv(name, value string) config.Upstream {
	return config.Upstream{Env: map[string]string{name: value}}
}

func withHeader(name, value string) config.Upstream {
	return config.Upstream{Headers: map[string]string{name: value}}
}

func withArgs(args ...string) config.Upstream { return config.Upstream{Args: args} }

func TestSecurityCredentialsAreFoundWhereverTheyAreSet(t *testing.T) {
	t.Setenv("PASSED_TOKEN", "hunter2")
	t.Setenv("HTTPS_PROXY", "http://me:hunter2@proxy.invalid:3128")
	basic := base64.StdEncoding.EncodeToString([]byte("me:hunter2"))
	for secret, settings := range map[string][]config.Upstream{
		"hunter2": {
			withEnv("GITHUB_TOKEN", "hunter2"), withEnv("PGPASSWORD", "hunter2"), withEnv("apiKey", "hunter2\n"), withEnv("GH_PAT", "hunter2"),
			withEnv("DATABASE_URL", "postgres://me:hunter2@db/app"), withEnv("DB", "Server=db;Password=hunter2;Pooling=true"),
			withEnv("DB", "host=db password=hunter2 sslmode=require"), withEnv("DB", "jdbc:sqlserver://db:1433;password=hunter2"),
			withEnv("HEADERS", `{"Authorization": "Bearer hunter2", "Version": "2022-06-28"}`),
			withHeader("Authorization", "Bearer hunter2"), withHeader("Authorization", "Basic "+basic), withHeader("Authorization", "SSWS hunter2"),
			withHeader("X-Api-Key", "hunter2"), withHeader("Cookie", "theme=dark; auth=hunter2"),
			withArgs("--token", "hunter2"), withArgs("--api-key=hunter2"), withArgs("--header", "Authorization: Bearer hunter2"),
			withArgs("-e", "TOKEN=hunter2"), withArgs("--env=TOKEN=hunter2"), withArgs("redis://:hunter2@db"), withArgs("-c", "serve --token hunter2 --quiet"),
			{PassEnv: []string{"PASSED_TOKEN"}}, {PassEnv: []string{"HTTPS_PROXY"}},
			{URL: "https://a.invalid/mcp?team=x&api_key=hunter2"}, {URL: "https://me:hunter2@a.invalid/"},
			{OAuth: &config.UpstreamOAuth{ClientSecret: "hunter2"}},
		},
		randomKey: {
			withEnv("ANYTHING", randomKey), withHeader("X-Tenant", randomKey), withArgs("server", randomKey), withEnv("HOOK", "https://a.invalid/hooks/"+randomKey),
			{URL: "https://a.invalid/s/" + randomKey + "/mcp"}, {URL: "https://a.invalid/?k=" + randomKey}, {URL: "https://" + randomKey + "@a.invalid/"},
			withEnv("PRIVATE_KEY", "-----BEGIN KEY-----\n"+randomKey+"\n-----END KEY-----"),
		},
		basic:                                  {{URL: "https://me:hunter2@a.invalid/"}},
		"/" + randomKey + "/x+":                {withEnv("AWS_SECRET_ACCESS_KEY", "/"+randomKey+"/x+")},
		"p#ss/w%rd":                            {withEnv("DATABASE_URL", "mysql://me:p#ss/w%rd@db/app")},
		"/x9!k.dlq":                            {withEnv("PASSWORD", "/x9!k.dlq")},
		"correct horse battery":                {withEnv("PASSPHRASE", "correct horse battery")},
		"5f0c2a9e-71b3-4d68-a2e4-9c1d7b3f8e06": {{URL: "https://a.invalid/5f0c2a9e-71b3-4d68-a2e4-9c1d7b3f8e06/mcp"}},
	} {
		for _, cfg := range settings {
			wantMasked(t, cfg, secret)
		}
	}
}

func TestSecurityAGeneratedKeyIsMaskedUnderAnyNameThatMentionsOne(t *testing.T) {
	t.Parallel()
	keys := []string{randomKey, "abcdEFGHijklmnop7qrs", "kqzwXHTRbvnmpLDGsjfy", "11111111-2222-4333-8444-555555555555", "/" + randomKey + "/x+", "k3/Zp9Lx/4Vb8/Nw1Tc6qR"}
	for _, key := range keys {
		settings := []config.Upstream{withHeader("X-Session-Id", key), withHeader("Cookie", "a=b; session_id="+key), withArgs("--sessionId", key)}
		for _, name := range []string{"AUTH_HEADER", "VAULT_SECRET_ID", "SESSION_ID", "PROXMOX_TOKEN_VALUE", "SECRET_KEY_BASE", "API_KEY_2"} {
			settings = append(settings, withEnv(name, key))
		}
		for _, cfg := range settings {
			wantMasked(t, cfg, key)
		}
	}
}

func TestSecurityAPasswordIsMaskedByItself(t *testing.T) {
	t.Parallel()
	for _, password := range []string{"Winter2024!", "winter2024", "Win;ter2024", "2024;W@in:ter"} {
		for _, cfg := range []config.Upstream{
			withArgs("-p", password), withArgs("-p" + password), withArgs("--user", "me:"+password), withArgs("-u", "me:"+password),
			withEnv("BASIC_AUTH", "me:"+password), withEnv("NEO4J_AUTH", "neo4j/"+password), withEnv("DB_PASSWORD_PROD", password),
			withEnv("DSN", "me:"+password+"@tcp(db:3306)/app"), withArgs("--dsn=me:" + password + "@db:3306/app"),
			withEnv("DB", "postgres://me:"+password+"@db/a"), withEnv("BROKERS", "amqp://a:other@one,amqp://me:"+password+"@two"),
			withEnv("AUTH_HEADER", "Basic "+base64.StdEncoding.EncodeToString([]byte("me:"+password))),
		} {
			wantMasked(t, cfg, password)
		}
	}
	wantMasked(t, withEnv("AUTH_HEADER", "Bearer my-long-token1"), "my-long-token1")
	wantMasked(t, withEnv("PASSWORD", "summer/2024"), "summer/2024")
	wantMasked(t, withEnv("DB", "jdbc:sqlserver://db:1433;password=p@ssw0rd"), "p@ssw0rd")
}

func wantMasked(t *testing.T, cfg config.Upstream, secret string) {
	t.Helper()
	if got := newScrubber(cfg).credentials().inText([]byte("it is " + secret + ".")); string(got) != "it is ***." {
		t.Errorf("%+v: got %s", cfg, got)
	}
}

// The names are those of real servers. Only the values in «» are credentials.
func TestSettingsOfRealServers(t *testing.T) {
	t.Parallel()
	const uuid = "5f0c2a9e-71b3-4d68-a2e4-9c1d7b3f8e06"
	marks := strings.NewReplacer("«", "", "»", "")
	for _, setting := range []string{
		"CDATA_PAT=«open-sesame»", "CRDB_PWD=«open-sesame»", "REDIS_PWD=«open-sesame»", "LINKEDIN_COOKIE=«open-sesame»",
		"CHARMHEALTH_CLIENT_SECRET=«open-sesame»", "API_1_HEADER_AUTHORIZATION=«open-sesame»", "PROXMOX_TOKEN_VALUE=«" + uuid + "»",
		"APOLLO_KEY=«service:mygraph:1234567890»", "AWS_SECRET_ACCESS_KEY=«wJq/7Rk2Zp9/Lx4Vb8Nw1Tc6»",
		"MDB_MCP_CONNECTION_STRING=mongodb+srv://me:«open-sesame»@cluster0.a.invalid/app",
		"PROXMOX_TOKEN_NAME=mcp-token", "NEO4J_RESPONSE_TOKEN_LIMIT=10000000", "CHARMHEALTH_TOKEN_URL=https://a.invalid/oauth/token",
		"FIREWALLA_BOX_ID=" + uuid, "BROWSERBASE_PROJECT_ID=" + uuid, "OAUTH_CLIENT_ID=" + randomKey, "OKTA_KEY_ID=0oa12345bcde",
		"SLACK_CHANNEL_IDS=C01234567, C76543210", "VALKEY_HOST=cache.a.invalid", "REDIS_SSL_KEYFILE=certs/redis.key",
		"TEMPORAL_TLS_CLIENT_KEY_PATH=/certs/client.key", "GOOGLE_APPLICATION_CREDENTIALS=config/service.json",
	} {
		name, value, _ := strings.Cut(setting, "=")
		cfg := withEnv(name, marks.Replace(value))
		_, secret, marked := strings.Cut(value, "«")
		secret, _, _ = strings.Cut(secret, "»")
		if marked {
			wantMasked(t, cfg, secret)
		} else if found := credentialsOf(cfg); len(found) > 0 {
			t.Errorf("%s: got %q", name, found)
		}
	}
}

func TestOrdinarySettingsAreNoCredentials(t *testing.T) {
	t.Parallel()
	settings := []config.Upstream{
		withHeader("Notion-Version", "2022-06-28"), withHeader("X-Toolsets", "repositories,issues"),
		withArgs("-y", "@modelcontextprotocol/server-filesystem@2025.8.21", "/home/me/"+randomKey, "--no-auth", "--allow-everything"),
		withArgs("--key-file", "secrets/key.pem", "--token-path=~/.token", "sqlite:///var/"+randomKey, `C:\Users\me\`+randomKey),
		{URL: "https://a.invalid/my-organisation/some-project-2024/mcp?toolsets=issues&read_only=true"},
		withArgs("data/q1-2024/s3-v2-e2e", "MyReports/2024q1/build2x/run3b", "q1-2024-s3-v2-e2e", "--no-auth", "projects", "--disable-auth", "projects"),
		withArgs("-p", "8080:8080", "-p", "127.0.0.1:80:80/tcp", "-p", "my-project-2024", "-p", "@scope/server@1.2.3", "-p", "python3", "-profile"),
		withArgs("--user", "1000:1000", "-u", "www-data:www-data", "--user", "analytics", "npm:some-server@1.2", "image:1.2-alpine@sha256:0123"),
		withArgs("http://localhost:8080/users/ada@a.invalid", "jdbc:sqlserver://db:1433;user=ada@corp", "git@a.invalid:some-team/app.git"),
	}
	for name, value := range map[string]string{
		"DEBUG": "true", "USE_AUTH": "false", "AUTH": "disabled", "MAX_TOKENS": "100000", "NODE_ENV": "production", "AUTH_MODE": "service-account",
		"NOTES": "/var/folders/x1/" + randomKey + "/T", "GOOGLE_APPLICATION_CREDENTIALS": "/home/me/key.json", "SSH_KEY": "~/.ssh/id_ed25519",
		"MODEL": "claude-3-5-sonnet-20241022", "REGION": "ap-southeast-2", "JIRA_PROJECT_KEY": "PLATFORM", "AUTHOR": "Ada Lovelace",
		"TOKEN_URL": "https://a.invalid/oauth/token", "DATABASE_ID": "5f0c2a9e-71b3-4d68-a2e4-9c1d7b3f8e06", "POSTGRES_PASSWORD": "postgres",
		"REDIS_KEY_PREFIX": "myapp:", "AUTH_DOMAIN": "example.com", "MONGO_AUTH_SOURCE": "customers", "TOKENIZER": "standard",
		"AUTH0_DOMAIN": "dev-1234.eu.auth0.com", "AUTH_HEADER": "X-Api-Key", "AUTH_TYPE": "DefaultAzureCredential", "SESSION_NAME": "research",
		"GMAIL_CREDENTIALS": "credentials.json", "DEPLOY_KEY": "keys/id_ed25519", "PASSWORD_FILE": "Secrets/db1.txt", "PROXY_BYPASS": "localhost",
		"AUTH0_CLIENT_ID": randomKey, "STRIPE_PUBLIC_KEY": randomKey,
	} {
		settings = append(settings, withEnv(name, value))
	}
	for _, cfg := range settings {
		if found := credentialsOf(cfg); len(found) > 0 {
			t.Errorf("%+v: got %q", cfg, found)
		}
	}
}

func TestSecurityEveryFormOfACredentialIsMasked(t *testing.T) {
	t.Parallel()
	m := newMasker([]string{`n0/p+a"s é😀&`, "never-seen\xff"})
	for _, form := range []string{
		`n0/p+a\"s é😀&`,
		`\u006e0\/p\u002Ba\u0022s \u00e9\ud83d\ude00\u0026`,
		`n0\\\/p\\u002ba\\\"s \\u00E9\\ud83d\\ude00&`, // JSON within a string
		`n0%2Fp%2ba%22s+%C3%A9%F0%9F%98%80%26`,
		`n0&#x2F;p&#43;a&#34;s é😀&amp;`,
	} {
		equal(t, string(m.inJSON(fmt.Appendf(nil, `{"z": 1.0, "%s":["\u0041\\", "(%[1]s)"]}`, form))), `{"z": 1.0, "***":["\u0041\\", "(***)"]}`)
	}
	const lookalike = `"\n0/p+a\"s é😀&"` // its "n" belongs to a line break
	equal(t, string(m.inJSON([]byte(lookalike))), lookalike)
}

func TestSecurityGoodResultsHoldNoCredential(t *testing.T) {
	eachTransport(t, func(t *testing.T, transport string) {
		k := newMock(t, transport)
		values := map[string]string{"Api-Token": "hunter2", "Verbose": "true", "Folder": "/srv/notes", "Format": "text"}
		if transport == config.TransportStdio {
			for name, value := range values {
				k.cfg.Env[name] = value
			}
		} else {
			k.cfg.Headers = values
		}
		k.offer(tool("echo", "I use hunter2"), tool("chatter", ""))
		r := newRig(t, k.cfg)
		result := func(token string) string {
			return fmt.Sprintf(`{"content":[{"type":"text","text":"true in /srv/notes: %s"},{"type":"resource","resource":{"uri":"x:?t=%[1]s","blob":%q}}],`+
				`"structuredContent":{"ok":true,"token":"%[1]s"}}`, token, base64.StdEncoding.EncodeToString([]byte("TOKEN="+token)))
		}
		equal(t, r.call("a", "echo", result("hunter2")), result("***"))
		contains(t, r.call("a", "echo", `{"isError":true,"why":"true: no /srv/notes/a"}`), "true: no /srv/notes/a")
		echo, _ := r.Lookup("up__echo")
		contains(t, string(echo.Definition), "I use ***")

		var said []string
		_, _, err := r.Call(t.Context(), "a", "up__chatter", json.RawMessage(`{"n":1,"say":" hunter2"}`), func(p Progress) { said = append(said, p.Message) })
		check(t, err)
		equal(t, strings.Join(said, ""), "of 1 ***")
	})
}
