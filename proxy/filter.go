package proxy

import (
	"math"
	"net"
	"strings"

	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

type clientTest func(*session) bool

// clientFilter chooses the clients of CLIENT KILL and CLIENT LIST.
type clientFilter struct {
	tests map[string]clientTest // by option, since a repeated one replaces the earlier
	users []string              // named, and so bound to exist
}

func (f *clientFilter) matches(s *session) bool {
	for _, test := range f.tests {
		if !test(s) {
			return false
		}
	}
	return true
}

// clientTexts are the filters that compare one text, which an empty one never matches.
var clientTexts = map[string]func(*session) string{
	"addr":     func(s *session) string { remote, _ := s.addresses(); return remote },
	"laddr":    func(s *session) string { _, local := s.addresses(); return local },
	"user":     (*session).user,
	"name":     func(s *session) string { return s.labels.name },
	"lib-name": func(s *session) string { return s.labels.libraryName },
	"lib-ver":  func(s *session) string { return s.labels.libraryVersion },
	"ip":       func(s *session) string { host, _, _ := net.SplitHostPort(s.remote.String()); return host },
}

// basicFilters are those of every server.
var basicFilters = map[string]bool{"id": true, "type": true, "addr": true, "laddr": true, "user": true, "skipme": true, "maxage": true}

func hasID(ids []int64) clientTest {
	wanted := map[int64]bool{}
	for _, id := range ids {
		wanted[id] = true
	}
	return func(s *session) bool { return wanted[s.id] }
}

// parseFilter reads filters as the cluster's version does.
func (s *session) parseFilter(words [][]byte, skipMe bool) (f *clientFilter, failed resp.Reply) {
	f = &clientFilter{tests: map[string]clientTest{}}
	ids := map[string][]int64{}
	for len(words) > 0 {
		option, rest := strings.ToLower(string(words[0])), words[1:]
		name, negated := strings.CutPrefix(option, "not-")
		var test clientTest
		switch {
		case !basicFilters[option] && !s.worker.release.FiltersClientsFully():
			failed = resp.SyntaxError
		case name == "id" && s.worker.release.FiltersClientList():
			ids[option], rest, failed = appendIDs(ids[option], rest)
			test = hasID(ids[option])
		case len(rest) == 0:
			failed = resp.SyntaxError
		case option == "skipme" && (resp.Is(rest[0], "YES") || resp.Is(rest[0], "NO")):
			skipMe, words = resp.Is(rest[0], "YES"), rest[1:]
			continue
		default:
			if name == "user" {
				f.users = append(f.users, string(rest[0]))
			}
			test, failed = s.parseTest(name, negated, string(rest[0]))
			rest = rest[1:]
		}
		if failed != nil {
			return nil, failed
		}
		f.tests[option], words = func(peer *session) bool { return test(peer) != negated }, rest
	}
	if skipMe {
		f.tests["skipme"] = func(peer *session) bool { return peer != s }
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
func (s *session) parseTest(name string, negated bool, value string) (clientTest, resp.Reply) {
	number, isNumber := resp.ParseInt([]byte(value))
	option, which := strings.ToUpper(name), "provided"
	if negated {
		option = "NOT-" + option
		which = option
	}
	switch text := clientTexts[name]; {
	case text != nil:
		return func(peer *session) bool { return value != "" && text(peer) == value }, nil
	case name == "id" && number < 1:
		return nil, badClientID
	case name == "id":
		return hasID([]int64{number}), nil
	case name == "type":
		kind, failed := parseClientType([]byte(value))
		return func(peer *session) bool { return peer.isOfType(kind) }, failed
	case (name == "maxage" || name == "idle") && !negated:
		return parseSeconds(name, number, isNumber)
	case name == "db" && (!isNumber || number > math.MaxInt32 || number < math.MinInt32):
		return nil, resp.Errorf("ERR %s is not an integer or out of range", option)
	case name == "db":
		if databases := s.worker.databases; number < 0 || number >= int64(databases) {
			return nil, resp.Errorf("ERR %s number should be between 0 and %d", option, databases-1)
		}
		return func(peer *session) bool { return int64(peer.pipeline.Identity().Database) == number }, nil
	case name == "flags" || name == "capa":
		known, has := "OSMPxbtRBdcuAUreTIiEN", (*session).flags
		if name == "capa" {
			known, has = "r", (*session).capabilities
		}
		if !allAmong(value, known) {
			return nil, resp.Errorf("ERR Unknown %s found in the %s filter: %s", name, which, value)
		}
		return func(peer *session) bool { return allAmong(value, has(peer)) }, nil
	}
	return nil, resp.SyntaxError
}

func allAmong(letters, others string) bool { return strings.Trim(letters, others) == "" }

func parseSeconds(name string, seconds int64, isNumber bool) (clientTest, resp.Reply) {
	switch {
	case !isNumber:
		return nil, resp.Errorf("ERR %s is not an integer or out of range", name)
	case seconds < 1:
		return nil, resp.Errorf("ERR %s should be greater than 0", name)
	case name == "idle":
		return func(peer *session) bool { return peer.idle() >= seconds }, nil
	}
	return func(peer *session) bool { return peer.age() >= seconds }, nil
}

// checkUsers has a node judge the client's right to a subcommand of CLIENT, and
// whether the users exist, in a form that can match nobody.
func checkUsers(j *router.Job, users []string, subcommand string) (failed resp.Reply) {
	words := []string{"CLIENT", subcommand, "ADDR", "nobody"}
	for _, user := range users {
		words = append(words, "USER", user)
	}
	if reply := j.Do(resp.Command(words...)); reply.IsError() {
		return reply
	}
	return nil
}
