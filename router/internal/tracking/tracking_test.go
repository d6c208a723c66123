package tracking

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

func TestANodeIsAskedToTrackAsTheClientDid(t *testing.T) {
	request := func(options Options) string {
		f := feed{tracker: &tracker{Options: options}}
		return string(bytes.Join(f.trackingRequest(options.Prefixes).Args, []byte(" ")))
	}
	assert.Equal(t, "CLIENT TRACKING ON NOLOOP", request(Options{NoLoop: true}))
	assert.Equal(t, "CLIENT TRACKING ON BCAST PREFIX a PREFIX b", request(Options{Broadcast: true, Prefixes: []string{"a", "b"}}))
	assert.Equal(t, "CLIENT TRACKING ON BCAST", request(Options{Broadcast: true, Prefixes: []string{"a", ""}}))
}

func TestABroadcastLeavesOutTheProxysOwnKeys(t *testing.T) {
	var heard []string
	tr := tracker{Options: Options{Invalidate: func(keys resp.Reply) { heard = append(heard, string(keys)) }}}
	own := resp.Bulk(sidekey.Scratch([]byte("k")))
	tr.relayBroadcast(resp.Array(own))
	tr.relayBroadcast(resp.Array(own, resp.Bulk("k")))
	assert.Equal(t, []string{string(resp.Array(resp.Bulk("k")))}, heard)
}
