package main

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/proxy"
)

// startServers starts afresh what one unit runs against.
func startServers(ctx context.Context, s suite, opts options) (addr string, stop func() error, err error) {
	if !opts.standalone {
		return startProxy(ctx, s, opts.workers)
	}
	server, err := localcluster.StartStandalone(ctx, localcluster.Options{})
	if err != nil {
		return "", nil, err
	}
	return server.Addr(), server.Close, nil
}

// startProxy puts a proxy in emulate, and otherwise with its default settings,
// before three new masters.
func startProxy(ctx context.Context, s suite, workers int) (addr string, stop func() error, err error) {
	var nodes localcluster.Options
	if s.databases > 1 {
		nodes.Args = []string{"--cluster-databases", strconv.Itoa(s.databases)}
	}
	cluster, err := localcluster.Start(ctx, nodes)
	if err != nil {
		return "", nil, err
	}
	cfg := config.Default()
	cfg.Seeds, cfg.Listen, cfg.Admin = cluster.Addrs(), []string{"127.0.0.1:0"}, "off"
	cfg.CrossSlot, cfg.Workers = config.CrossSlotEmulate, workers
	server, err := proxy.New(cfg, hclog.New(&hclog.LoggerOptions{Level: hclog.Error}))
	if err != nil {
		return "", nil, errors.Join(err, cluster.Close())
	}
	stop = func() error { return errors.Join(server.Close(), cluster.Close()) }
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if err := server.WaitReady(ctx); err != nil {
		return "", nil, errors.Join(err, stop())
	}
	return server.Addrs()[0].String(), stop, nil
}
