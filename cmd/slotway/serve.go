package main

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/build"
	"github.com/slotway/slotway/internal/logging"
	"github.com/slotway/slotway/proxy"
)

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "serve",
		Short:   "Run the proxy in front of a cluster",
		Example: "  slotway serve --seeds 10.0.0.1:6379,10.0.0.2:6379",
		Args:    noArguments,
		RunE:    runServe,
	}
	addSettingFlags(cmd)
	return cmd
}

func runServe(cmd *cobra.Command, _ []string) error {
	cfg, err := config.Load(settingSources(cmd))
	if err != nil {
		return err
	}
	log := logging.New(cmd.ErrOrStderr(), cfg.Log.Level, cfg.Log.Format)
	defer log.Flush()

	// Signals are caught before any client can connect.
	stop := make(chan os.Signal, 2)
	signal.Notify(stop, os.Interrupt, syscall.SIGTERM)
	defer signal.Stop(stop)
	hangUp := make(chan os.Signal, 1)
	signal.Notify(hangUp, syscall.SIGHUP)
	defer signal.Stop(hangUp)

	server, err := proxy.New(withSpareProcessor(cfg), log)
	if err != nil {
		return err
	}
	admin := "off"
	if addr := server.AdminAddr(); addr != nil {
		admin = addr.String()
	}
	log.Info("serving", "version", build.Version(), "listen", server.Addrs(), "admin", admin)

	for {
		select {
		case <-hangUp:
			reload(cmd, server, log)
		case sig := <-stop:
			log.Info("draining; signal again to stop at once", "signal", sig)
			return drainServer(server, stop, log)
		}
	}
}

// reload reads the settings again, from the same sources as at the start.
func reload(cmd *cobra.Command, server *proxy.Server, log *logging.Logger) {
	log.Flush() // so that the outcome is not folded into that of the last reload
	cfg, err := config.Load(settingSources(cmd))
	if err == nil {
		err = server.Reload(withWorkers(cfg))
	}
	if err != nil {
		log.Error("keeping the old settings", "error", err)
	}
}

// drainServer shuts server down, at once on another signal. Running out of time
// is not a failure: the stop was asked for.
func drainServer(server *proxy.Server, stop <-chan os.Signal, log hclog.Logger) error {
	drained := make(chan error, 1)
	go func() { drained <- server.Shutdown(context.Background()) }()
	select {
	case err := <-drained:
		if err != nil {
			log.Warn("the drain ran out of time; the remaining clients were closed")
		}
		log.Info("stopped")
	case sig := <-stop:
		log.Warn("closing the remaining clients", "signal", sig)
	}
	return server.Close()
}

// availableCPUs is Go's own count, which heeds a container's CPU limit.
var availableCPUs = runtime.GOMAXPROCS(0)

// withSpareProcessor settles the number of workers, and gives Go one processor
// more. Busy workers then keep theirs while they wait in the kernel, which
// saves a thread switch on every turn.
func withSpareProcessor(cfg config.Config) config.Config {
	cfg = withWorkers(cfg)
	runtime.GOMAXPROCS(max(availableCPUs, cfg.Workers+1))
	return cfg
}

func withWorkers(cfg config.Config) config.Config {
	if cfg.Workers == 0 {
		cfg.Workers = availableCPUs
	}
	return cfg
}
