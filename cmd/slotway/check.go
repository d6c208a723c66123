package main

import (
	"github.com/spf13/cobra"

	"github.com/slotway/slotway/cmd/slotway/internal/check"
	"github.com/slotway/slotway/config"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the settings, and that every node can be used with them",
		Long: `Check validates the settings that serve would use, reaches every seed and node
with the configured TLS and credentials, and prints the shards. It changes
nothing. Each problem is listed with its likely fix, and makes the exit status 1.`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := config.Load(settingSources(cmd))
			if err != nil {
				return err
			}
			return check.Run(cmd.Context(), settings, cmd.OutOrStdout())
		},
	}
	addSettingFlags(cmd)
	return cmd
}
