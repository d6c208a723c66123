package reactor

import (
	"net"
	"syscall"
)

// halfCloser is the part of a transport that ends a connection gently.
type halfCloser interface {
	closeWrite()
	unacknowledged() int
}

// CloseWrite tells the peer that no more output will come, while input is still
// read. Nothing may be Buffered.
func (c *Conn) CloseWrite() { c.transport.closeWrite() }

// Delivered reports that all output has reached the peer's system, as far as
// this one tells. Before that, input that meets a closed socket destroys it.
func (c *Conn) Delivered() bool { return c.Buffered() == 0 && c.transport.unacknowledged() == 0 }

// layers lists the stream's connection and those beneath it, such as TLS's socket.
func (s *stream) layers() []net.Conn {
	layers := []net.Conn{s.conn}
	for {
		wrapper, ok := layers[len(layers)-1].(interface{ NetConn() net.Conn })
		if !ok {
			return layers
		}
		layers = append(layers, wrapper.NetConn())
	}
}

func (s *stream) closeWrite() {
	go func() { // closing TLS writes, so it may block
		for _, layer := range s.layers() {
			if conn, ok := layer.(interface{ CloseWrite() error }); ok {
				_ = conn.CloseWrite() // the reading side reports a broken connection
			}
		}
	}()
}

func (s *stream) unacknowledged() (bytes int) {
	for _, layer := range s.layers() {
		if conn, ok := layer.(syscall.Conn); ok {
			if raw, err := conn.SyscallConn(); err == nil {
				_ = raw.Control(func(fd uintptr) { bytes = sendQueue(int(fd)) })
			}
		}
	}
	return bytes
}
