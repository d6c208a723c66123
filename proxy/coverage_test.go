package proxy

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/localcluster"
)

// Package command checks that a rule covers each of the server's commands; this
// checks that the rules which promise a handler have one.
func TestEveryCommandOfTheServerIsRoutedHandledOrRefused(t *testing.T) {
	server, err := localcluster.StartStandalone(t.Context(), localcluster.Options{})
	require.NoError(t, err)
	defer server.Close()
	table, err := command.Load(t.Context(), server.Client())
	require.NoError(t, err)
	require.Greater(t, len(table.All()), 200)
	for _, spec := range table.All() {
		switch _, found := handlerOf(spec); {
		case strings.HasPrefix(spec.Name, "proxy"): // not the server's
		case spec.Shape == command.Handled:
			assert.True(t, found, "%s has no handler", spec.Name)
		case spec.Shape == command.Refused:
			assert.NotEmpty(t, spec.Reason, "%s is refused without a reason", spec.Name)
		}
	}
}
