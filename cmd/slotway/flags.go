package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/slotway/slotway/config"
)

// settingFlag holds a flag's text for config.Load, so that flags, variables and
// files take the same forms and get the same errors.
type settingFlag struct {
	text  string
	list  bool // repeating the flag adds to it
	given bool
}

func (f *settingFlag) String() string { return f.text }
func (f *settingFlag) Type() string   { return "value" }

func (f *settingFlag) Set(text string) error {
	if f.list && f.given {
		text = f.text + "," + text
	}
	f.text, f.given = text, true
	return nil
}

// addSettingFlags gives cmd the flags that settingSources reads.
func addSettingFlags(cmd *cobra.Command) {
	flags, defaults := cmd.Flags(), config.Default()
	flags.SortFlags = false
	add := func(name, fallback, usage string) { flags.Var(&settingFlag{text: fallback}, name, usage) }

	flags.Var(&settingFlag{list: true}, "seeds", "cluster nodes, as comma-separated `addresses`: host:port, redis:// or rediss://")
	flags.Var(&settingFlag{list: true, text: strings.Join(defaults.Listen, ",")}, "listen",
		"`addresses` for clients: host:port or unix:/path")
	add("admin", defaults.Admin, "`address` for metrics, probes and the status page, or off")
	flags.String("config", "", "YAML settings `file` (or set SLOTWAY_CONFIG)")
	add("read-from", string(defaults.ReadFrom), "`policy` for reads: master, prefer-replica, replica, any or nearest")
	add("cross-slot", string(defaults.CrossSlot), "`policy` for keys in several slots: strict, split or emulate")
	add("timeout", defaults.Timeout.String(), "one command's whole budget, a `duration`")
	add("workers", strconv.Itoa(defaults.Workers), "`number` of event loops (default one per CPU allowed)")
	add("log-level", defaults.Log.Level, "`level`: trace, debug, info, warn, error or off")
	add("log-format", defaults.Log.Format, "`format`: text or json")
}

// settingSources returns the file, the environment and the flags given to cmd.
// A command may add to its Flags before loading.
func settingSources(cmd *cobra.Command) config.Sources {
	sources := config.Sources{File: cmd.Flag("config").Value.String(), Env: os.Environ(), Flags: map[string]string{}}
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if value, ok := flag.Value.(*settingFlag); ok {
			sources.Flags[flag.Name] = value.text
		}
	})
	return sources
}

// noArguments is cobra.NoArgs without its echo of the argument, which may be a
// URL with a password.
func noArguments(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags, with commas and no spaces in lists; see %s --help", cmd.Name(), cmd.CommandPath())
	}
	return nil
}

// explainFlagError names the nearest flag to an unknown one.
func explainFlagError(cmd *cobra.Command, err error) error {
	help := fmt.Sprintf("see %s --help", cmd.CommandPath())
	if _, ok := errors.AsType[*pflag.InvalidSyntaxError](err); ok {
		return errors.New("a flag is not of the form --name=value; " + help)
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return fmt.Errorf("%w; %s", err, help)
	}
	// pflag's own message for -seeds=URL quotes the URL.
	dashes, name := "--", unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" {
		dashes = "-"
		name, _, _ = strings.Cut(letters, "=")
	}
	least := 3
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		if distance := levenshtein.ComputeDistance(name, flag.Name); distance < least {
			least, help = distance, "did you mean --"+flag.Name+"?"
		}
	})
	return fmt.Errorf("unknown flag %s%s; %s", dashes, name, help)
}
