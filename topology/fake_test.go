package topology

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/tidwall/redcon"
)

// fakeNode is a line of a scripted cluster's layout. Its address is id:6379.
type fakeNode struct {
	id, follows string
	first, last int // its slots; none if last is 0
	epoch       int
	flag        string
}

type layout []fakeNode

// evenLayout has masters m0, m1… with epochs 1, 2…, and replicas r0, r1….
func evenLayout(shards int) (l layout) {
	for i := range shards {
		master := fmt.Sprint("m", i)
		l = append(l,
			fakeNode{id: master, first: i * Slots / shards, last: (i+1)*Slots/shards - 1, epoch: i + 1},
			fakeNode{id: fmt.Sprint("r", i), follows: master, epoch: i + 1})
	}
	return l
}

// promoted is l after r0 took over from m0.
func (l layout) promoted() layout {
	l = slices.Clone(l)
	l[1] = fakeNode{id: "r0", last: l[0].last, epoch: len(l) + 1}
	l[0] = fakeNode{id: "m0", epoch: 1, flag: "fail"}
	return l
}

func (l layout) slotsReply() []byte {
	var ranges []any
	for _, n := range l {
		if n.last > 0 {
			ranges = append(ranges, []any{redcon.SimpleInt(n.first), redcon.SimpleInt(n.last), []any{n.id, redcon.SimpleInt(6379), n.id}})
		}
	}
	return redcon.AppendAny(nil, ranges)
}

func (l layout) nodesReply(self string) []byte {
	var text strings.Builder
	for _, n := range l {
		flags, follows := "master,", "-"
		if n.follows != "" {
			flags, follows = "slave,", n.follows
		}
		if n.id == self {
			flags = "myself," + flags
		}
		fmt.Fprintf(&text, "%s %s:6379@16379 %s %s 0 0 %d connected\n", n.id, n.id, flags+n.flag, follows, n.epoch)
	}
	return redcon.AppendBulkString(nil, text.String())
}

// fakeCluster serves scripted nodes over pipes, on synctest's clock. It shows
// what real nodes cannot be made to: exact timing, lasting disagreement, scale.
type fakeCluster struct {
	mu      sync.Mutex
	layout  layout
	views   map[string]layout // of the nodes that disagree, by host
	replies map[string]string // raw, by "command" or "host command"
	frozen  map[string]bool
	dead    map[string]bool
	calls   map[string]int // by command; "dial" and "open" count connections
	log     bytes.Buffer
	changes []*Map
}

func newFake(l layout) *fakeCluster {
	return &fakeCluster{
		layout: l, views: map[string]layout{}, frozen: map[string]bool{}, dead: map[string]bool{}, calls: map[string]int{},
		replies: map[string]string{"hello 2": helloReply("redis", "7.0.15"), "cluster info": bulk("cluster_state:ok")},
	}
}

func bulk(text string) string { return string(redcon.AppendBulkString(nil, text)) }

func helloReply(name, version string, modules ...any) string {
	return string(redcon.AppendAny(nil, []any{"server", name, "version", version, "modules", modules}))
}

func (f *fakeCluster) locked(do func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	do()
}

func (f *fakeCluster) count(command string) (n int) {
	f.locked(func() { n = f.calls[command] })
	return n
}

func (f *fakeCluster) Write(p []byte) (n int, err error) {
	f.locked(func() { n, err = f.log.Write(p) })
	return n, err
}

func (f *fakeCluster) logged() (text string) {
	f.locked(func() { text = f.log.String() })
	return text
}

func (f *fakeCluster) dial(_ context.Context, addr string) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(addr)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.calls["dial"]++; f.dead[host] {
		return nil, errors.New("connection refused")
	}
	f.calls["open"]++
	client, server := net.Pipe()
	go func() {
		defer f.locked(func() { f.calls["open"]-- })
		defer server.Close()
		for reader := redcon.NewReader(server); ; {
			request, err := reader.ReadCommand()
			if err != nil {
				return
			}
			reply, alive := f.answer(host, strings.ToLower(string(bytes.Join(request.Args, []byte(" ")))))
			if !alive {
				return
			}
			if len(reply) > 0 {
				_, _ = server.Write(reply)
			}
		}
	}()
	return client, nil
}

func (f *fakeCluster) answer(host, command string) (reply []byte, alive bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls[command]++
	l, disagrees := f.views[host]
	if !disagrees {
		l = f.layout
	}
	switch {
	case f.frozen[host], f.dead[host]:
	case f.replies[host+" "+command] != "":
		reply = []byte(f.replies[host+" "+command])
	case f.replies[command] != "":
		reply = []byte(f.replies[command])
	case command == "cluster slots":
		reply = l.slotsReply()
	case command == "cluster nodes":
		reply = l.nodesReply(host)
	case strings.HasPrefix(command, "info "):
		reply = []byte(bulk(""))
	default:
		reply = []byte(denied)
	}
	return reply, !f.dead[host]
}

const denied = "-NOPERM this user has no permissions to run the command\r\n"

// watch runs a Watcher, seeded with m0 by default, until its first refresh
// has come to rest. The bubble fails the test if a goroutine outlives it.
func (f *fakeCluster) watch(t *testing.T, opts Options) *Watcher {
	t.Helper()
	if opts.Seeds == nil {
		opts.Seeds = []string{"m0:6379"}
	}
	opts.Dial, opts.Log = f.dial, hclog.New(&hclog.LoggerOptions{Output: f})
	opts.OnChange = func(m *Map) { f.locked(func() { f.changes = append(f.changes, m) }) }
	w := run(t, opts)
	synctest.Wait()
	return w
}

func run(t *testing.T, opts Options) *Watcher {
	t.Helper()
	w := NewWatcher(opts)
	var running sync.WaitGroup
	running.Go(func() { w.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return w
}

// pester calls Refresh constantly, as workers do during a fault.
func pester(w *Watcher, span time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		w.Refresh()
	}
	synctest.Wait()
}

func wantOwner(t *testing.T, w *Watcher, slot int, id string) {
	t.Helper()
	if status := w.Status(); status.Map == nil {
		t.Fatalf("no map: %v", status.LastError)
	} else if got := status.Map.ownerOf(slot); got != id {
		t.Fatalf("slot %d is on %q, want %q (last error: %v)", slot, got, id, status.LastError)
	}
}
