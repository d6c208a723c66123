package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/devconsole"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/internal/logging"
	"github.com/slotway/slotway/proxy"
)

const (
	// maxDevNodes catches a slip before it starts that many processes.
	maxDevNodes = 100
	// devNodeTimeout is short enough to watch a killed master being replaced.
	devNodeTimeout = 5 * time.Second
	devReadyWait   = 30 * time.Second
)

func newDevCommand() *cobra.Command {
	opts := localcluster.Options{NodeTimeout: devNodeTimeout}
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a local cluster of real servers with the proxy in front",
		Long: "Run a local cluster of real servers with the proxy in front.\n\n" +
			"The server is the program that REDIS_SERVER names, else redis-server or valkey-server\n" +
			"on the PATH. If a default port is taken, a free one is used. While it runs, type:\n\n" + devconsole.Help,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return runDev(cmd, opts) },
	}
	cmd.Flags().IntVar(&opts.Shards, "shards", 3, "`number` of masters")
	cmd.Flags().IntVar(&opts.Replicas, "replicas", 1, "`number` of replicas per master")
	cmd.Flags().StringVar(&opts.Dir, "data", "", "`folder` that keeps the cluster and its keys between runs (default: keep nothing)")
	addSettingFlags(cmd)
	cmd.Flag("seeds").Hidden = true
	return cmd
}

func runDev(cmd *cobra.Command, opts localcluster.Options) (err error) {
	if err := checkDevShape(opts); err != nil {
		return err
	}
	cfg, err := loadDevSettings(cmd)
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), devStopSignals()...)
	defer stop()
	// Otherwise reading the terminal would suspend "slotway dev &".
	signal.Ignore(syscall.SIGTTIN)

	opts.Password = cfg.Backend.Password
	cluster, err := localcluster.Start(ctx, opts)
	if err != nil {
		return unlessStopped(ctx, err)
	}
	defer func() { err = errors.Join(err, cluster.Close()) }()

	cfg.Seeds = cluster.Addrs()
	notes := append(resumedShapeNotes(cmd, opts, cluster), avoidTakenDefaults(cmd, &cfg)...)
	log := logging.New(cmd.ErrOrStderr(), cfg.Log.Level, cfg.Log.Format)
	defer log.Flush()
	server, err := proxy.New(cfg, log)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	readyCtx, cancel := context.WithTimeout(ctx, devReadyWait)
	defer cancel()
	if err := server.WaitReady(readyCtx); err != nil {
		return unlessStopped(ctx, fmt.Errorf("the proxy did not find the local cluster: %w", err))
	}

	if _, err := fmt.Fprint(cmd.OutOrStdout(), devGreeting(cfg, server, cluster, opts.Dir != "", notes)); err != nil {
		return err
	}
	devconsole.Run(ctx, cluster, cmd.InOrStdin(), cmd.OutOrStdout())
	return nil
}

// devStopSignals includes the hang-up of a closed terminal, except under nohup.
func devStopSignals() []os.Signal {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	return signals
}

// unlessStopped drops an error that only follows from the user's Ctrl-C.
func unlessStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func checkDevShape(opts localcluster.Options) error {
	switch {
	case opts.Shards < 1:
		return errors.New("--shards must be at least 1")
	case opts.Replicas < 0:
		return errors.New("--replicas must not be negative")
	case opts.Replicas >= maxDevNodes/opts.Shards:
		return fmt.Errorf("--shards and --replicas ask for more than %d servers", maxDevNodes)
	}
	return nil
}

// loadDevSettings checks the settings before any server starts. It drops those
// that describe another cluster, so that a file written for serve works here.
func loadDevSettings(cmd *cobra.Command) (config.Config, error) {
	if cmd.Flag("seeds").Changed {
		return config.Config{}, errors.New("dev starts its own cluster; to use --seeds, run slotway serve")
	}
	sources := settingSources(cmd)
	sources.Flags["seeds"] = "pending.invalid:1" // replaced once the cluster runs
	cfg, err := config.Load(sources)
	cfg.Backend.Username, cfg.Backend.AddressMap, cfg.Backend.TLS = "", nil, config.BackendTLS{}
	return cfg, err
}

// resumedShapeNotes says so if a data folder overrode --shards or --replicas.
func resumedShapeNotes(cmd *cobra.Command, opts localcluster.Options, cluster *localcluster.Cluster) []string {
	if cmd.Flag("shards").Changed && opts.Shards != len(cluster.Masters()) ||
		cmd.Flag("replicas").Changed && opts.Replicas != len(cluster.Replicas(0)) {
		return []string{"The data folder already holds a cluster, so --shards and --replicas were ignored."}
	}
	return nil
}

// avoidTakenDefaults moves the default addresses to free ports if need be. An
// address that the user chose stays, and fails if it is taken.
func avoidTakenDefaults(cmd *cobra.Command, cfg *config.Config) (notes []string) {
	avoid := func(addr *string) {
		if listener, err := net.Listen("tcp", *addr); err == nil {
			_ = listener.Close()
			return
		}
		notes = append(notes, *addr+" is taken, so a free port stands in for it.")
		host, _, _ := net.SplitHostPort(*addr)
		*addr = net.JoinHostPort(host, "0")
	}
	defaults := config.Default()
	if !cmd.Flag("listen").Changed && slices.Equal(cfg.Listen, defaults.Listen) {
		avoid(&cfg.Listen[0])
	}
	if !cmd.Flag("admin").Changed && cfg.Admin == defaults.Admin {
		avoid(&cfg.Admin)
	}
	return notes
}

func devGreeting(cfg config.Config, server *proxy.Server, cluster *localcluster.Cluster, kept bool, notes []string) string {
	var text strings.Builder
	text.WriteString("\nslotway is ready.\n\n")
	for _, addr := range server.Addrs() {
		fmt.Fprintf(&text, "  Proxy     %s\n", addr)
	}
	if admin := server.AdminAddr(); admin != nil {
		fmt.Fprintf(&text, "  Status    http://%s/\n", admin)
	}
	masters, fate := len(cluster.Masters()), "removed on exit"
	if kept {
		fate = "kept"
	}
	fmt.Fprintf(&text, "  Cluster   masters: %d, replicas: %d, in %s (%s)\n\n", masters, len(cluster.Nodes())-masters, cluster.Dir(), fate)
	for _, note := range notes {
		text.WriteString(note + "\n")
	}
	if len(notes) > 0 {
		text.WriteString("\n")
	}
	cli := cliCommand(cfg, server.Addrs()[0])
	example := "  %[1]s MSET a 1 b 2 c 3\n  %[1]s MGET a b c\n"
	if cfg.CrossSlot == config.CrossSlotStrict {
		example = "  %[1]s SET a 1\n  %[1]s GET a\n"
	}
	fmt.Fprintf(&text, "Try, in another terminal:\n"+example, cli)
	text.WriteString("\nOr type here:\n" + devconsole.Help + "\n")
	return text.String()
}

// cliCommand is the start of a command line that reaches the proxy at addr.
func cliCommand(cfg config.Config, addr net.Addr) string {
	command := "redis-cli"
	if _, err := exec.LookPath(command); err != nil {
		if _, err := exec.LookPath("valkey-cli"); err == nil {
			command = "valkey-cli"
		}
	}
	if tcp, ok := addr.(*net.TCPAddr); ok {
		if !tcp.IP.IsUnspecified() && tcp.IP.String() != "127.0.0.1" {
			command += " -h " + tcp.IP.String()
		}
		command += fmt.Sprintf(" -p %d", tcp.Port)
		if cfg.TLS.CertFile != "" {
			command += " --tls"
		}
	} else {
		command += " -s " + addr.String()
	}
	if cfg.Auth.Password != "" || cfg.Auth.Mode == config.AuthPassthrough && cfg.Backend.Password != "" {
		command += " --askpass"
	}
	return command
}
