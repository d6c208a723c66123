package keyspace

import (
	"fmt"
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestRandomKeyLeavesOutHoldingKeys(t *testing.T) {
	client := harness.Shared(t).Proxy(t).Dial(t)
	for i := range 100 {
		client.Expect(fmt.Sprintf("SET {a}from:slotway-held:list:%d v", i), ok)
	}
	client.Expect("RANDOMKEY", "$-1\r\n")
	for _, key := range []string{"{a}beside", "{b}elsewhere"} {
		client.Expect("SET "+key+" v", ok)
		for range 10 {
			client.Expect("RANDOMKEY", harness.Bulk(key))
		}
		client.Expect("DEL "+key, ":1\r\n")
	}
}
