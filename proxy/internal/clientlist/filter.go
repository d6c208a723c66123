package clientlist

import (
	"math"
	"net"
	"strings"

	"github.com/slotway/slotway/internal/release"
	"github.com/slotway/slotway/internal/resp"
)

type test func(*Client) bool

// Filter chooses the clients of CLIENT KILL and CLIENT LIST.
type Filter struct {
	// Users are those that it names. The command must fail unless they exist.
	Users []string
	// Order has the IDs in the order to list them, if that is not their own.
	Order []int64

	tests map[string]test // by option, since a repeated one replaces the earlier
}

// Matches reports whether the filter chooses c.
func (f *Filter) Matches(c *Client) bool {
	for _, test := range f.tests {
		if !test(c) {
			return false
		}
	}
	return true
}

// Parser reads filters as a server of this version does, with its errors.
type Parser struct {
	Release   release.Release
	Databases int
	// Self is the ID of the client that asks.
	Self int64
}

// List reads what follows CLIENT LIST.
func (p Parser) List(words [][]byte) (f *Filter, failed resp.Reply) {
	switch {
	case len(words) == 0, len(words) == 2 && resp.Is(words[0], "TYPE"), len(words) > 1 && p.Release.FiltersClientList():
		return p.parse(words, false)
	case len(words) == 1 || !resp.Is(words[0], "ID"):
		return nil, resp.SyntaxError
	}
	var ids []int64
	for _, word := range words[1:] {
		id, ok := resp.ParseInt(word)
		if !ok {
			return nil, resp.Error("ERR Invalid client ID")
		}
		ids = append(ids, id)
	}
	return &Filter{Order: ids, tests: map[string]test{"id": hasID(ids)}}, nil
}

// Kill reads what follows CLIENT KILL. One word is the old form: an address,
// which may be the asker's own.
func (p Parser) Kill(words [][]byte) (f *Filter, failed resp.Reply) {
	if len(words) == 1 {
		return p.parse([][]byte{[]byte("ADDR"), words[0]}, false)
	}
	return p.parse(words, true)
}

// texts are the filters that compare one text, which an empty one never matches.
var texts = map[string]func(*Client) string{
	"addr":     func(c *Client) string { remote, _ := Addresses(c.Remote, c.Local); return remote },
	"laddr":    func(c *Client) string { _, local := Addresses(c.Remote, c.Local); return local },
	"user":     func(c *Client) string { return c.User },
	"name":     func(c *Client) string { return c.Name },
	"lib-name": func(c *Client) string { return c.LibraryName },
	"lib-ver":  func(c *Client) string { return c.LibraryVersion },
	"ip":       func(c *Client) string { host, _, _ := net.SplitHostPort(c.Remote.String()); return host },
}

// basicFilters are those of every server.
var basicFilters = map[string]bool{"id": true, "type": true, "addr": true, "laddr": true, "user": true, "skipme": true, "maxage": true}

func hasID(ids []int64) test {
	wanted := map[int64]bool{}
	for _, id := range ids {
		wanted[id] = true
	}
	return func(c *Client) bool { return wanted[c.ID] }
}

func (p Parser) parse(words [][]byte, skipMe bool) (f *Filter, failed resp.Reply) {
	f = &Filter{tests: map[string]test{}}
	ids := map[string][]int64{}
	for len(words) > 0 {
		option, rest := strings.ToLower(string(words[0])), words[1:]
		name, negated := strings.CutPrefix(option, "not-")
		var matches test
		switch {
		case !basicFilters[option] && !p.Release.FiltersClientsFully():
			failed = resp.SyntaxError
		case name == "id" && p.Release.FiltersClientList():
			ids[option], rest, failed = appendIDs(ids[option], rest)
			matches = hasID(ids[option])
		case len(rest) == 0:
			failed = resp.SyntaxError
		case option == "skipme" && (resp.Is(rest[0], "YES") || resp.Is(rest[0], "NO")):
			skipMe, words = resp.Is(rest[0], "YES"), rest[1:]
			continue
		default:
			if name == "user" {
				f.Users = append(f.Users, string(rest[0]))
			}
			matches, failed = p.parseTest(name, negated, string(rest[0]))
			rest = rest[1:]
		}
		if failed != nil {
			return nil, failed
		}
		f.tests[option], words = func(c *Client) bool { return matches(c) != negated }, rest
	}
	if skipMe {
		f.tests["skipme"] = func(c *Client) bool { return c.ID != p.Self }
	}
	return f, nil
}

var badClientID = resp.Error("ERR client-id should be greater than 0")

// appendIDs takes words for as long as they are numbers.
func appendIDs(ids []int64, words [][]byte) (_ []int64, rest [][]byte, failed resp.Reply) {
	for ; len(words) > 0; words = words[1:] {
		id, isNumber := resp.ParseInt(words[0])
		if !isNumber {
			break
		}
		if ids = append(ids, id); id < 1 {
			return nil, nil, badClientID
		}
	}
	return ids, words, nil
}

// parseTest reads a filter that has one value. negated is only for its errors.
func (p Parser) parseTest(name string, negated bool, value string) (test, resp.Reply) {
	number, isNumber := resp.ParseInt([]byte(value))
	option, which := strings.ToUpper(name), "provided"
	if negated {
		option = "NOT-" + option
		which = option
	}
	switch text := texts[name]; {
	case text != nil:
		return func(c *Client) bool { return value != "" && text(c) == value }, nil
	case name == "id" && number < 1:
		return nil, badClientID
	case name == "id":
		return hasID([]int64{number}), nil
	case name == "type":
		return parseType(value)
	case (name == "maxage" || name == "idle") && !negated:
		return parseSeconds(name, number, isNumber)
	case name == "db" && (!isNumber || number > math.MaxInt32 || number < math.MinInt32):
		return nil, resp.Errorf("ERR %s is not an integer or out of range", option)
	case name == "db":
		if number < 0 || number >= int64(p.Databases) {
			return nil, resp.Errorf("ERR %s number should be between 0 and %d", option, p.Databases-1)
		}
		return func(c *Client) bool { return int64(c.Database) == number }, nil
	case name == "flags" || name == "capa":
		known, has := "OSMPxbtRBdcuAUreTIiEN", (*Client).flags
		if name == "capa" {
			known, has = "r", (*Client).capabilities
		}
		if !allAmong(value, known) {
			return nil, resp.Errorf("ERR Unknown %s found in the %s filter: %s", name, which, value)
		}
		return func(c *Client) bool { return allAmong(value, has(c)) }, nil
	}
	return nil, resp.SyntaxError
}

func parseType(name string) (test, resp.Reply) {
	switch strings.ToLower(name) {
	case "normal":
		return func(c *Client) bool { return !c.Subscriber }, nil
	case "pubsub":
		return func(c *Client) bool { return c.Subscriber }, nil
	case "master", "primary", "slave", "replica":
		return func(*Client) bool { return false }, nil // the proxy has none
	}
	return nil, resp.Errorf("ERR Unknown client type '%s'", name)
}

func allAmong(letters, others string) bool { return strings.Trim(letters, others) == "" }

func parseSeconds(name string, seconds int64, isNumber bool) (test, resp.Reply) {
	switch {
	case !isNumber:
		return nil, resp.Errorf("ERR %s is not an integer or out of range", name)
	case seconds < 1:
		return nil, resp.Errorf("ERR %s should be greater than 0", name)
	case name == "idle":
		return func(c *Client) bool { return c.Idle >= seconds }, nil
	}
	return func(c *Client) bool { return c.Age >= seconds }, nil
}
