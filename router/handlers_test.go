package router

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/localcluster"
)

func TestEveryCommandAllowedAcrossSlotsHasAHandler(t *testing.T) {
	server, err := localcluster.StartStandalone(t.Context(), localcluster.Options{})
	require.NoError(t, err)
	defer server.Close()
	table, err := command.Load(t.Context(), server.Client())
	require.NoError(t, err)
	handlers := (&Router{shared: &Shared{}}).newHandlers()
	for _, spec := range table.All() {
		// A transaction spans slots by its own means.
		inSteps := (spec.Cross == command.CrossCombine || spec.Cross == command.CrossEmulate) && spec.Shape != command.Handled
		assert.Equal(t, inSteps, handlers[spec.Name].acrossSlots != nil, spec.Name)
	}
}
