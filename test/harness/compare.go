package harness

import (
	"strings"
	"testing"
)

// These marks, which no command line starts with, say how to compare its reply.
const (
	unorderedMark      = "\x00elements "
	unorderedPairsMark = "\x00pairs "
)

// Unordered marks a line for SameAsOneRedis whose reply's elements may come in
// any order, as those of SMEMBERS or KEYS do.
func Unordered(line string) string { return unorderedMark + line }

// UnorderedPairs is Unordered for a reply of names and values, as from HGETALL.
func UnorderedPairs(line string) string { return unorderedPairsMark + line }

// SameAsOneRedis sends the lines as one pipeline to a proxy before the Shared
// cluster and to the Oracle, and requires the same bytes from both. It does so
// on flushed servers in each protocol and on each transport. Every line must
// have exactly one reply; for anything else use EachPair.
func SameAsOneRedis(t *testing.T, lines ...string) {
	t.Helper()
	SameAsOneRedisWith(t, nil, lines...)
}

// SameAsOneRedisWith is SameAsOneRedis with other settings.
func SameAsOneRedisWith(t *testing.T, tweak Tweak, lines ...string) {
	t.Helper()
	EachPair(t, tweak, func(t *testing.T, pair Pair) {
		t.Helper()
		Compare(t, pair.Proxy, pair.Oracle, lines...)
	})
}

// Pair is a client of a proxy and a client of the oracle, in the same state.
type Pair struct {
	Proxy, Oracle *Client
	Protocol      int
}

// EachPair runs test on flushed servers in each protocol and on each
// transport. tweak may be nil.
func EachPair(t *testing.T, tweak Tweak, test func(t *testing.T, pair Pair)) {
	t.Helper()
	EachTransport(t, func(t *testing.T, transport Tweak) {
		tweaks := []Tweak{transport}
		if tweak != nil {
			tweaks = append(tweaks, tweak)
		}
		EachProtocol(t, func(t *testing.T, protocol int) {
			test(t, Pair{
				Proxy:    Shared(t).Proxy(t, tweaks...).Dial(t).Hello(protocol),
				Oracle:   Dial(t, Oracle(t).Addr()).Hello(protocol),
				Protocol: protocol,
			})
		})
	})
}

// Another opens a second pair of connections to the same servers.
func (p Pair) Another(t testing.TB) Pair {
	t.Helper()
	redial := func(c *Client) *Client { return Dial(t, c.Conn.RemoteAddr().String()).Hello(p.Protocol) }
	return Pair{Proxy: redial(p.Proxy), Oracle: redial(p.Oracle), Protocol: p.Protocol}
}

// Compare sends the lines as one pipeline on both connections, and reports each
// reply that differs. A last ECHO shows up any reply too many.
func Compare(t testing.TB, proxy, oracle *Client, lines ...string) {
	t.Helper()
	var commands []string
	var groups []int
	for _, line := range lines {
		command, group := unmark(line)
		commands, groups = append(commands, command), append(groups, group)
	}
	commands, groups = append(commands, "ECHO end-of-pipeline"), append(groups, 0)
	wants := oracle.Pipeline(commands...)
	proxy.Send(commands...)
	for i, want := range wants {
		got, err := proxy.TryRead(Patience)
		if err != nil {
			t.Fatalf("line %d, %s: %v, after %s", i+1, excerpt(commands[i]), err, got)
		}
		if got.Raw != want.Raw && (groups[i] == 0 || got.sorted(groups[i]) != want.sorted(groups[i])) {
			t.Errorf("line %d, %s\n    proxy: %s\none Redis: %s", i+1, excerpt(commands[i]), got, want)
		}
	}
}

// unmark also says how many elements move as one when sorting; 0 means that order counts.
func unmark(line string) (command string, group int) {
	if command, ok := strings.CutPrefix(line, unorderedMark); ok {
		return command, 1
	}
	if command, ok := strings.CutPrefix(line, unorderedPairsMark); ok {
		return command, 2
	}
	return line, 0
}

// IdleUnsubscribes returns lines, which unsubscribe outside subscribed mode, or
// none if the oracle refuses that, as Valkey 8.0.1 does and the proxy does not.
func (p Pair) IdleUnsubscribes(lines ...string) []string {
	if p.Oracle.Do("UNSUBSCRIBE").IsError() {
		return nil
	}
	return lines
}
