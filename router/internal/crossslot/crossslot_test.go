package crossslot

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/sidekey"
)

func TestEachModeAllowsWhatItPromises(t *testing.T) {
	modes := []config.CrossSlot{config.CrossSlotStrict, config.CrossSlotSplit, config.CrossSlotEmulate}
	for line, least := range map[string]int{"MGET a b": 1, "SUNIONSTORE a b": 1, "SORT a STORE b": 1, "SORT a BY w_*": 2, "RENAME a b": 2} {
		args := resp.Command(strings.Fields(line)...).Args
		for i, mode := range modes {
			if err := refusal(mode, command.Builtin().Lookup(args), args); i >= least {
				assert.NoError(t, err, "%s in %s", line, mode)
			} else {
				assert.ErrorContains(t, err, "set cross_slot to "+string(modes[least]), "%s in %s", line, mode)
			}
		}
	}
}

func TestALargeValueIsRebuiltWithItsPairsTogether(t *testing.T) {
	pairs := slices.Repeat([][]byte{[]byte("1"), []byte("member")}, rebuildArguments/2+1)
	requests := adding("ZADD", []byte("k"), slices.Values(pairs))
	require.Len(t, requests, 2)
	require.Len(t, requests[0].Args, 2+rebuildArguments)
	require.Equal(t, resp.Command("ZADD", "k", "1", "member").Frame, requests[1].Frame)
}

func TestATrialOfMSETEXCanSetNothing(t *testing.T) {
	for _, options := range []string{"", "NX", "XX", "EX 5 nx"} {
		m := expiringSet{name: []byte("MSETEX"), pairs: resp.Command("k", "v").Args, options: bytes.Fields([]byte(options))}
		args := m.trial().Args
		condition, _ := command.SetCondition(args[4:])
		assert.Equal(t, "XX", condition, options)
		assert.True(t, sidekey.Mentioned(args[2]))
	}
}
