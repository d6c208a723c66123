package rights

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/topology"
)

func TestOnlyAUserWithEveryRightIsUnrestricted(t *testing.T) {
	for rules, want := range map[string]bool{
		"commands +@all keys ~*":                  true,
		"commands +@all keys ~* databases alldbs": true,
		"commands +@all keys ~* databases db=0":   false,
		"commands +@all keys ~app:*":              false,
		"commands +@read keys ~*":                 false,
	} {
		assert.Equal(t, want, allowsEverything(resp.Command(strings.Fields(rules)...).Frame), rules)
	}
	assert.False(t, allowsEverything(resp.Error("NOPERM no acl")))
}

func TestAProbeOfAnyKeysSpansSlotsAndCarriesNoValue(t *testing.T) {
	request := resp.Command("MSET", "a", "secret", "b", "secret", "c", "secret")
	args := onAnyKeys(command.Builtin().Lookup(request.Args), request).Args
	require.Len(t, args, 5)
	require.NotEqual(t, topology.Slot(args[1]), topology.Slot(args[3]))
	require.Empty(t, slices.Concat(args[1], args[2], args[4]))
}

func TestOnlyCommandsThatNoNodeSeesNeedAProbe(t *testing.T) {
	for line, want := range map[string]string{"GET k": "", "PING": "PING", "INFO memory": "INFO memory", "CLIENT KILL ID 1": "CLIENT KILL ID " + noClient} {
		args := resp.Command(strings.Fields(line)...).Args
		q, needed := questionOf(command.Builtin().Lookup(args), args)
		if assert.Equal(t, want != "", needed, line); needed {
			assert.Equal(t, want, string(bytes.Join(probeFor(q, nil).requests[0].Args, []byte(" "))))
		}
	}
}
