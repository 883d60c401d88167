package main

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/access"
)

func (a *app) keyCommand() *cobra.Command {
	var (
		spec   = wire.GenerateKeyArgs{ExpiresDays: new(float64)}
		filter wire.ListKeysArgs
		rotate wire.RotateAPIKeyArgs
		notes  []string
	)
	generate := command("generate NAME", "Make an API key, and print it once", func(args []string) error {
		spec.Name, spec.Metadata = args[0], map[string]string{}
		for _, pair := range notes {
			name, value, ok := strings.Cut(pair, "=")
			if !ok {
				return usagef("write --metadata as NAME=VALUE")
			}
			spec.Metadata[name] = value
		}
		if err := checkGrants(spec); err != nil {
			return usageError{err}
		}
		return badArguments(show(a, wire.GenerateKey, spec, sayNewKey))
	})
	f := generate.Flags()
	f.StringVar(&spec.Role, "role", "", "viewer (the default), operator, developer or admin")
	f.StringSliceVar(&spec.Permissions, "permissions", nil, "instead of a role, such as team:tell,status:read")
	f.Float64Var(spec.ExpiresDays, "expires", 30, "`days` until it expires; 0 is never")
	f.StringVar(&spec.Env, "env", "", "a label in the key itself, such as dev or prod")
	f.IntVar(&spec.MaxRequests, "rate-limit", 0, "`requests` allowed in each window, instead of api.rateLimit.maxRequests")
	f.StringArrayVar(&notes, "metadata", nil, "a note to keep with the key, as `NAME=VALUE`; may be repeated")

	list := command("list", "List the API keys", func([]string) error { return show(a, wire.ListKeys, filter, sayKeys) })
	list.Flags().BoolVar(&filter.Active, "active", false, "leave out revoked and expired keys")
	replace := command("rotate ID", "Revoke an API key, and make another like it", func(args []string) error {
		rotate.ID = args[0]
		return show(a, wire.RotateAPIKey, rotate, sayNewKey)
	})
	replace.Flags().StringVar(&rotate.Name, "name", "", "a name for the new key")

	return group("key", "Manage API keys for scripts and services", generate, list, replace,
		command("revoke ID", "Refuse an API key from now on", func(args []string) error {
			return show(a, wire.RevokeAPIKey, wire.IDArgs{ID: args[0]}, func(r *wire.RevokedKey) { sayOutcome(&r.Outcome) })
		}))
}

func checkGrants(spec wire.GenerateKeyArgs) (err error) {
	switch {
	case spec.Role != "" && len(spec.Permissions) > 0:
		return usagef("give --role or --permissions, not both")
	case spec.Role != "":
		_, err = access.Role(spec.Role)
		return err
	}
	return access.Grants(spec.Permissions).Validate()
}

func when(t *time.Time) string {
	if t == nil {
		return "never"
	}
	return terminal.Relative(t.UnixMilli())
}

// sayNewKey puts only the secret on stdout, for KEY=$(iris key generate ...).
func sayNewKey(k *wire.NewKey) {
	terminal.Note("key %s (%s) has %s, and expires %s; it is shown only now", k.ID, k.Name, strings.Join(k.Permissions, ","), when(k.ExpiresAt))
	say("%s", k.Secret)
}

func sayKeys(r *wire.KeyList) {
	if len(r.Keys) == 0 {
		say(`no API keys; make one with "iris key generate NAME --role viewer"`)
		return
	}
	t := newTable("ID", "NAME", "STATUS", "EXPIRES", "USES", "LAST USED", "PERMISSIONS", "METADATA")
	for _, k := range r.Keys {
		var notes []string
		for _, name := range slices.Sorted(maps.Keys(k.Metadata)) {
			notes = append(notes, name+"="+k.Metadata[name])
		}
		t.row(k.ID, k.Name, k.Status, when(k.ExpiresAt), k.UsageCount, when(k.LastUsedAt), strings.Join(k.Permissions, ","), strings.Join(notes, " "))
	}
	t.flush()
}
