package fanout

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/clusternodes"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// answerOf is id's answer, in a cluster where each line has a node and its slots. No lines stand for silence.
func answerOf(t *testing.T, id string, lines ...string) *Answer {
	a := &Answer{Member: Member{ID: id}, Exchange: &core.Exchange{}}
	var text strings.Builder
	for _, line := range lines {
		node, slots, _ := strings.Cut(line, " ")
		fmt.Fprintf(&text, "%s h:1@2 %smaster - 0 0 1 connected %s\n", node, map[bool]string{true: "myself,"}[node == id], slots)
	}
	if len(lines) > 0 {
		var err error
		a.view, err = clusternodes.ParseView(text.String())
		require.NoError(t, err)
	}
	return a
}

func TestAnswersCountOnlyIfTheyCoverEveryKey(t *testing.T) {
	const low, high = "a 0-99", "b 100-16383"
	a, b := answerOf(t, "a", low, high), answerOf(t, "b", low, high)
	assert.NoError(t, findGap(everyMaster, []*Answer{a, b}))
	assert.NoError(t, findGap(everyMaster, []*Answer{a, b, answerOf(t, "spare")}))
	for want, answers := range map[string][]*Answer{
		"node b: the node did not answer": {a, answerOf(t, "b")},
		"node b holds keys":               {a},
		"node new holds keys":             {answerOf(t, "a", low+" [7->-new]", high), b},
		"disagree":                        {a, answerOf(t, "b", "b 0-16383")},
	} {
		assert.ErrorContains(t, findGap(everyMaster, answers), want)
	}
	assert.Error(t, findGap(everyNode, []*Answer{a, b, answerOf(t, "replica")}))
}

func TestAMigrationsSourceIsChangedBeforeItsTarget(t *testing.T) {
	source, target := answerOf(t, "a", "a 0-9"), answerOf(t, "b", "b [7-<-a]")
	assert.Equal(t, []*Answer{source}, sourcesFirst([]*Answer{target, source}))
	both := []*Answer{answerOf(t, "a", "a [8-<-b]"), target}
	assert.Equal(t, both, sourcesFirst(both))
}

func TestAnErrorNamesItsNodeUnlessAllAgree(t *testing.T) {
	replying := func(id string, reply resp.Reply) *Answer {
		return &Answer{Member: Member{ID: id}, Exchange: &core.Exchange{Replies: []resp.Reply{reply}}}
	}
	assert.EqualError(t, FirstErr([]*Answer{replying("a", resp.OK), replying("b", resp.SyntaxError)}), "ERR syntax error (node b)")
	assert.EqualError(t, FirstErr([]*Answer{replying("a", resp.SyntaxError), replying("b", resp.SyntaxError)}), "ERR syntax error")
}
