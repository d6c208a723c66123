// Package clusternodes parses CLUSTER NODES, whose lines are also those of a
// node's nodes.conf. A Line is one node; a View sums up who has which slots.
package clusternodes

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/slotway/slotway/internal/slotset"
)

// Line is what the answering node knows of one node.
type Line struct {
	ID string
	// Addr is ip:port as the server prints it: IPv6 has no brackets, and the IP may be empty.
	Addr     string
	Hostname string
	// MasterID names a replica's master, and is "-" otherwise.
	MasterID string
	Epoch    uint64

	// The flags. Suspected is "fail?".
	Myself, Master, Failed, Suspected, NoAddr, Handshake bool

	slots []string
}

// Slots is the end of a Line. Only the answering node's own has open slots.
type Slots struct {
	Owned                []Range
	Migrating, Importing []OpenSlot
}

// Range includes both of its ends.
type Range struct{ First, Last int }

// OpenSlot is a slot that is moving key by key, to or from the node with the ID Peer.
type OpenSlot struct {
	Slot int
	Peer string
}

// ParseLine reads one line. It leaves the slots to Line.Slots, so that a form of
// them that it does not know fails only the callers who need them.
func ParseLine(text string) (Line, error) {
	const id, address, flags, master, epoch, firstSlot = 0, 1, 2, 3, 6, 8
	fields := strings.Fields(text)
	if len(fields) < firstSlot {
		return Line{}, fmt.Errorf("short line %.100q", text)
	}
	l := Line{ID: fields[id], MasterID: fields[master], slots: fields[firstSlot:]}
	var err error
	if l.Epoch, err = strconv.ParseUint(fields[epoch], 10, 64); err != nil {
		return Line{}, fmt.Errorf("bad epoch in %.200q", text)
	}
	// The address reads ip:port@bus[,hostname[,name=value…]].
	endpoint, extras, _ := strings.Cut(fields[address], ",")
	l.Addr, _, _ = strings.Cut(endpoint, "@")
	l.Hostname, _, _ = strings.Cut(extras, ",")
	for flag := range strings.SplitSeq(fields[flags], ",") {
		switch flag {
		case "myself":
			l.Myself = true
		case "master":
			l.Master = true
		case "fail":
			l.Failed = true
		case "fail?":
			l.Suspected = true
		case "noaddr":
			l.NoAddr = true
		case "handshake":
			l.Handshake = true
		}
	}
	return l, nil
}

// Parse reads every line of a reply that is not blank.
func Parse(text string) (lines []Line, err error) {
	for raw := range strings.Lines(text) {
		if strings.TrimSpace(raw) == "" {
			continue
		}
		line, err := ParseLine(raw)
		if err != nil {
			return nil, err
		}
		lines = append(lines, line)
	}
	return lines, nil
}

// Myself finds the answering node's own line, whatever the others are like.
// Without one, it returns the zero Line.
func Myself(text string) Line {
	for raw := range strings.Lines(text) {
		if line, _ := ParseLine(raw); line.Myself {
			return line
		}
	}
	return Line{}
}

// Slots parses the line's slots.
func (l Line) Slots() (slots Slots, err error) {
	for _, field := range l.slots {
		if !slots.add(field) {
			return Slots{}, fmt.Errorf("bad slots %.100q", field)
		}
	}
	return slots, nil
}

// add takes "7", "7-9", "[7->-target]" or "[7-<-source]".
func (s *Slots) add(field string) (ok bool) {
	if number, target, found := strings.Cut(strings.Trim(field, "[]"), "->-"); found {
		slot, ok := parseSlot(number)
		s.Migrating = append(s.Migrating, OpenSlot{slot, target})
		return ok
	}
	if number, source, found := strings.Cut(strings.Trim(field, "[]"), "-<-"); found {
		slot, ok := parseSlot(number)
		s.Importing = append(s.Importing, OpenSlot{slot, source})
		return ok
	}
	from, to, isRange := strings.Cut(field, "-")
	if !isRange {
		to = from
	}
	first, firstOK := parseSlot(from)
	last, lastOK := parseSlot(to)
	s.Owned = append(s.Owned, Range{first, last})
	return firstOK && lastOK && first <= last
}

func parseSlot(text string) (slot int, ok bool) {
	slot, err := strconv.Atoi(text)
	return slot, err == nil && slot >= 0 && slot < slotset.Slots
}
