package command

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryCommandHasDeliberateHandling(t *testing.T) {
	described, err := describe(t.Context(), server.Client())
	require.NoError(t, err)
	for _, d := range described {
		if d.Name != "post" && d.Name != "host:" {
			assert.NotNil(t, live.Lookup(words(d.Name)), d.Name)
		}
	}
	for _, spec := range live.All() {
		assert.False(t, spec.unreviewed, "%s needs a rule", spec.Name)
		assert.Equal(t, spec.Shape == Refused, spec.Reason != "", spec.Name)
		merges := spec.Shape == Masters || spec.Shape == AllNodes || spec.Cross == CrossSplit
		assert.Equal(t, merges, spec.Merge != MergeNone, spec.Name)
		assert.False(t, spec.ReadOnly && spec.Write, spec.Name)
	}
}

func TestConnectionStateNeverReachesASharedLink(t *testing.T) {
	for _, category := range []string{"connection", "transaction", "pubsub"} {
		names, err := server.Client().Do(t.Context(), "acl", "cat", category).StringSlice()
		require.NoError(t, err)
		require.NotEmpty(t, names)
		for _, name := range names {
			spec := lookup(t, live, strings.ReplaceAll(name, "|", " "))
			if !spec.Container && !strings.HasPrefix(name, "command") && !strings.HasSuffix(name, "|help") {
				assert.Contains(t, []Shape{Handled, Refused}, spec.Shape, name)
			}
		}
	}
}

func TestRulesNameRealCommands(t *testing.T) {
	const otherVersions = " stralgo waitaof json.mget himport ft.cursor clusterscan script|show client|capa msetex client|import-source " +
		"commandlog|get commandlog|len commandlog|reset ft.config|set timeseries.refreshcluster timeseries.clusterset "
	for name := range overlay {
		name = strings.TrimSuffix(name, "|*")
		if !strings.Contains(otherVersions, " "+name+" ") {
			assert.Equal(t, name, lookup(t, Builtin(), strings.ReplaceAll(name, "|", " ")).Name)
		}
	}
}

func TestWhatMayBeRepeatedOrSentToAReplica(t *testing.T) {
	type safety struct{ readOnly, replica bool }
	for names, want := range map[string]safety{
		"get mget exists pfcount zunion xread sort_ro georadius_ro xinfo|stream":       {true, true},
		"touch hscan sscan zscan object|idletime memory|usage eval_ro time dbsize":     {true, false},
		"set getex getdel sort georadius xreadgroup publish spublish eval fcall blpop": {},
		"config|set flushall script|load client|kill":                                  {},
	} {
		for name := range strings.FieldsSeq(names) {
			spec := lookup(t, Builtin(), strings.ReplaceAll(name, "|", " "))
			assert.Equal(t, want, safety{spec.ReadOnly, spec.Replica}, name)
		}
	}
}

func TestProxyAnswersItsOwnCommandsOnAnyServer(t *testing.T) {
	for _, line := range []string{"quit", "client setinfo a b", "client no-touch on", "client no-evict on", "proxy help", "proxy nodes", "proxy route k", "proxy hotkeys", "proxy slowlog get"} {
		spec := lookup(t, live, line)
		assert.Equal(t, Handled, spec.Shape, line)
		assert.True(t, spec.Accepts(len(words(line))), line)
	}
	for _, line := range []string{"quit", "auth", "hello"} {
		assert.True(t, lookup(t, live, line).NoAuth, line)
	}
}
