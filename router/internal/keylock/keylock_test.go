package keylock

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestRequestsAreWokenOnceAndInOrder(t *testing.T) {
	var table Table
	var woken []string
	join := func(who string, names ...string) *request {
		return table.join(names, func() { woken = append(woken, who) })
	}
	a, b := join("a", "x"), join("b", "y")
	both, quitter, last := join("both", "y", "x"), join("quitter", "x"), join("last", "x")
	require.True(t, a.granted() && b.granted())

	table.leave(a)
	table.leave(quitter)
	require.Empty(t, woken, "x is free, but nobody may pass the one that also waits for y")
	require.False(t, both.granted() || last.granted())
	table.leave(b)
	require.True(t, both.granted())
	table.leave(both)
	require.Equal(t, []string{"both", "last"}, woken)
	table.leave(last)
	require.Empty(t, table.queues)
}
