package proxy_test

import (
	"context"
	"fmt"
	"log"

	"github.com/redis/go-redis/v9"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/proxy"
)

// A program runs the proxy inside itself, and uses a cluster through a client
// that knows nothing of clusters.
func Example() {
	ctx := context.Background()
	seeds, stopCluster := startCluster(ctx) // stands in for your cluster's addresses
	defer stopCluster()

	cfg := config.Default()
	cfg.Seeds, cfg.Listen, cfg.Admin = seeds, []string{"127.0.0.1:0"}, "off"
	server, err := proxy.New(cfg, nil)
	if err != nil {
		log.Panic(err)
	}
	defer server.Close()
	if err := server.WaitReady(ctx); err != nil {
		log.Panic(err)
	}

	client := redis.NewClient(&redis.Options{Addr: server.Addrs()[0].String(), ReadTimeout: -1})
	defer client.Close()
	fmt.Println(client.MSet(ctx, "a", 1, "b", 2, "c", 3).Result()) // on three shards
	fmt.Println(client.MGet(ctx, "a", "b", "c").Result())
	fmt.Println(server.Shutdown(ctx))
	// Output:
	// OK <nil>
	// [1 2 3] <nil>
	// <nil>
}

func startCluster(ctx context.Context) (seeds []string, stop func()) {
	cluster, err := localcluster.Start(ctx, localcluster.Options{})
	if err != nil {
		log.Panic(err)
	}
	return cluster.Addrs(), func() { _ = cluster.Close() }
}
