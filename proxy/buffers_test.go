package proxy

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestLedgerEvictsTheLargestOfAllWorkersUntilTheRestFit(t *testing.T) {
	const limit = 100
	var ledger bufferLedger
	first, second := &worker{}, &worker{}
	assert.Empty(t, ledger.post(first, []holding{{1, 10}, {2, 80}}, limit))
	assert.Empty(t, ledger.post(second, []holding{{3, 30}, {4, 20}}, limit), "the first worker's largest suffices")
	assert.Equal(t, []int64{3}, ledger.post(second, []holding{{3, 75}, {4, 20}}, limit))
	assert.Equal(t, []int64{2}, ledger.post(first, []holding{{1, 10}, {2, 80}}, limit))
	assert.Empty(t, ledger.post(second, []holding{{4, 90}}, limit), "the limit itself is allowed")
}
