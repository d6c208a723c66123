// Package dump rewrites a DUMP payload for a server that is older than the one
// that made it, as during a rolling upgrade.
package dump

import (
	"encoding/binary"
	"hash/crc64"
	"math"
	"slices"
	"strconv"
)

// A payload is a type byte, the value, a version and a checksum.
const (
	footerSize    = 2 + 8
	oldestVersion = 9 // Redis 6.2's
)

// The types. Behind lastSharedType, Redis and Valkey give the numbers different meanings.
const (
	plainList      = 1
	plainSet       = 2
	plainHash      = 4
	plainSortedSet = 5
	packedHash     = 16
	packedSorted   = 17
	packedList     = 18
	packedSet      = 20
	lastSharedType = 21
)

var jones = crc64.MakeTable(0x95AC9329AC4BC9B5)

// Packing is an encoding that some servers lack.
type Packing struct {
	// Read is the command that gives the value's elements; the key goes behind its name.
	Read  []string
	plain byte
	width int // elements for each item
}

var packings = map[byte]Packing{
	packedList:   {[]string{"LRANGE", "0", "-1"}, plainList, 1},
	packedSet:    {[]string{"SMEMBERS"}, plainSet, 1},
	packedHash:   {[]string{"HGETALL"}, plainHash, 2},
	packedSorted: {[]string{"ZRANGE", "0", "-1", "WITHSCORES"}, plainSortedSet, 2},
}

// PackingOf reports a payload that must be made anew from its elements.
func PackingOf(payload []byte) (p Packing, packed bool) {
	if len(payload) > 0 {
		p, packed = packings[payload[0]]
	}
	return p, packed
}

// Plain is a payload of the elements that every server reads, or nil if there are none.
func (p Packing) Plain(elements [][]byte) []byte {
	if len(elements) == 0 {
		return nil
	}
	body := appendLength([]byte{p.plain}, len(elements)/p.width)
	for i, element := range elements {
		if p.plain == plainSortedSet && i%2 == 1 {
			score, _ := strconv.ParseFloat(string(element), 64)
			body = binary.LittleEndian.AppendUint64(body, math.Float64bits(score))
		} else {
			body = append(appendLength(body, len(element)), element...)
		}
	}
	return seal(body)
}

// Backdated is the payload under the oldest version, or nil if its type could be
// mistaken. A server that does not know the type refuses it.
func Backdated(payload []byte) []byte {
	if len(payload) <= footerSize || payload[0] > lastSharedType {
		return nil
	}
	return seal(slices.Clone(payload[:len(payload)-footerSize]))
}

func appendLength(body []byte, length int) []byte {
	const fourBytes = 0x80
	return binary.BigEndian.AppendUint32(append(body, fourBytes), uint32(length))
}

func seal(body []byte) []byte {
	body = binary.LittleEndian.AppendUint16(body, oldestVersion)
	// The servers' checksum lacks the two inversions of Go's.
	return binary.LittleEndian.AppendUint64(body, ^crc64.Update(math.MaxUint64, jones, body))
}
