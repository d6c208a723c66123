package intrusive

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

type item struct{ links Links[*item] }

func TestAListKeepsTheOrderThatASliceDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var list List[*item]
	var model []*item
	for range 1000 {
		added, at := &item{}, random.IntN(len(model)+1)
		switch choice := random.IntN(4); {
		case choice < 2 && at < len(model):
			list.Remove(&model[at].links)
			model = slices.Delete(model, at, at+1)
		case choice == 2:
			list.PushBack(added, &added.links)
			model = append(model, added)
		case at == 0:
			list.InsertAfter(nil, added, &added.links)
			model = slices.Insert(model, 0, added)
		default:
			list.InsertAfter(&model[at-1].links, added, &added.links)
			model = slices.Insert(model, at, added)
		}
		require.Equal(t, len(model), list.Len())
		forward, backward := list.First(), list.Last()
		for i := range model {
			require.Same(t, model[i], forward)
			require.Same(t, model[len(model)-1-i], backward)
			forward, backward = forward.links.Next(), backward.links.Prev()
		}
		require.True(t, forward == nil && backward == nil)
	}
}
