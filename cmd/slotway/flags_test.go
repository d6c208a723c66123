package main

import (
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/slotway/slotway/config"
)

// settingsFromArgs runs a command that has the shared flags, in an empty environment.
func settingsFromArgs(args string) (loaded config.Config, err error) {
	cmd := &cobra.Command{Use: "probe", Args: noArguments, RunE: func(cmd *cobra.Command, _ []string) error {
		sources := settingSources(cmd)
		sources.Env = nil
		loaded, err = config.Load(sources)
		return err
	}}
	addSettingFlags(cmd)
	root := newRootCommand()
	root.AddCommand(cmd)
	root.SetArgs(strings.Fields("probe " + args))
	err = root.Execute()
	return loaded, err
}

func TestFlagsReachTheirSettings(t *testing.T) {
	got, err := settingsFromArgs("--seeds a:1,b:2 --seeds c:3 --listen unix:/s --admin off --read-from any " +
		"--cross-slot strict --timeout 1s --workers 2 --log-level debug --log-format json")
	changed := []string{"seeds", "listen", "admin", "read_from", "cross_slot", "timeout", "workers", "log.level", "log.format"}
	if err != nil || !slices.Equal(got.Diff(config.Default()), changed) || len(got.Seeds) != 3 || len(got.Listen) != 1 {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestFlagErrorsHelpAndHideSecrets(t *testing.T) {
	for args, want := range map[string]string{
		"--seed=redis://:hunter2@a":       "unknown flag --seed; did you mean --seeds?",
		"-seeds=redis://:hunter2@a":       "unknown flag -seeds; did you mean --seeds?",
		"---seeds=redis://:hunter2@a":     "--name=value",
		"--seeds a:1, redis://:hunter2@a": "takes only flags",
		"--seeds a:1 --timeout 5":         "flag --timeout: timeout: want a duration",
		"--config absent.yaml":            "absent.yaml: no such file",
		"--seeds":                         "needs an argument",
	} {
		if _, err := settingsFromArgs(args); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got error %v, want %q", args, err, want)
		}
	}
}
