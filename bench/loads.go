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
}

var loads = []load{
	{"GET, 1 client", "GET", 1, 1, 1, 20_000, smallValues},
	{"GET, 50 clients", "GET", 1, 50, 1, 100_000, smallValues},
	{"SET, 50 clients", "SET", 1, 50, 1, 100_000, smallValues},
	{"GET, 50 clients, pipeline 16", "GET", 1, 50, 16, 640_000, smallValues},
	{"SET, 50 clients, pipeline 16", "SET", 1, 50, 16, 640_000, smallValues},
	{"GET, 50 clients, pipeline 100", "GET", 1, 50, 100, 1_000_000, smallValues},
	{"SET, 50 clients, pipeline 100", "SET", 1, 50, 100, 1_000_000, smallValues},
	{"MGET of 20 keys, pipeline 10", "MGET", 20, 50, 10, 60_000, smallValues},
	{"GET of 64 KB, 50 clients", "GET", 1, 50, 1, 20_000, largeValues},
	{"GET, 2,000 clients", "GET", 1, 2000, 1, 150_000, smallValues},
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
