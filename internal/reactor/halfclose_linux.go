package reactor

import "golang.org/x/sys/unix"

func (s *socket) closeWrite() {
	_ = unix.Shutdown(s.fd, unix.SHUT_WR) // the reading side reports a broken connection
}

func (s *socket) unacknowledged() int { return sendQueue(s.fd) }

// sendQueue is what the kernel still has for a socket's peer, or 0 if it will not say.
func sendQueue(fd int) int {
	bytes, _ := unix.IoctlGetUint32(fd, unix.SIOCOUTQ)
	return int(bytes)
}
