package combine

import (
	"slices"

	"github.com/slotway/slotway/internal/resp"
)

// maxCells is the largest table that Redis, with default settings, makes for LCS.
const maxCells = 512 << 20 / 4

// match is a run of bytes that both strings have.
type match struct{ inA, inB, length int }

// CommonSubsequence is LCS, given the two strings and the arguments after the keys.
func CommonSubsequence(a, b []byte, options [][]byte, protocol resp.Protocol) resp.Reply {
	var lengthOnly, indexes, withLengths bool
	var shortest int64
	for i := 0; i < len(options); i++ {
		switch option := options[i]; {
		case resp.Is(option, "IDX"):
			indexes = true
		case resp.Is(option, "LEN"):
			lengthOnly = true
		case resp.Is(option, "WITHMATCHLEN"):
			withLengths = true
		case resp.Is(option, "MINMATCHLEN") && i+1 < len(options):
			i++
			var valid bool
			if shortest, valid = resp.ParseInt(options[i]); !valid {
				return resp.NotAnInteger
			}
		default:
			return resp.SyntaxError
		}
	}
	switch {
	case lengthOnly && indexes:
		return resp.Error("ERR If you want both the length and indexes, please just use IDX.")
	case int64(len(a)+1)*int64(len(b)+1) > maxCells:
		return resp.Error("ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}

	matches := matchesOf(a, b)
	var common []byte
	for _, m := range slices.Backward(matches) {
		common = append(common, a[m.inA:m.inA+m.length]...)
	}
	switch {
	case lengthOnly:
		return resp.Int(int64(len(common)))
	case !indexes:
		return resp.Bulk(common)
	}
	var listed []resp.Reply
	for _, m := range matches {
		if int64(m.length) >= shortest {
			listed = append(listed, m.reply(withLengths))
		}
	}
	return protocol.Map(resp.Bulk("matches"), resp.Array(listed...), resp.Bulk("len"), resp.Int(int64(len(common))))
}

func (m match) reply(withLength bool) resp.Reply {
	span := func(start int) resp.Reply {
		return resp.Array(resp.Int(int64(start)), resp.Int(int64(start+m.length-1)))
	}
	if withLength {
		return resp.Array(span(m.inA), span(m.inB), resp.Int(int64(m.length)))
	}
	return resp.Array(span(m.inA), span(m.inB))
}

// matchesOf lists the runs of the subsequence that Redis picks, last first. Of
// the usual table it keeps one row, and a bit per cell for the way back.
func matchesOf(a, b []byte) []match {
	dropsA := make([]uint8, len(a)*len(b)/8+1)
	row := make([]uint32, len(b))
	for i := range a {
		var diagonal, left uint32
		for k, above := range row {
			if a[i] == b[k] {
				left = diagonal + 1
			} else if cell := i*len(b) + k; above > left {
				left = above
				dropsA[cell/8] |= 1 << (cell % 8)
			}
			diagonal, row[k] = above, left
		}
	}

	var matches []match
	for i, k := len(a)-1, len(b)-1; i >= 0 && k >= 0; {
		switch cell := i*len(b) + k; {
		case a[i] == b[k]:
			if last := len(matches) - 1; last < 0 || matches[last].inA != i+1 || matches[last].inB != k+1 {
				matches = append(matches, match{})
			}
			run := &matches[len(matches)-1]
			*run = match{inA: i, inB: k, length: run.length + 1}
			i, k = i-1, k-1
		case dropsA[cell/8]&(1<<(cell%8)) != 0:
			i--
		default:
			k--
		}
	}
	return matches
}
