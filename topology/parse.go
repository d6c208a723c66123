package topology

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/slotway/slotway/internal/clusternodes"
)

// endpointStyle is the answering node's cluster-preferred-endpoint-type.
type endpointStyle uint8

const (
	byIP endpointStyle = iota
	byHostname
	byAskedHost
)

// slotRange is one entry of CLUSTER SLOTS. Its first node is the master.
type slotRange struct {
	first, last int64
	nodes       []announcement
}

// announcement is a node as CLUSTER SLOTS lists it.
type announcement struct {
	id, host, zone string
	port           int64
	style          endpointStyle
}

func (a announcement) node(from string) Node {
	return Node{ID: a.id, Addr: dialable(a.host, a.port, from), Zone: a.zone}
}

// parseSlots returns the ranges of a RESP2 CLUSTER SLOTS reply in order.
// go-redis's own parser rejects the null endpoint.
func parseSlots(reply any) ([]slotRange, error) {
	entries, ok := reply.([]any)
	if !ok {
		return nil, errors.New("not an array")
	}
	ranges := make([]slotRange, len(entries))
	for i, entry := range entries {
		var err error
		if ranges[i], err = parseRange(entry); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(ranges, func(a, b slotRange) int { return cmp.Compare(a.first, b.first) })
	for i := 1; i < len(ranges); i++ {
		if ranges[i].first <= ranges[i-1].last {
			return nil, fmt.Errorf("slot %d is listed twice", ranges[i].first)
		}
	}
	return ranges, nil
}

func parseRange(entry any) (slotRange, error) {
	fields, _ := entry.([]any)
	if len(fields) < 3 {
		return slotRange{}, errors.New("a range has no master")
	}
	first, hasFirst := fields[0].(int64)
	last, hasLast := fields[1].(int64)
	if !hasFirst || !hasLast || first < 0 || first > last || last >= Slots {
		return slotRange{}, errors.New("a range has impossible bounds")
	}
	r := slotRange{first: first, last: last}
	for _, field := range fields[2:] {
		node, ok := parseAnnouncement(field)
		if !ok {
			return slotRange{}, fmt.Errorf("a node of slot %d lacks its host, port or ID", first)
		}
		r.nodes = append(r.nodes, node)
	}
	return r, nil
}

func parseAnnouncement(entry any) (a announcement, ok bool) {
	fields, _ := entry.([]any)
	if len(fields) < 3 {
		return a, false
	}
	var hasHost, hasPort bool
	a.host, hasHost = fields[0].(string)
	a.port, hasPort = fields[1].(int64)
	a.id, _ = fields[2].(string)
	var metadata any
	if len(fields) > 3 {
		metadata = fields[3]
	}
	a.zone, _ = lookup[string](metadata, "availability-zone")
	// The metadata has the IP only when the endpoint is something else.
	ip, hasIP := lookup[string](metadata, "ip")
	switch {
	case fields[0] == nil:
		a.style, hasHost = byAskedHost, true
	case hasIP:
		a.style = byHostname
	}
	if a.host == unknownHost && ip != "" {
		a.host = ip
	}
	return a, hasHost && hasPort && a.id != ""
}

// lookup finds a value in a map sent as a flat RESP2 array.
func lookup[T any](pairs any, name string) (value T, ok bool) {
	flat, _ := pairs.([]any)
	for i := 0; i+1 < len(flat); i += 2 {
		if key, _ := flat[i].(string); key == name {
			value, ok = flat[i+1].(T)
			break
		}
	}
	return value, ok
}

// member is a line of CLUSTER NODES, with its address taken apart.
type member struct {
	clusternodes.Line
	ip   string
	port int64
}

// addr gives the address that CLUSTER SLOTS would.
func (m member) addr(style endpointStyle, from string) string {
	switch {
	case m.NoAddr:
		return ""
	case style == byAskedHost:
		return dialable("", m.port, from)
	case style == byHostname:
		return dialable(cmp.Or(m.Hostname, m.ip, unknownHost), m.port, from)
	}
	return dialable(m.ip, m.port, from)
}

// parseMembers returns the members by ID, without those still being met.
func parseMembers(text string) (map[string]member, error) {
	lines, err := clusternodes.Parse(text)
	if err != nil {
		return nil, err
	}
	members := make(map[string]member, len(lines))
	for _, line := range lines {
		if line.Handshake {
			continue
		}
		ip, port, ok := splitEndpoint(line.Addr)
		if !ok {
			return nil, fmt.Errorf("bad address %.200q", line.Addr)
		}
		members[line.ID] = member{line, ip, port}
	}
	return members, nil
}
