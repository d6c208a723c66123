package bufferlimit

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheLargestOfAllWorkersGoUntilTheRestFit(t *testing.T) {
	const limit = 100
	var total Total[int]
	const first, second = 1, 2
	assert.Empty(t, total.Report(first, []Usage{{1, 10}, {2, 80}}, limit))
	assert.Empty(t, total.Report(second, []Usage{{3, 30}, {4, 20}}, limit), "the first worker's largest suffices")
	assert.Equal(t, []int64{3}, total.Report(second, []Usage{{3, 75}, {4, 20}}, limit))
	assert.Equal(t, []int64{2}, total.Report(first, []Usage{{1, 10}, {2, 80}}, limit))
	assert.Empty(t, total.Report(second, []Usage{{4, 90}}, limit), "the limit itself is allowed")
}
