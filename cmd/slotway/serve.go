package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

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

	server, err := proxy.New(withSpareProcessor(cfg), log)
	if err != nil {
		return err
	}
	admin := "off"
	if addr := server.AdminAddr(); addr != nil {
		admin = addr.String()
	}
	log.Info("serving", "version", build.Version(), "listen", server.Addrs(), "admin", admin)

	log.Info("draining; signal again to stop at once", "signal", <-stop)
	return drainServer(server, cfg.Drain.Delay+cfg.Drain.Timeout, stop, log)
}

// drainServer shuts server down within limit, or at once on another signal.
// Running out of time is not a failure: the stop was asked for.
func drainServer(server *proxy.Server, limit time.Duration, stop <-chan os.Signal, log hclog.Logger) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	drained := make(chan error, 1)
	go func() { drained <- server.Shutdown(ctx) }()

	select {
	case err := <-drained:
		if err == nil {
			log.Info("stopped")
			return nil
		}
		if !errors.Is(err, context.DeadlineExceeded) {
			return errors.Join(fmt.Errorf("draining: %w", err), server.Close())
		}
		log.Warn("the drain ran out of time; closing the remaining clients", "limit", limit)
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
	if cfg.Workers == 0 {
		cfg.Workers = availableCPUs
	}
	runtime.GOMAXPROCS(max(availableCPUs, cfg.Workers+1))
	return cfg
}
