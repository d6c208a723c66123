// Package sidekey names the keys that cross-slot commands make for themselves.
// Each name extends a key of the client's, so that ACL patterns which match by
// prefix cover it, and hashes to the slot of that key.
package sidekey

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/slotway/slotway/topology"
)

const (
	heldMark    = ":slotway-held:"
	scratchMark = ":slotway-scratch:"
	tunerLength = 4
)

// Scratch returns a fresh name in key's slot, for use within one transaction.
func Scratch(key []byte) []byte { return beside(key, scratchMark+rand.Text()) }

// Held returns a fresh name in source's slot for a value that is being moved.
// The name says what kind of move it is and when it began.
func Held(source []byte, kind string) []byte {
	return beside(source, fmt.Sprintf("%s%s:%d:%s", heldMark, kind, time.Now().Unix(), rand.Text()))
}

// MentionsHeld reports a name from Held, or a pattern that is meant for those.
func MentionsHeld(text []byte) bool { return bytes.Contains(text, []byte(heldMark)) }

// Mentioned reports that text holds a name from Scratch or Held.
func Mentioned(text []byte) bool {
	return MentionsHeld(text) || bytes.Contains(text, []byte(scratchMark))
}

// Elsewhere returns a name in a random slot that starts like key, as far as its first brace.
func Elsewhere(key []byte) []byte {
	stem, _, _ := bytes.Cut(key, []byte("{"))
	return fmt.Appendf(nil, "%s:%s", stem, rand.Text())
}

// beside appends suffix, which has no braces, and a tuner. If key has a hash
// tag, so has the result. If not, neither has the result, and since the CRC is
// linear the tuner can cancel the difference between the two slots.
func beside(key []byte, suffix string) []byte {
	name := make([]byte, len(key)+len(suffix)+tunerLength)
	tuner := name[copy(name, key):]
	tuner = tuner[copy(tuner, suffix):]
	copy(tuner, tuners()[topology.Slot(name)^topology.Slot(key)][:])
	return name
}

// tuners gives, for each slot, letters and digits that hash to it.
var tuners = sync.OnceValue(func() *[topology.Slots][tunerLength]byte {
	const alphabet = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	var table [topology.Slots][tunerLength]byte
	var tuner [tunerLength]byte
	for n, missing := 0, topology.Slots; missing > 0; n++ {
		for i, rest := 0, n; i < tunerLength; i, rest = i+1, rest/len(alphabet) {
			tuner[i] = alphabet[rest%len(alphabet)]
		}
		if entry := &table[topology.Slot(tuner[:])]; entry[0] == 0 {
			*entry = tuner
			missing--
		}
	}
	return &table
})

// InSlot is Scratch for a slot with no key to go by.
func InSlot(slot int) []byte { return Scratch(tuners()[slot][:]) }
