package infotext

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzParseAndSum(f *testing.F) {
	f.Add("# Keyspace\r\ndb0:keys=1,expires=1,avg_ttl=5\r\n", "# Keyspace\r\ndb0:keys=2,expires=0,avg_ttl=0\r\n")
	f.Add("# Memory\nused_memory:10\nused_memory_human:10B\nx_perc:1.5%\n", "stray\n# Memory\nused_memory:NaN\nx_perc:\n")
	f.Fuzz(func(t *testing.T, first, second string) {
		report := Parse(first)
		require.Equal(t, report, Parse(report.String()))
		sum := Sum([]Report{report, Parse(second)})
		require.Len(t, Parse(sum.String()), len(report), "the sections are the first node's")
	})
}
