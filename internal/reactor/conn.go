package reactor

import (
	"errors"
	"net"
)

const (
	firstChunk   = 2 << 10
	largestChunk = 256 << 10
)

// ErrPanic is what Ended hears when the connection's handler panicked.
var ErrPanic = errors.New("internal error")

// Handler is the logic behind a connection. It does no I/O of its own.
type Handler interface {
	// Received offers all unconsumed input and returns how much of it was used.
	// The bytes are valid only during the call.
	Received(data []byte) (consumed int)
	// Drained says that no output is waiting any more.
	Drained()
	// Ended says that no more input will come: io.EOF if the peer has finished
	// sending, in which case it may still be reading. The handler must Close
	// the connection when it is done with the input that it has.
	Ended(err error)
}

// transport moves a connection's bytes.
type transport interface {
	// send writes what it can without blocking. After a short write it calls
	// Conn.writable when it is worth offering the rest again.
	send(chunk []byte) (int, error)
	// lentOut is the number of bytes beyond those that send has reported which
	// may reach the peer all the same.
	lentOut() int
	setReading(on bool)
	close(discard bool)
	halfCloser
}

// Conn is a buffered connection on a loop. When idle it has no buffer.
type Conn struct {
	loop      *Loop
	handler   Handler
	transport transport
	redeliver func()

	in      []byte // in[inStart:] is unconsumed
	inStart int

	full     [][]byte // output, oldest first, followed by tail
	tail     []byte
	outStart int // bytes already sent of the oldest chunk
	written  uint64
	sent     uint64

	flushing     bool // queued for a flush, or waiting for the socket
	broken       bool // output is being dropped
	corked       bool // see Cork
	flushDue     bool // a flush waits for the connection to be uncorked
	listed       bool // among the loop's corked
	paused       bool
	ended        bool
	closed       bool
	delivering   bool
	redelivering bool
}

// Adopt takes over conn, which the caller must not use again.
func (l *Loop) Adopt(conn net.Conn, handler Handler) *Conn {
	c := &Conn{loop: l, handler: handler}
	c.redeliver = func() {
		c.redelivering = false
		c.deliver(nil)
	}
	if l.poller != nil {
		c.transport = l.poller.adopt(conn, c)
	}
	if c.transport == nil {
		c.transport = newStream(conn, c)
	}
	l.conns[c] = struct{}{}
	return c
}

// Write queues data, to be sent at the end of the turn. It is copied unless it
// exceeds 1 MiB, in which case the caller must not change it.
func (c *Conn) Write(data []byte) {
	c.written += uint64(len(data))
	if len(data) <= cap(c.tail)-len(c.tail) {
		c.tail = append(c.tail, data...)
		return
	}
	c.writeGrowing(data)
}

func (c *Conn) writeGrowing(data []byte) {
	if c.broken {
		return
	}
	if !c.flushing {
		c.flushing = true
		c.loop.unsent.add(c)
	}
	if c.Buffered() >= largestCorked {
		c.Cork(false)
	}
	if len(data) > largestCopy {
		c.writeShared(data)
		return
	}
	buffers := &c.loop.Buffers
	// One larger chunk costs a copy, where two would cost a system call.
	if !c.lending() && cap(c.tail) < largestChunk {
		size := min(max(len(c.tail)+len(data), 4*cap(c.tail), firstChunk), largestChunk)
		grown := append(buffers.Get(size), c.tail...)
		buffers.Put(c.tail)
		c.tail = grown
	}
	for {
		fits := min(len(data), cap(c.tail)-len(c.tail))
		c.tail, data = append(c.tail, data[:fits]...), data[fits:]
		if len(data) == 0 {
			break
		}
		c.full = append(c.full, c.tail)
		c.tail = buffers.Get(min(max(len(data), 4*cap(c.tail)), largestChunk))
	}
}

// lending reports whether another goroutine is reading the oldest chunk.
func (c *Conn) lending() bool { return c.tail != nil && c.transport.lentOut() > 0 }

// Written counts the bytes ever given to Write.
func (c *Conn) Written() uint64 { return c.written }

// Sent counts those of them that may have reached the peer. After Close, the
// others never will.
func (c *Conn) Sent() uint64 { return c.sent + uint64(c.transport.lentOut()) }

// Buffered is the output still waiting.
func (c *Conn) Buffered() int {
	if c.broken {
		return 0
	}
	return int(c.written - c.sent)
}

// Unread is the input that the handler has left for later.
func (c *Conn) Unread() int { return len(c.in) - c.inStart }

// Redeliver calls Received again soon, with whatever is unconsumed, if only nothing.
func (c *Conn) Redeliver() {
	if !c.redelivering {
		c.redelivering = true
		c.loop.Defer(c.redeliver)
	}
}

// PauseReading stops or resumes taking input from the socket.
func (c *Conn) PauseReading(pause bool) {
	if c.paused != pause && !c.ended && !c.closed {
		c.paused = pause
		c.transport.setReading(!pause)
	}
}

// Close drops buffered input and output. The handler is not called again.
func (c *Conn) Close() { c.close(false) }

// Abort is Close that also withdraws what the kernel has not yet transmitted.
func (c *Conn) Abort() { c.close(true) }

func (c *Conn) close(discard bool) {
	if c.closed {
		return
	}
	c.closed = true
	delete(c.loop.conns, c)
	c.dropOutput()
	c.transport.close(discard)
	if !c.delivering {
		c.dropInput()
	}
}

func (c *Conn) dropOutput() {
	lending := c.lending()
	for i, chunk := range append(c.full, c.tail) {
		if i == 0 && lending {
			c.loop.Buffers.lent -= int64(cap(chunk)) // left to the collector
		} else {
			c.loop.Buffers.Put(chunk)
		}
	}
	c.full, c.tail, c.broken = nil, nil, true
}

func (c *Conn) dropInput() {
	c.loop.Buffers.Put(c.in)
	c.in, c.inStart = nil, 0
}

func (c *Conn) writable() { c.loop.unsent.add(c) }

func (c *Conn) flush() {
	if c.closed || c.waitsForUncork() {
		return
	}
	for c.tail != nil {
		chunk := &c.tail
		if len(c.full) > 0 {
			chunk = &c.full[0]
		}
		end := min(len(*chunk), c.outStart+largestChunk) // so that progress shows in Sent
		n, err := c.transport.send((*chunk)[c.outStart:end])
		c.sent += uint64(n)
		if err != nil {
			// The reading side reports the end, after any input that came first.
			c.dropOutput()
			break
		}
		if c.outStart += n; c.outStart < end {
			return
		}
		if end < len(*chunk) {
			continue
		}
		c.loop.Buffers.Put(*chunk)
		*chunk, c.outStart = nil, 0
		if len(c.full) > 0 {
			c.full = c.full[1:]
		}
	}
	c.full, c.flushing = nil, false
	c.drained()
}

// room makes space for size more bytes of unconsumed input. It doubles, so a
// large message is copied a constant number of times, and only as it arrives.
func (c *Conn) room(size int) []byte {
	if unread := c.in[c.inStart:]; cap(c.in)-len(c.in) < size {
		grown := append(c.loop.Buffers.Get(len(unread)+max(size, len(unread))), unread...)
		c.dropInput()
		c.in = grown
	}
	return c.in[len(c.in):cap(c.in)]
}

func (c *Conn) keep(data []byte) {
	c.room(len(data))
	c.in = append(c.in, data...)
}

// deliver offers the handler what it left before, followed by fresh bytes.
func (c *Conn) deliver(fresh []byte) {
	if c.closed {
		return
	}
	c.delivering = true
	defer c.closeOnPanic()
	defer c.finishDelivery()
	if c.in == nil {
		if left := fresh[c.handler.Received(fresh):]; len(left) > 0 && !c.closed {
			c.keep(left)
		}
		return
	}
	c.keep(fresh)
	c.inStart += c.handler.Received(c.in[c.inStart:])
}

func (c *Conn) finishDelivery() {
	c.delivering = false
	if c.in != nil && (c.closed || c.Unread() == 0) {
		c.dropInput()
	}
	c.shrinkInput()
}

func (c *Conn) end(err error) {
	if !c.ended && !c.closed {
		defer c.closeOnPanic()
		c.ended = true
		c.transport.setReading(false)
		c.handler.Ended(err)
	}
}
