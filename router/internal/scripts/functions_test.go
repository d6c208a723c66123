package scripts

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/fanout"
)

func TestEachMissingLibraryIsCopiedOnce(t *testing.T) {
	listing := func(id string, names ...string) *fanout.Answer {
		var libraries []resp.Reply
		for _, name := range names {
			libraries = append(libraries, resp.Command("library_name", name).Frame)
		}
		return &fanout.Answer{Member: fanout.Member{ID: id}, Exchange: &core.Exchange{Replies: []resp.Reply{resp.Array(libraries...)}}}
	}
	a, b, fresh := listing("a", "x", "y"), listing("b", "x", "y", "z"), listing("fresh", "y")
	require.Equal(t, []libraryCopy{{"x", a.Member, fresh.Member}, {"z", b.Member, fresh.Member}},
		missingLibraries([]*fanout.Answer{a, b}, []*fanout.Answer{b, fresh}))
}
