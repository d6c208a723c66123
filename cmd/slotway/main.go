// Command slotway is a proxy that makes a Redis or Valkey Cluster look like one Redis.
package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/slotway/slotway/internal/reclaim"
)

func main() {
	go reclaim.Run(context.Background())
	if err := newRootCommand().Execute(); err != nil {
		for line := range strings.SplitSeq(strings.TrimSpace(err.Error()), "\n") {
			fmt.Fprintln(os.Stderr, "slotway:", line)
		}
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "slotway",
		Short:         "A proxy that makes a Redis or Valkey Cluster look like one Redis",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(explainFlagError)
	root.AddCommand(
		newServeCommand(),
		newDevCommand(),
		newAuditCommand(),
		newCheckCommand(),
		newVersionCommand(),
	)
	return root
}
