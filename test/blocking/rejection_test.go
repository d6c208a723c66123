package blocking

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/localcluster"
	"github.com/slotway/slotway/test/harness"
)

func TestANodeThatRejectsNewLinksIsNotTakenForDead(t *testing.T) {
	t.Parallel()
	cluster := harness.NewCluster(t, localcluster.Options{Shards: 1})
	s, node := newSite(t, cluster), harness.Dial(t, cluster.Master(0).Addr())
	waiter := s.block("BLPOP q 0")
	node.Expect("CONFIG SET maxclients 1", "+OK\r\n")
	require.Positive(t, node.Do("CLIENT KILL TYPE normal").Int())
	require.Regexp(t, "^-UNKNOWN ", waiter.Read().Raw)
}
