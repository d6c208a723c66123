package reactor

import (
	"io"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is the transport for a descriptor in the loop's epoll set. Its calls
// never block, so they bypass the Go scheduler.
type socket struct {
	poller   *poller
	owner    *Conn
	fd       int
	interest uint32 // zero: not in the set, where a hang-up would be reported forever
}

func (s *socket) handle(events uint32) {
	const trouble = unix.EPOLLHUP | unix.EPOLLERR
	if events&(unix.EPOLLOUT|trouble) != 0 && s.interest&unix.EPOLLOUT != 0 {
		_ = s.want(unix.EPOLLOUT, false) // narrowing cannot fail
		s.owner.writable()
	}
	if events&(unix.EPOLLIN|trouble) != 0 && s.interest&unix.EPOLLIN != 0 {
		s.read()
	}
}

func (s *socket) read() {
	c := s.owner
	// The rest of a large message goes straight behind its start.
	direct := c.Unread() >= firstChunk
	buffer := c.loop.scratch
	if direct {
		buffer = c.room(firstChunk)
		buffer = buffer[:min(len(buffer), 4*readSize)]
	}
	n, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd),
		uintptr(unsafe.Pointer(&buffer[0])), uintptr(len(buffer)), 0, 0, 0)
	c.loop.pace.bytes += max(int(n), 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
	case errno != 0:
		c.end(errno)
	case n == 0:
		c.end(io.EOF)
	case direct:
		c.in = c.in[:len(c.in)+int(n)]
		c.deliver(nil)
	default:
		c.deliver(buffer[:n])
	}
}

func (s *socket) send(chunk []byte) (int, error) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, uintptr(s.fd),
		uintptr(unsafe.Pointer(&chunk[0])), uintptr(len(chunk)), unix.MSG_NOSIGNAL, 0, 0)
	switch {
	case errno == unix.EAGAIN || errno == unix.EINTR:
		n = 0
	case errno != 0:
		return 0, errno
	}
	if int(n) < len(chunk) {
		return int(n), s.want(unix.EPOLLOUT, true)
	}
	return int(n), nil
}

func (s *socket) lentOut() int { return 0 }

func (s *socket) setReading(on bool) {
	if err := s.want(unix.EPOLLIN, on); err != nil {
		s.owner.loop.Defer(func() { s.owner.end(err) })
	}
}

func (s *socket) want(event uint32, on bool) error {
	interest := s.interest &^ event
	if on {
		interest |= event
	}
	operation := unix.EPOLL_CTL_MOD
	switch {
	case interest == s.interest:
		return nil
	case interest == 0:
		operation = unix.EPOLL_CTL_DEL
	case s.interest == 0:
		operation = unix.EPOLL_CTL_ADD
	}
	s.interest = interest
	return s.poller.control(operation, s.fd, interest)
}

func (s *socket) close(discard bool) {
	// Closing alone would leave it in the set while a forked child has a copy.
	_ = s.want(unix.EPOLLIN|unix.EPOLLOUT, false)
	s.poller.sockets[s.fd] = nil
	if discard {
		_ = unix.SetsockoptLinger(s.fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
	}
	_ = unix.Close(s.fd)
}
