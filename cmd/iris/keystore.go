package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"github.com/iris-teams/iris/internal/api/apiclient"
	"github.com/iris-teams/iris/internal/base/problem"
	"github.com/iris-teams/iris/internal/daemon"
	"github.com/iris-teams/iris/internal/terminal"
	"github.com/iris-teams/iris/internal/wire"
	"github.com/iris-teams/iris/pkg/keystore"
)

var keystores = []string{string(keystore.Keychain), string(keystore.File), string(keystore.PKCS11)}

func (a *app) keystoreCommand() *cobra.Command {
	var move daemon.KeystoreMove
	migrate := command("migrate TO", "Move every secret to the keychain, file or pkcs11 keystore, and use that", func(args []string) error {
		move.To = keystore.Backend(args[0])
		switch {
		case !slices.Contains(keystores, args[0]), move.From != "" && !slices.Contains(keystores, string(move.From)):
			return usagef("a keystore is keychain, file or pkcs11")
		case move.Decrypt && move.To != keystore.File:
			return usagef("--decrypt is for the file keystore")
		}
		return a.migrateKeystore(move)
	})
	migrate.ValidArgsFunction = cobra.FixedCompletions(keystores, cobra.ShellCompDirectiveNoFileComp)
	f := migrate.Flags()
	f.StringVar((*string)(&move.From), "from", "", "the `keystore` that holds the secrets, if the config no longer names it")
	f.BoolVar(&move.Force, "force", false, "replace other values that the new keystore already holds")
	f.BoolVar(&move.Decrypt, "decrypt", false, "leave the file unencrypted, so that "+keystore.EncryptionKeyVariable+" can be changed or dropped")
	return group("keystore", "Change where iris keeps its secrets", migrate)
}

func (a *app) migrateKeystore(move daemon.KeystoreMove) error {
	if err := notUnderTeam("move the keystore"); err != nil {
		return err
	}
	if err := a.otherConfig(a.ctx); err != nil {
		return err
	}
	if err := a.stopIdleDaemon(); err != nil {
		return err
	}
	from, moved, err := daemon.MoveKeystore(a.ctx, a.daemon, move)
	if errors.Is(err, keystore.ErrCopiesRemain) {
		terminal.Note("warning: %s", err)
	} else if err != nil {
		return err
	}
	return a.print(struct {
		From  keystore.Backend `json:"from"`
		To    keystore.Backend `json:"to"`
		Moved int              `json:"moved"`
	}{from, move.To, moved}, func() {
		if from != move.To {
			say("moved %d secrets from %s to %s, which the config now names", moved, from, move.To)
		} else if !move.Decrypt {
			say("the file is encrypted with %s", keystore.EncryptionKeyVariable)
		}
		if move.Decrypt {
			say("the file is not encrypted now; the next command with %s set encrypts it again", keystore.EncryptionKeyVariable)
		}
	})
}

// stopIdleDaemon stops the daemon, or fails if that would interrupt a message.
func (a *app) stopIdleDaemon() error {
	switch status, err := apiclient.Call(a.ctx, a.client, wire.Status, wire.StatusArgs{}); {
	case errors.Is(err, apiclient.ErrDown):
		return nil
	case err != nil:
		return err
	case slices.ContainsFunc(status.Teams, hasWork):
		return problem.New(problem.Conflict, "the daemon has to stop for this, and has unfinished messages").
			WithHint("wait for them, or run \"iris daemon stop\"")
	}
	terminal.Note("stopping the daemon; the next command starts it again")
	return a.shutDown(true)
}
