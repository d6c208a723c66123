// Package cursor packs the whole state of a cluster-wide SCAN into one number
// below 2^53, which survives clients that keep it in a double.
//
// From the lowest bit up, a cursor holds the stage, the width of the node's own
// cursor, the node's index, that cursor, and as much of a fingerprint as fits.
package cursor

import (
	"errors"
	"math/bits"
	"strconv"
)

const (
	totalBits = 53
	stageBits = 2
	classBits = 3
	// A node's cursor takes 16, 20, … or 44 bits.
	leastInnerBits = 16
	innerBitsStep  = 4

	// Stages is how many values Position.Stage can take.
	Stages = 1 << stageBits
)

// ErrTooWide says that a node's cursor leaves no room for the rest.
var ErrTooWide = errors.New("its cursor is too large to fit in one below 2^53")

// Position is where a scan stands. The zero value is the start.
type Position struct {
	Stage int
	Node  int    // an index among the nodes
	Inner uint64 // that node's own cursor
}

// Cursor is a packed Position.
type Cursor uint64

// Parse reads a client's cursor.
func Parse(text []byte) (c Cursor, ok bool) {
	n, err := strconv.ParseUint(string(text), 10, totalBits)
	return Cursor(n), err == nil
}

func (c Cursor) String() string { return strconv.FormatUint(uint64(c), 10) }

func nodeBits(nodes int) int { return bits.Len(uint(nodes - 1)) }

func innerBits(class int) int { return leastInnerBits + class*innerBitsStep }

// Pack encodes a position among this many nodes, sealed with a fingerprint of
// whatever must stay the same for it to remain valid.
func Pack(at Position, nodes int, fingerprint uint64) (Cursor, error) {
	class := (max(bits.Len64(at.Inner)-leastInnerBits, 0) + innerBitsStep - 1) / innerBitsStep
	if class >= 1<<classBits || stageBits+classBits+nodeBits(nodes)+innerBits(class) >= totalBits {
		return 0, ErrTooWide // some of the fingerprint must fit too
	}
	packed := fingerprint<<innerBits(class) | at.Inner
	packed = packed<<nodeBits(nodes) | uint64(at.Node)
	packed = packed<<classBits | uint64(class)
	packed = packed<<stageBits | uint64(at.Stage)
	return Cursor(packed & (1<<totalBits - 1)), nil
}

// Position unpacks any number to some valid position. Only its Stage can be
// trusted until Matches has confirmed it.
func (c Cursor) Position(nodes int) Position {
	take := func(width int) uint64 {
		field := uint64(c) & (1<<width - 1)
		c >>= width
		return field
	}
	stage, class := int(take(stageBits)), int(take(classBits))
	node := int(take(nodeBits(nodes))) % nodes
	return Position{Stage: stage, Node: node, Inner: take(innerBits(class))}
}

// Matches reports whether the cursor was packed with this fingerprint.
func (c Cursor) Matches(nodes int, fingerprint uint64) bool {
	again, err := Pack(c.Position(nodes), nodes, fingerprint)
	return err == nil && again == c
}
