package options

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

func TestATrialNamesOneAbsentKeyAndKeepsItsOptions(t *testing.T) {
	args := resp.Command("ZUNION", "2", "a", "b", "NOVEL").Args
	trial := OnAbsentKey(command.Builtin().Lookup(args), args).Args
	require.True(t, sidekey.Mentioned(trial[2]))
	require.Equal(t, [][]byte{args[0], args[1], trial[2], trial[2], args[4]}, trial)
	require.Equal(t, "a", string(args[2]))
}
