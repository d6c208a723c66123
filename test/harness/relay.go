package harness

import (
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Relay forwards TCP connections to one address, and misbehaves on request.
type Relay struct {
	listener net.Listener
	standIn  StandIn // or nil
	running  sync.WaitGroup

	mu       sync.Mutex
	changed  sync.Cond // signals silent, muted and closed
	target   string
	links    map[*link]struct{}
	accepted int
	silent   bool
	muted    bool
	closed   bool
	delay    time.Duration
	cutAfter int // negative while no cut is due
}

type link struct {
	client, server net.Conn
	replied        int  // bytes since CutAfter; guarded by the relay's mu
	forgotten      bool // likewise
}

// NewRelay starts a relay to target, on a free port of the same host.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	r, err := listenRelay(t, target, nil)
	require.NoError(t, err)
	return r
}

func listenRelay(t testing.TB, target string, standIn StandIn) (*Relay, error) {
	host, _, err := net.SplitHostPort(target)
	if err != nil {
		return nil, err
	}
	r := &Relay{target: target, standIn: standIn, links: make(map[*link]struct{}), cutAfter: -1}
	r.changed.L = &r.mu
	if r.listener, err = net.Listen("tcp", net.JoinHostPort(host, "0")); err != nil {
		return nil, err
	}
	r.running.Go(r.accept)
	t.Cleanup(r.Close)
	return r, nil
}

// Addr is where the relay listens.
func (r *Relay) Addr() string { return r.listener.Addr().String() }

// Accepted counts the connections so far.
func (r *Relay) Accepted() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.accepted
}

// Silence holds back all bytes, in both directions and on new connections too.
func (r *Relay) Silence() { r.change(func() { r.silent = true }) }

// Mute is Silence for replies only.
func (r *Relay) Mute() { r.change(func() { r.muted = true }) }

// Resume ends a Silence or a Mute, and delivers what it held back.
func (r *Relay) Resume() { r.change(func() { r.silent, r.muted = false, false }) }

// Delay holds each read of reply bytes for d. Zero ends the delay.
func (r *Relay) Delay(d time.Duration) { r.change(func() { r.delay = d }) }

// Cut closes the current connections. New ones are still accepted.
func (r *Relay) Cut() {
	r.change(func() {
		for l := range r.links {
			l.close()
		}
	})
}

// Forget drops all that comes on the current connections, and leaves them open,
// as a firewall does that has lost their state. New ones work.
func (r *Relay) Forget() {
	r.change(func() {
		for l := range r.links {
			l.forgotten = true
		}
	})
}

// Retarget cuts the current connections, and leads new ones to another server.
func (r *Relay) Retarget(target string) {
	r.change(func() { r.target = target })
	r.Cut()
}

// CutAfter closes the first connection on which more than count further reply
// bytes arrive, having passed on exactly count. It acts once.
func (r *Relay) CutAfter(count int) {
	r.change(func() {
		r.cutAfter = count
		for l := range r.links {
			l.replied = 0
		}
	})
}

// Close cuts all connections and refuses new ones.
func (r *Relay) Close() {
	_ = r.listener.Close()
	r.change(func() { r.closed = true })
	r.Cut()
	r.running.Wait()
}

func (r *Relay) change(apply func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	apply()
	r.changed.Broadcast()
}

func (r *Relay) accept() {
	for {
		client, err := r.listener.Accept()
		if err != nil {
			return
		}
		var target string
		r.change(func() { r.accepted, target = r.accepted+1, r.target })
		r.running.Go(func() { r.serve(client, target) })
	}
}

func (r *Relay) serve(client net.Conn, target string) {
	server, err := net.DialTimeout("tcp", target, Patience)
	if err != nil {
		_ = client.Close()
		return
	}
	l := &link{client: client, server: server}
	r.change(func() {
		r.links[l] = struct{}{}
		if r.closed || r.target != target {
			l.close()
		}
	})
	if r.standIn != nil {
		r.standIn.converse(client, server)
		l.close()
	} else {
		r.running.Go(func() { r.pump(l, server, client) })
		r.pump(l, client, server)
	}
	r.change(func() { delete(r.links, l) })
}

func (r *Relay) pump(l *link, to, from net.Conn) {
	defer l.close()
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		if err == nil && r.hasForgotten(l) {
			continue
		}
		pass, delay := r.admit(l, n, from == l.server)
		time.Sleep(delay)
		if _, writeErr := to.Write(buf[:pass]); writeErr != nil || err != nil || pass < n {
			return
		}
	}
}

func (r *Relay) hasForgotten(l *link) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return l.forgotten
}

// admit waits out a silence, then says how many of n bytes may pass, and when.
func (r *Relay) admit(l *link, n int, isReply bool) (pass int, delay time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for (r.silent || r.muted && isReply) && !r.closed {
		r.changed.Wait()
	}
	if !isReply {
		return n, 0
	}
	if r.cutAfter >= 0 && l.replied+n > r.cutAfter {
		n, r.cutAfter = r.cutAfter-l.replied, -1
	}
	l.replied += n
	return n, r.delay
}

func (l *link) close() {
	_ = l.client.Close()
	_ = l.server.Close()
}
