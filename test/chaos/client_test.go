package chaos

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/slotway/slotway/test/harness"
)

const (
	operationsPerGeneration = 1000
	// A round's history is kept until it is checked, so its length is bounded.
	maxOperationsPerClient = 15000
	maxPause               = 10 * time.Millisecond

	connectionLost = "LOST the connection to the proxy ended"
	clientLeft     = "LEFT the client did not wait for the reply"
)

var began = time.Now()

func errorCode(failure string) string {
	code, _, _ := strings.Cut(failure, " ")
	return code
}

// sender sends a pipeline, and records the outcomes in its operations.
type sender func(ops []*operation)

// client is one connection at a time to one proxy.
type client struct {
	workload
	t            *testing.T
	proxy        *proxyProcess
	resp3        bool
	readReplicas bool
	send         sender

	conn *harness.Client // nil while there is none
}

// noCleanup keeps a long test from holding on to every connection that it made.
type noCleanup struct{ testing.TB }

func (noCleanup) Cleanup(func()) {}

// run sends pipelines until ctx ends. With mayLeave, it now and then hangs up on one.
func (c *client) run(ctx context.Context, issued *atomic.Int64, mayLeave bool) (history []*operation) {
	for ctx.Err() == nil && len(history) < maxOperationsPerClient {
		time.Sleep(time.Duration(c.random.Int64N(int64(maxPause))))
		if !c.connect() {
			continue
		}
		// After a write, a connection reads from the master for a while.
		next := pick(c.readReplicas && c.random.IntN(80) > 0, c.reads, c.burst)
		ops := next(int(issued.Load() / operationsPerGeneration))
		issued.Add(int64(len(ops)))
		history = append(history, ops...)
		// Only one connection is promised its own writes from replicas.
		if mayLeave && !c.readReplicas && c.random.IntN(40) == 0 {
			c.write(ops)
			c.hangUp(ops, clientLeft)
		} else {
			c.send(ops)
		}
	}
	return history
}

func (c *client) connect() bool {
	addr := c.proxy.addr.Load()
	if c.conn != nil || addr == nil {
		return c.conn != nil
	}
	conn, err := net.DialTimeout("tcp", *addr, harness.Patience)
	if err != nil {
		return false
	}
	c.conn, c.scriptSent = harness.NewClient(noCleanup{c.t}, conn), map[string]bool{}
	for _, line := range []string{pick(c.resp3, "HELLO 3", "HELLO 2"), pick(c.readReplicas, "READONLY", "READWRITE")} {
		_ = c.conn.TrySendRaw(harness.Encode(line)) // the read fails too
		if reply, err := c.conn.TryRead(harness.Patience); err != nil || reply.IsError() {
			c.hangUp(nil, "")
			return false
		}
	}
	return true
}

// write sends a pipeline in a few pieces cut anywhere, so that commands arrive
// while earlier ones are in flight.
func (c *client) write(ops []*operation) {
	var encoded strings.Builder
	for _, op := range ops {
		op.mayBeStale = c.readReplicas && !op.writes()
		if op.sent == 0 {
			op.sent = time.Since(began)
		}
		for _, command := range op.commands {
			encoded.WriteString(harness.Array(command...))
		}
	}
	rest := encoded.String()
	for range c.random.IntN(3) {
		cut := c.random.IntN(len(rest))
		_ = c.conn.TrySendRaw(rest[:cut]) // reading the replies fails too
		rest = rest[cut:]
		time.Sleep(50 * time.Microsecond)
	}
	_ = c.conn.TrySendRaw(rest)
}

// exchange is the plain sender.
func (c *client) exchange(ops []*operation) {
	c.write(ops)
	for i, op := range ops {
		replies := make([]harness.Reply, len(op.commands))
		for j := range replies {
			var err error
			if replies[j], err = c.conn.TryRead(harness.Patience); err != nil {
				if errors.Is(err, os.ErrDeadlineExceeded) {
					op.misfit = fmt.Sprintf("nothing in %v", harness.Patience)
				}
				c.hangUp(ops[i:], connectionLost)
				return
			}
		}
		op.returned = time.Since(began)
		op.record(replies)
	}
}

func (c *client) hangUp(unanswered []*operation, why string) {
	for _, op := range unanswered {
		op.failure = why
	}
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

// readAll reads every key of some generations.
func (c *client) readAll(first, last int) (ops []*operation) {
	harness.Eventually(c.t, "a connection to the proxy", c.connect)
	for generation := first; generation <= last; generation++ {
		var keys []key
		for i := range len(tags) * keysPerTag {
			keys = append(keys, key{generation, i / keysPerTag, i % keysPerTag})
		}
		op := c.newOperation()
		c.mget(op, keys...)
		ops = append(ops, op)
	}
	c.exchange(ops)
	return ops
}
