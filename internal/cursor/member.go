package cursor

import (
	"hash/crc32"
	"strconv"
)

// A sealed cursor is a set bit, a fingerprint of a process, and that process's
// cursor. Servers ignore the bits above their table's size, so a script that is
// handed one still continues from the right place.
const (
	memberInnerBits = 32
	memberPrintBits = totalBits - 1 - memberInnerBits
)

// Member is a client's cursor over the members of one key.
type Member uint64

// ParseMember gives an unsealed cursor for any text that Next has not made.
func ParseMember(text []byte) Member {
	n, err := strconv.ParseUint(string(text), 10, totalBits)
	if err != nil {
		return 0
	}
	return Member(n)
}

// Sealed reports that the node must be sent Inner in the cursor's place.
func (m Member) Sealed() bool { return m>>(totalBits-1) == 1 }

// Inner is the node's own cursor.
func (m Member) Inner() []byte { return strconv.AppendUint(nil, m.inner(), 10) }

func (m Member) inner() uint64 { return uint64(m) % (1 << memberInnerBits) }

// Next is the cursor that follows m, given the one with which process answered.
// If m was another process's, it starts the scan again.
func (m Member) Next(answered []byte, process string) []byte {
	fingerprint := Member(crc32.ChecksumIEEE([]byte(process)) % (1 << memberPrintBits))
	start := (1<<memberPrintBits | fingerprint) << memberInnerBits
	inner, err := strconv.ParseUint(string(answered), 10, memberInnerBits)
	switch {
	case m.Sealed() && m.inner() != 0 && m-Member(m.inner()) != start:
		inner = 0
	case err != nil || inner == 0: // the end, or no cursor of a hash table
		return answered
	}
	return strconv.AppendUint(nil, uint64(start)+inner, 10)
}
