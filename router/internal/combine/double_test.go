package combine

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

// The texts are Redis 7.4's. The last three are not the ones that strconv would give.
func TestShortScores(t *testing.T) {
	for text, want := range map[string]string{
		"0.1":                    "0.1",
		"-2.5":                   "-2.5",
		"1e17":                   "100000000000000000",
		"1e19":                   "1e+19",
		"1e22":                   "1e+22",
		"1.5e-7":                 "1.5e-7",
		"0.00001234":             "1.234e-5",
		"123456.7890123456":      "1.234567890123456e+5",
		"1e-300":                 "1e-300",
		"1.7976931348623157e308": "1.7976931348623157e+308",
		"inf":                    "inf",
		"-inf":                   "-inf",
		"4611686018427387904":    "4611686018427387904",
		"26.90692102056307":      "26.906921020563068",
		"33.89512958570376":      "33.895129585703756",
		"58.91570855144926":      "58.915708551449264",
	} {
		score, valid := parseDouble(text)
		assert.True(t, valid, text)
		assert.Equal(t, want, formatScore(score, true))
	}
}
