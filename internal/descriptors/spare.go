// Package descriptors keeps a process answering when its file descriptors run out.
package descriptors

import (
	"errors"
	"net"
	"os"
	"syscall"
)

// ErrExhausted says that a connection was accepted only to be refused.
var ErrExhausted = errors.New("no file descriptor is left; raise the limit on open files")

// Spare is a descriptor kept back for one listener. Without it, connections
// that cannot be accepted would wait unanswered. The zero value is ready.
type Spare struct{ file *os.File }

// Accept is listener.Accept. If it returns ErrExhausted, it also returns a
// connection, which the caller must close before calling again.
func (s *Spare) Accept(listener net.Listener) (net.Conn, error) {
	s.take()
	conn, err := listener.Accept()
	if s.file == nil || !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
		return conn, err
	}
	s.Close()
	// This may wait a long time, by when descriptors may be free again.
	if conn, err = listener.Accept(); err == nil && !s.take() {
		err = ErrExhausted
	}
	return conn, err
}

func (s *Spare) take() bool {
	if s.file == nil {
		s.file, _ = os.Open(os.DevNull) // nil if it fails
	}
	return s.file != nil
}

// Close gives the descriptor up.
func (s *Spare) Close() {
	if s.file != nil {
		_ = s.file.Close()
		s.file = nil
	}
}
