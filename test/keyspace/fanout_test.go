package keyspace

import (
	"testing"

	"github.com/slotway/slotway/test/harness"
)

func TestFanOutsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"DBSIZE", "KEYS *", "MSET a 1 b 2 c 3 ab 4", "DBSIZE", harness.Unordered("KEYS *"), harness.Unordered("KEYS a*"), "KEYS nothing",
		"FLUSHDB", "DBSIZE", "SET a 1", "SET b 1", "FLUSHALL ASYNC", "GET a", "GET b", "FLUSHALL BOGUS", "DBSIZE x",
		"CONFIG GET cluster-enabled", "CONFIG GET nosuch", "CONFIG SET maxmemory-samples 7", "CONFIG GET maxmemory-samples",
		"CONFIG SET maxmemory-samples 5", "CONFIG SET maxmemory-samples x", "CONFIG SET nosuch 1", "CONFIG RESETSTAT", "MEMORY PURGE",
		"CLUSTER INFO", "CLUSTER SLOTS", "CLUSTER KEYSLOT a", "CLUSTER HELP", "CLUSTER NOSUCH", "CLUSTER", "ASKING",
	)
}
