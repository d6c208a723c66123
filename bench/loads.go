package main

import (
	"slices"
	"strconv"
	"strings"
)

// dataset is the keys that a load touches, all of which exist.
type dataset struct {
	prefix    string
	keys      int
	valueSize int
}

var (
	smallValues = dataset{prefix: "key", keys: 100_000, valueSize: 64}
	largeValues = dataset{prefix: "big", keys: 300, valueSize: 64 << 10}
)

func (d dataset) value() string { return strings.Repeat("v", d.valueSize) }

// load is one row of the comparison.
type load struct {
	name              string
	command           string
	keys              int // per command
	clients, pipeline int
	requests          int // enough for a second or two
	data              dataset
	// drive stands in for redis-benchmark, and checks every reply itself.
	drive func(l load, to endpoint) (sample, error)
}

func gets(name string, clients, pipeline, requests int) load {
	return load{name: name, command: "GET", keys: 1, clients: clients, pipeline: pipeline, requests: requests, data: smallValues}
}

func sets(name string, pipeline, requests int) load {
	l := gets(name, 50, pipeline, requests)
	l.command = "SET"
	return l
}

var (
	oneClient     = gets("GET, 1 client", 1, 1, 15_000)
	unpipelined   = gets("GET, 50 clients", 50, 1, 50_000)
	pipelinedBy16 = gets("GET, 50 clients, pipeline 16", 50, 16, 480_000)
)

var loads = []load{
	oneClient,
	unpipelined,
	sets("SET, 50 clients", 1, 50_000),
	pipelinedBy16,
	sets("SET, 50 clients, pipeline 16", 16, 480_000),
	gets("GET, 50 clients, pipeline 100", 50, 100, 1_000_000),
	sets("SET, 50 clients, pipeline 100", 100, 1_000_000),
	{name: "MGET of 20 keys, pipeline 10", command: "MGET", keys: 20, clients: 50, pipeline: 10, requests: 50_000, data: smallValues},
	{name: "GET of 64 KB, 50 clients", command: "GET", keys: 1, clients: 50, pipeline: 1, requests: 15_000, data: largeValues},
	gets("GET, 2,000 clients", 2000, 1, 100_000),
}

// arguments is the load in redis-benchmark's terms. It replaces each
// __rand_int__ on its own, so an MGET's keys scatter.
func (l load) arguments(keyPrefix string) []string {
	args := []string{
		"--csv", "-c", strconv.Itoa(l.clients), "-P", strconv.Itoa(l.pipeline),
		"-n", strconv.Itoa(l.requests), "-r", strconv.Itoa(l.data.keys), l.command,
	}
	args = append(args, slices.Repeat([]string{keyPrefix + l.data.prefix + ":__rand_int__"}, l.keys)...)
	if l.command == "SET" {
		args = append(args, l.data.value())
	}
	return args
}
