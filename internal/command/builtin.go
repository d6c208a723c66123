package command

import (
	_ "embed"
	"encoding/json"
	"sync"
)

//go:generate go test -run TestSnapshotMatchesServer -update

//go:embed builtin.json
var snapshotJSON []byte

var snapshot = sync.OnceValue(func() []description {
	var described []description
	if err := json.Unmarshal(snapshotJSON, &described); err != nil {
		panic("command: builtin.json: " + err.Error())
	}
	return described
})

var builtin = sync.OnceValue(func() *Table { return newTable(snapshot()) })

// Builtin returns the table of Redis 7.0.15, for use when there is no server to ask.
func Builtin() *Table { return builtin() }
