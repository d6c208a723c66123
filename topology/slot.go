// Package topology knows which node of a cluster serves which key: slot
// hashing, the immutable slot map, and the Watcher that keeps it current.
package topology

import (
	"bytes"

	"github.com/slotway/slotway/internal/slotset"
)

// Slots is the number of hash slots in a cluster.
const Slots = slotset.Slots

// Slot returns the hash slot of key, honouring hash tags. It does not allocate.
func Slot(key []byte) int {
	if open := bytes.IndexByte(key, '{'); open >= 0 {
		tag := key[open+1:]
		if end := bytes.IndexByte(tag, '}'); end > 0 {
			key = tag[:end]
		}
	}
	return int(crc16(key) % Slots)
}

// crcTables[n][b] is the CRC-16/XMODEM of byte b followed by n zero bytes.
var crcTables = func() (tables [8][256]uint16) {
	const polynomial = 0x1021
	for b := range 256 {
		crc := uint16(b) << 8
		for n := range tables {
			for range 8 {
				crc = crc<<1 ^ (crc>>15)*polynomial
			}
			tables[n][b] = crc
		}
	}
	return tables
}()

// crc16 takes several bytes per step, so that their look-ups overlap.
func crc16(p []byte) (crc uint16) {
	t := &crcTables
	for ; len(p) >= 8; p = p[8:] {
		crc = t[5][p[2]] ^ t[4][p[3]] ^ t[3][p[4]] ^ t[2][p[5]] ^ t[1][p[6]] ^ t[0][p[7]] ^
			t[7][p[0]^byte(crc>>8)] ^ t[6][p[1]^byte(crc)]
	}
	if len(p) >= 4 {
		crc = t[1][p[2]] ^ t[0][p[3]] ^ t[3][p[0]^byte(crc>>8)] ^ t[2][p[1]^byte(crc)]
		p = p[4:]
	}
	for _, b := range p {
		crc = crc<<8 ^ t[0][b^byte(crc>>8)]
	}
	return crc
}
