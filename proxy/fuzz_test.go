package proxy

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

func FuzzClientOptionsFailWithOneLine(f *testing.F) {
	for _, line := range []string{"REDIRECT 1 PREFIX a PREFIX ab BCAST NOLOOP", "ID 1 TYPE no\r\nne SKIPME yes MAXAGE 2", "BCAST PREFIX \n PREFIX \n\n"} {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		args := bytes.Split(line, []byte(" "))
		var options trackingOptions
		_, filtering := (&session{worker: &worker{release: release.Of("valkey", "9.1.0"), databases: 1}}).parseFilter(args, true)
		failures := []resp.Reply{filtering, options.parse(args, func(id int64) bool { return id == 1 }), options.conflict(nil)}
		for _, failed := range failures {
			require.True(t, failed == nil || failed.IsError() && bytes.IndexAny(failed, "\r\n") == len(failed)-2, "%q", failed)
		}
	})
}
