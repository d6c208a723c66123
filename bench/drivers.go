package main

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// The loads that redis-benchmark cannot make.
var (
	transactions = load{name: "MULTI, SET, GET, EXEC, 50 clients", keys: 1, clients: 50, requests: 50_000, data: smallValues, drive: driveTransactions}
	fanOut       = load{name: "A message delivered, 1,000 subscribers", keys: 1, clients: 1000, requests: 100_000, data: smallValues, drive: driveFanOut}
)

// driveTransactions counts a whole transaction, written at once, as one request.
func driveTransactions(l load, to endpoint) (sample, error) {
	clients, err := to.dialMany(l.clients, resp.Command("PING").Frame, []byte("+PONG\r\n"))
	defer closeAll(clients)
	if err != nil {
		return sample{}, err
	}
	value := l.data.value()
	want := slices.Concat(resp.OK, []byte("+QUEUED\r\n+QUEUED\r\n"), resp.Array(resp.OK, resp.Bulk(value)))
	latencies, failures := make([][]time.Duration, len(clients)), make([]error, len(clients))
	var running sync.WaitGroup
	start := time.Now()
	for i, c := range clients {
		key := l.data.key(i)
		request := frames(resp.Command("MULTI"), resp.Command("SET", key, value), resp.Command("GET", key), resp.Command("EXEC"))
		running.Go(func() {
			latencies[i], failures[i] = timeEach(l.requests/l.clients, func() error { return c.exchange(request, want) })
		})
	}
	running.Wait()
	return summarise(l, start, slices.Concat(latencies...)), errors.Join(failures...)
}

// driveFanOut counts each delivery as a request. Its latency is the time until
// the last subscriber has a message.
func driveFanOut(l load, to endpoint) (sample, error) {
	channel, value := resp.Bulk("news"), l.data.value()
	subscribers, err := to.dialMany(l.clients, resp.Command("SUBSCRIBE", "news").Frame, resp.Array(resp.Bulk("subscribe"), channel, resp.Int(1)))
	defer closeAll(subscribers)
	if err != nil {
		return sample{}, err
	}
	publisher, err := to.dial()
	if err != nil {
		return sample{}, err
	}
	defer publisher.Close()
	request, message := resp.Command("PUBLISH", "news", value).Frame, resp.Array(resp.Bulk("message"), channel, resp.Bulk(value))
	start := time.Now()
	latencies, err := timeEach(l.requests/l.clients, func() error {
		err := publisher.exchange(request, resp.Int(int64(l.clients)))
		for i := 0; i < len(subscribers) && err == nil; i++ {
			err = subscribers[i].exchange(nil, message)
		}
		return err
	})
	return summarise(l, start, latencies), err
}

func timeEach(count int, step func() error) (latencies []time.Duration, err error) {
	for len(latencies) < count && err == nil {
		start := time.Now()
		err = step()
		latencies = append(latencies, time.Since(start))
	}
	return latencies, err
}

func summarise(l load, start time.Time, latencies []time.Duration) sample {
	throughput := float64(l.requests) / time.Since(start).Seconds()
	slices.Sort(latencies)
	percentile := func(p int) float64 { return latencies[len(latencies)*p/100].Seconds() * 1000 }
	return sample{throughput: throughput, p50: percentile(50), p99: percentile(99)}
}
