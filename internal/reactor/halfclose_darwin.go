package reactor

import "golang.org/x/sys/unix"

func sendQueue(fd int) int {
	bytes, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NWRITE)
	return bytes
}
