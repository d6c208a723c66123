// Package cursor packs the whole state of a scan into the number that a client
// keeps. That stays below 2^53, and so survives clients that keep it in a double,
// unless the node's own cursor leaves no room.
//
// From the lowest bit up, a SCAN cursor has the stage, the width of the node's
// own cursor, the node's index, that cursor, and as much of a fingerprint as fits.
package cursor

import (
	"math/big"
	"math/bits"
	"strconv"
	"strings"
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

// Position is where a scan stands. The zero value is the start.
type Position struct {
	Stage int
	Node  int    // an index among the nodes
	Inner uint64 // that node's own cursor
}

// Cursor is a packed Position, in one of three forms:
//
//   - Short, below 2^53.
//   - Long: a node's cursor that does not fit, in the low 64 bits, under a set
//     bit and the short form of all the rest.
//   - Bare: a node's cursor from 2^53 up as it is, if there is no other node.
//     Only a service that hides its own nodes gives those, and its clients read 64 bits.
type Cursor struct{ high, low uint64 }

const longMark = 1 << totalBits

// Parse reads a client's cursor.
func Parse(text []byte) (c Cursor, ok bool) {
	const mostDigits = 36
	if len(text) > mostDigits || strings.Trim(string(text), "0123456789") != "" {
		return c, false
	}
	n, ok := new(big.Int).SetString(string(text), 10)
	if !ok {
		return c, false
	}
	low := new(big.Int)
	high, _ := n.DivMod(n, new(big.Int).Lsh(big.NewInt(1), 64), low)
	c = Cursor{high.Uint64(), low.Uint64()}
	return c, c.high == 0 || c.high/longMark == 1
}

func (c Cursor) String() string {
	if c.high == 0 {
		return strconv.FormatUint(c.low, 10)
	}
	n := new(big.Int).SetUint64(c.high)
	return n.Add(n.Lsh(n, 64), new(big.Int).SetUint64(c.low)).String()
}

func (c Cursor) bare() bool { return c.high == 0 && c.low >= 1<<totalBits }

func nodeBits(nodes int) int { return bits.Len(uint(nodes - 1)) }

func innerBits(class int) int { return leastInnerBits + class*innerBitsStep }

// Pack encodes a position among this many nodes, sealed with a fingerprint of
// whatever must stay the same for it to remain valid.
func Pack(at Position, nodes int, fingerprint uint64) Cursor {
	class := (max(bits.Len64(at.Inner)-leastInnerBits, 0) + innerBitsStep - 1) / innerBitsStep
	switch {
	case nodes == 1 && at.Inner >= 1<<totalBits:
		return Cursor{low: at.Inner}
	case class >= 1<<classBits || stageBits+classBits+nodeBits(nodes)+innerBits(class) >= totalBits: // some of the fingerprint must fit too
		return Cursor{longMark | Pack(Position{Stage: at.Stage, Node: at.Node}, nodes, fingerprint).low, at.Inner}
	}
	packed := fingerprint<<innerBits(class) | at.Inner
	packed = packed<<nodeBits(nodes) | uint64(at.Node)
	packed = packed<<classBits | uint64(class)
	packed = packed<<stageBits | uint64(at.Stage)
	return Cursor{low: packed % (1 << totalBits)}
}

// Position unpacks any cursor to some valid position. Only its Stage can be
// trusted until Matches has confirmed it.
func (c Cursor) Position(nodes int) Position {
	switch {
	case c.bare():
		return Position{Inner: c.low}
	case c.high != 0:
		at := Cursor{low: c.high % longMark}.Position(nodes)
		at.Inner = c.low
		return at
	}
	take := func(width int) uint64 {
		field := c.low & (1<<width - 1)
		c.low >>= width
		return field
	}
	stage, class := int(take(stageBits)), int(take(classBits))
	node := int(take(nodeBits(nodes))) % nodes
	return Position{Stage: stage, Node: node, Inner: take(innerBits(class))}
}

// Matches reports whether the cursor was packed with this fingerprint.
func (c Cursor) Matches(nodes int, fingerprint uint64) bool {
	return Pack(c.Position(nodes), nodes, fingerprint) == c
}
