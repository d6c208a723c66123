package outcome

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/slotway/slotway/internal/resp"
)

func TestEachOutcomeHasItsReply(t *testing.T) {
	for want, err := range map[string]error{
		"-UNAVAILABLE the node did not answer in time; the command did not run\r\n":                 Unavailable(ErrTimeout),
		"-UNAVAILABLE the node is no longer a master; the command did not run\r\n":                  ErrDemoted,
		"-UNKNOWN the node did not answer in time; the command may or may not have run\r\n":         Unknown(ErrTimeout),
		"-UNKNOWN the node did not answer in time; the command may or may not have run; see  k\r\n": WithNote(Unknown(ErrTimeout), "see\r\nk"),
		"-UNKNOWN the command ran for some of its keys only; the others got: OOM no memory\r\n":     RanForSomeKeys(resp.Error("OOM no memory").Err()),
		"!4\r\na\r\nb\r\n": resp.Reply("!4\r\na\r\nb\r\n").Err(),
	} {
		assert.Equal(t, want, string(ReplyOf(resp.OK, err)))
	}
}

func TestANodesErrorIsNeverTakenForTheProxys(t *testing.T) {
	for _, own := range []error{Unavailable(ErrMigrating), Unknown(ErrTimeout)} {
		fromScript := ReplyOf(nil, own).Err()
		assert.False(t, DidNotRun(fromScript) || MayHaveRun(fromScript) || Migrating(fromScript))
	}
}

func TestAWriteThatMayHaveRunOutranksOtherErrors(t *testing.T) {
	refused, unsent, lost := resp.SyntaxError.Err(), Unavailable(ErrTimeout), Unknown(ErrTimeout)
	assert.Equal(t, refused, Graver(refused, unsent))
	assert.Equal(t, lost, Graver(refused, lost))
	assert.Equal(t, lost, Graver(lost, refused))
	assert.Equal(t, unsent, Graver(nil, unsent))
}
