package router_test

// Each file in testdata states one forwarding rule and acts it out. At first {b}
// (slot 3300) is on M1, {c} (7365) on M2 and {a} (15495) on M3; M4 has no slots.
//
//	client  CMD              client, client2… sends; MULTI | … | EXEC gets EXEC's reply only
//	client gets REPLY        its next reply, in the order of its requests; or "nothing"
//	client leaves            closes its pipeline
//	M1 gets CMD              the next command that M1 has read; or "nothing"
//	M1 says REPLY            answers its oldest unanswered command
//	M1 says half of REPLY
//	M1 always answers CMD with REPLY
//	M1 cuts                  closes its connections
//	M1 clogs                 its connections take one more read, of up to 4 KB
//	M1 refuses dials         until "M1 accepts dials"
//	M1 scripts handshakes    shows them, until "M1 answers handshakes"
//	map {b} on M2            publishes a map; or "on nobody"
//	map M4 replaces M1       or "replaces failed M1"
//	after 2ms                time passes only here
//	after 1ms to 2ms         and nothing arrives before 1ms; or "after exactly 2ms"
//
// A reply is +OK, -ERR text, :1, "text", nil or [a, b]. " | " joins several commands
// or replies, <400KB> is a long argument, and a final ... matches any rest. All that
// has arrived must be mentioned before a node, the map or the clock does anything.
// A PING or ACL GETUSER on a new connection counts as part of its handshake.

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
)

func TestTranscripts(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			text, err := os.ReadFile(path)
			require.NoError(t, err)
			simulate(t, func(s *simulation) { play(s, path, string(text)) })
		})
	}
}

// player carries out one transcript.
type player struct {
	sim     *simulation
	place   string // file:line
	layout  layout
	clients map[string]*client

	unmentioned map[nodeName][]arrival
	unanswered  map[nodeName][]*connection // one for each command
	awaited     map[string][]*request      // by client, in the order sent
	replies     map[*request]resp.Reply
}

func play(s *simulation, path, text string) {
	p := &player{
		sim: s, layout: firstLayout(), clients: map[string]*client{},
		unmentioned: map[nodeName][]arrival{}, unanswered: map[nodeName][]*connection{},
		awaited: map[string][]*request{}, replies: map[*request]resp.Reply{},
	}
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line != "" && line[0] != '#' {
			p.place = fmt.Sprintf("%s:%d", path, i+1)
			p.step(line)
			p.collect()
		}
	}
	p.place += ": at the end"
	p.pass(2 * s.settings.Timeout)
	p.wantAllMentioned()
	for name, awaited := range p.awaited {
		if len(awaited) > 0 {
			p.failf("%s has no reply to %s", name, awaited[0])
		}
	}
}

func (p *player) failf(format string, args ...any) {
	p.sim.t.Helper()
	p.sim.t.Fatalf("%s: %s", p.place, fmt.Sprintf(format, args...))
}

func (p *player) collect() {
	arrivals, answers := p.sim.settle()
	for _, a := range arrivals {
		name := a.connection.node.name
		p.unmentioned[name] = append(p.unmentioned[name], a)
	}
	for _, a := range answers {
		if p.replies[a.request] != nil {
			p.failf("a second reply to %s: %s", a.request, showReply(a.reply))
		}
		p.replies[a.request] = a.reply
	}
}

func cutWord(text string) (word, rest string) {
	word, rest, _ = strings.Cut(text, " ")
	return word, strings.TrimSpace(rest)
}

func (p *player) step(line string) {
	subject, rest := cutWord(line)
	verb, object := cutWord(rest)
	switch {
	case verb == "gets":
		for want := range strings.SplitSeq(object, separator) {
			p.want(subject, want)
		}
	case strings.HasPrefix(subject, "client"):
		p.clientStep(subject, rest)
	case subject == "after":
		p.timeStep(rest)
	case subject == "map":
		p.wantAllMentioned()
		p.mapStep(strings.Fields(rest))
	default:
		p.wantAllMentioned()
		p.nodeStep(p.node(subject), rest)
	}
}

// next takes what a client or node has received first, and shows it.
func (p *player) next(subject string) string {
	if p.clients[subject] != nil {
		if awaited := p.awaited[subject]; len(awaited) > 0 && p.replies[awaited[0]] != nil {
			p.awaited[subject] = awaited[1:]
			return showReply(p.replies[awaited[0]])
		}
	} else if name := p.node(subject).name; len(p.unmentioned[name]) > 0 {
		a := p.unmentioned[name][0]
		p.unmentioned[name] = p.unmentioned[name][1:]
		p.unanswered[name] = append(p.unanswered[name], a.connection)
		return a.command.String()
	}
	return "nothing"
}

func (p *player) want(subject, want string) {
	got := p.next(subject)
	if start, open := strings.CutSuffix(want, "..."); got != want && (!open || !strings.HasPrefix(got, start)) {
		p.failf("%s gets %s, want %s", subject, got, want)
	}
}

func (p *player) wantAllMentioned() {
	subjects := slices.Sorted(maps.Keys(p.clients))
	for _, name := range nodeNames {
		subjects = append(subjects, string(name))
	}
	for _, subject := range subjects {
		if got := p.next(subject); got != "nothing" {
			p.failf("not mentioned: %s gets %s", subject, got)
		}
	}
}

func (p *player) clientStep(name, text string) {
	if p.clients[name] == nil {
		p.clients[name] = p.sim.newClient()
	}
	if text == "leaves" {
		p.clients[name].leave()
		return
	}
	var requests []*request
	var transaction *request
	for command := range strings.SplitSeq(text, separator) {
		switch {
		case command == "MULTI":
			transaction = &request{transaction: true}
		case transaction == nil:
			requests = append(requests, &request{commands: []words{parseWords(command)}})
		case command == "EXEC":
			requests, transaction = append(requests, transaction), nil
		default:
			transaction.commands = append(transaction.commands, parseWords(command))
		}
	}
	if transaction != nil {
		p.failf("MULTI needs its EXEC on the same line")
	}
	p.awaited[name] = append(p.awaited[name], requests...)
	p.clients[name].send(requests...)
}

func (p *player) timeStep(text string) {
	if span, exact := strings.CutPrefix(text, "exactly "); exact {
		text = span + " to " + span
	}
	var quiet time.Duration
	if earliest, latest, isRange := strings.Cut(text, " to "); isRange {
		quiet, text = p.duration(earliest)-time.Nanosecond, latest
		p.pass(quiet)
	}
	p.pass(p.duration(text) - quiet)
}

func (p *player) pass(span time.Duration) {
	p.wantAllMentioned()
	time.Sleep(span)
	p.collect()
}

func (p *player) mapStep(w words) {
	switch {
	case len(w) == 3 && w[1] == "on" && w[2] == "nobody":
		p.layout = p.layout.withOwner(slotOf(w[0]), "")
	case len(w) == 3 && w[1] == "on":
		p.layout = p.layout.withOwner(slotOf(w[0]), p.node(w[2]).name)
	case len(w) == 3 && w[1] == "replaces":
		p.layout = p.layout.withSuccessor(p.node(w[2]).name, p.node(w[0]).name)
	case len(w) == 4 && w[1] == "replaces" && w[2] == "failed":
		p.layout.failed = p.node(w[3]).name
		p.layout = p.layout.withSuccessor(p.layout.failed, p.node(w[0]).name)
	default:
		p.failf("unknown change of the map: %s", w)
	}
	p.sim.publish(p.layout)
}

func (p *player) nodeStep(n *node, text string) {
	if reply, ok := strings.CutPrefix(text, "says half of "); ok {
		whole := p.reply(reply)
		p.oldestUnanswered(n).write(whole[:len(whole)/2])
		return
	}
	if replies, ok := strings.CutPrefix(text, "says "); ok {
		for reply := range strings.SplitSeq(replies, separator) {
			p.oldestUnanswered(n).write(p.reply(reply))
		}
		return
	}
	if rule, ok := strings.CutPrefix(text, "always answers "); ok {
		command, reply, _ := strings.Cut(rule, " with ")
		n.fixedAnswer.Store(&fixedAnswer{command, p.reply(reply)})
		return
	}
	switch text {
	case "cuts":
		n.cut()
		delete(p.unanswered, n.name)
	case "clogs":
		n.clog()
	case "refuses dials", "accepts dials":
		n.refusesDials.Store(text == "refuses dials")
	case "scripts handshakes", "answers handshakes":
		n.scriptsHandshakes.Store(text == "scripts handshakes")
	default:
		p.failf("a node cannot do this: %s", text)
	}
}

func (p *player) oldestUnanswered(n *node) *connection {
	unanswered := p.unanswered[n.name]
	if len(unanswered) == 0 {
		p.failf("%s has no command to answer", n.name)
	}
	p.unanswered[n.name] = unanswered[1:]
	return unanswered[0]
}

func (p *player) node(name string) *node {
	n := p.sim.nodes[nodeName(name)]
	if n == nil {
		p.failf("who is %s?", name)
	}
	return n
}

func (p *player) reply(text string) resp.Reply {
	reply := parseReply(text)
	if reply == nil {
		p.failf("not a reply: %s", text)
	}
	return reply
}

func (p *player) duration(text string) time.Duration {
	span, err := time.ParseDuration(text)
	if err != nil {
		p.failf("%v", err)
	}
	return span
}
