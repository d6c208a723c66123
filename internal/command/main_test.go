package command

import (
	"bytes"
	"context"
	"log"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
)

// The tests share one standalone server, of any supported version, and its table.
var (
	server *localcluster.Standalone
	live   *Table
)

func TestMain(m *testing.M) {
	var err error
	if server, err = localcluster.StartStandalone(context.Background(), localcluster.Options{}); err != nil {
		log.Fatal(err)
	}
	if live, err = Load(context.Background(), server.Client()); err != nil {
		log.Fatal(err)
	}
	m.Run()
	_ = server.Close()
}

func words(line string) [][]byte { return bytes.Fields([]byte(line)) }

func lookup(t *testing.T, table *Table, line string) *Spec {
	t.Helper()
	spec := table.Lookup(words(line))
	require.NotNil(t, spec, line)
	return spec
}

func request(args [][]byte) []any {
	generic := make([]any, len(args))
	for i, arg := range args {
		generic[i] = arg
	}
	return generic
}

func pick(args [][]byte, indexes []int) []string {
	picked := []string{}
	for _, i := range indexes {
		picked = append(picked, string(args[i]))
	}
	return picked
}
