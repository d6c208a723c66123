package command

import (
	"encoding/binary"
	"math/bits"
)

// index finds a Spec by a name in any case: open addressing on the name's
// first and last four bytes, so that most names compare as one word.
type index struct {
	buckets []bucket // a power of two of them, at most a quarter full
	shift   uint8
}

type bucket struct {
	word    uint64 // pack(name)
	letters uint64 // the case bit of each letter in word
	name    string
	spec    *Spec
}

const (
	caseBit  = 'a' - 'A'
	caseBits = caseBit * 0x0101010101010101
	wordSize = 8
)

// newIndex takes specs by their lower-case names.
func newIndex(specs map[string]*Spec) *index {
	width := bits.Len(uint(len(specs))) + 2
	x := &index{buckets: make([]bucket, 1<<width), shift: uint8(64 - width)}
	for name, spec := range specs {
		letters := make([]byte, len(name))
		for i := range letters {
			if 'a' <= name[i] && name[i] <= 'z' {
				letters[i] = caseBit
			}
		}
		word := pack([]byte(name))
		at := x.home(word)
		for x.buckets[at].spec != nil {
			at = (at + 1) & (len(x.buckets) - 1)
		}
		x.buckets[at] = bucket{word: word, letters: pack(letters), name: name, spec: spec}
	}
	return x
}

// pack, with the length, identifies a name of up to wordSize bytes.
func pack(name []byte) uint64 {
	n := len(name)
	if n >= 4 {
		return uint64(binary.LittleEndian.Uint32(name)) | uint64(binary.LittleEndian.Uint32(name[n-4:]))<<32
	}
	if n == 0 {
		return 0
	}
	return uint64(name[0]) | uint64(name[n/2])<<8 | uint64(name[n-1])<<16
}

func (x *index) home(word uint64) int {
	const goldenRatio = 0x9e3779b97f4a7c15
	return int((word | caseBits) * goldenRatio >> (x.shift & 63))
}

func (x *index) find(name []byte) *Spec {
	word := pack(name)
	for at := x.home(word); ; at = (at + 1) & (len(x.buckets) - 1) {
		b := &x.buckets[at]
		if word|b.letters == b.word && len(name) == len(b.name) && (len(name) <= wordSize || is(name, b.name)) {
			return b.spec
		}
		if b.spec == nil {
			return nil
		}
	}
}

// is reports whether arg is the lower-case word, in any case. Like Redis, and
// unlike bytes.EqualFold, it folds ASCII only.
func is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if 'A' <= c && c <= 'Z' {
			c |= caseBit
		}
		if c != word[i] {
			return false
		}
	}
	return true
}
