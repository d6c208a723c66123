package reactor

import (
	"crypto/tls"
	"net"
)

const (
	smallRead = 1 << 10
	largeRead = 64 << 10
)

// stream is the transport for any net.Conn: one goroutine reads and one
// writes, each handing its result to the loop and waiting for its turn.
type stream struct {
	conn   net.Conn
	owner  *Conn
	closed chan struct{}

	readMore     chan struct{}
	reading      bool
	readerPaused bool

	chunks   chan []byte
	inFlight int // length of the chunk that the writer has
	finished int // bytes written that send has yet to report
	failure  error
}

func newStream(conn net.Conn, owner *Conn) *stream {
	s := &stream{
		conn:     conn,
		owner:    owner,
		closed:   make(chan struct{}),
		readMore: make(chan struct{}, 1),
		reading:  true,
		chunks:   make(chan []byte, 1),
	}
	go s.readLoop()
	go s.writeLoop()
	return s
}

func (s *stream) readLoop() {
	buffer := make([]byte, smallRead)
	var n int
	var err error
	received := func() {
		if n > 0 {
			s.owner.deliver(buffer[:n])
		}
		if err != nil {
			s.owner.end(err)
			return
		}
		s.readerPaused = true
		s.setReading(s.reading)
	}
	for {
		if n, err = s.conn.Read(buffer); !s.owner.loop.Post(received) || err != nil {
			return
		}
		select {
		case <-s.readMore:
		case <-s.closed:
			return
		}
		if n == len(buffer) && n < largeRead {
			buffer = make([]byte, 4*n)
		}
	}
}

func (s *stream) writeLoop() {
	var n int
	var err error
	wrote := func() {
		s.inFlight, s.finished, s.failure = 0, n, err
		s.owner.writable()
	}
	for chunk := range s.chunks {
		// After an error any part of the chunk may have gone out.
		_, err = s.conn.Write(chunk)
		n = len(chunk)
		s.owner.loop.Post(wrote)
	}
}

func (s *stream) send(chunk []byte) (int, error) {
	done := s.finished
	s.finished = 0
	if s.failure == nil && s.inFlight == 0 && done < len(chunk) {
		s.inFlight = len(chunk) - done
		s.chunks <- chunk[done:]
	}
	return done, s.failure
}

func (s *stream) lentOut() int { return s.inFlight + s.finished }

func (s *stream) setReading(on bool) {
	if s.reading = on; on && s.readerPaused {
		s.readerPaused = false
		s.readMore <- struct{}{}
	}
}

func (s *stream) close(discard bool) {
	close(s.closed)
	close(s.chunks)
	conn := s.conn
	if secure, ok := conn.(*tls.Conn); ok && discard {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok && discard {
		_ = tcp.SetLinger(0)
	}
	go conn.Close() // Closing TLS writes, so it may block; nobody is left to tell.
}
