package main

import "github.com/spf13/cobra"

// integrationCommands connect iris to the user's own Claude and to the system.
func (a *app) integrationCommands() []*cobra.Command { return nil }
