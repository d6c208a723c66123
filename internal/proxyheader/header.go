// Package proxyheader reads the PROXY protocol header, version 1 or 2, by which
// a load balancer passes on its client's address.
package proxyheader

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"syscall"

	"github.com/pires/go-proxyproto"
)

const (
	longestV1 = 107
	fixedV2   = 16 // its last two bytes give the length of the rest
)

// openings tell a header from a command, also from an inline PROXY HELP.
var openings = [][]byte{[]byte("PROXY TCP"), []byte("PROXY UNKNOWN"), proxyproto.SIGV2}

// Starts reports whether data begins with a header.
func Starts(data []byte) bool {
	return slices.ContainsFunc(openings, func(opening []byte) bool { return bytes.HasPrefix(data, opening) })
}

// Read consumes a header and not a byte more, so conn needs no wrapper after
// it. It returns conn's own addresses if the header is a health check's, or if
// there is none: the peer sends something else, leaves, or is silent until
// conn's deadline.
func Read(conn net.Conn) (remote, local net.Addr, err error) {
	remote, local = conn.RemoteAddr(), conn.LocalAddr()
	start, err := peek(conn)
	if !Starts(start) {
		if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, net.ErrClosed) {
			err = nil
		}
		return remote, local, err
	}
	length, known := headerLength(start)
	if !known {
		return nil, nil, fmt.Errorf("the header is incomplete: %w", err)
	}
	raw := make([]byte, length)
	if _, err := io.ReadFull(conn, raw); err != nil {
		return nil, nil, fmt.Errorf("the header is incomplete: %w", err)
	}
	header, err := proxyproto.Read(bufio.NewReader(bytes.NewReader(raw)))
	if err != nil {
		return nil, nil, err
	}
	if source, destination, ok := header.TCPAddrs(); ok && header.Command.IsProxy() {
		return source, destination, nil
	}
	return remote, local, nil
}

// headerLength measures the header that start begins, if enough of it is there.
func headerLength(start []byte) (length int, known bool) {
	if bytes.HasPrefix(start, proxyproto.SIGV2) {
		if len(start) < fixedV2 {
			return 0, false
		}
		return fixedV2 + int(binary.BigEndian.Uint16(start[fixedV2-2:])), true
	}
	if end := bytes.IndexByte(start, '\n'); end >= 0 {
		return end + 1, true
	}
	return longestV1, len(start) == longestV1
}

// telling reports whether start shows that no header comes, or how long it is.
func telling(start []byte) bool {
	if Starts(start) {
		_, known := headerLength(start)
		return known
	}
	return !slices.ContainsFunc(openings, func(opening []byte) bool { return bytes.HasPrefix(opening, start) })
}

// peek waits for input that is telling, and leaves it in the socket.
func peek(conn net.Conn) (start []byte, err error) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	buffer := make([]byte, longestV1)
	var failure error
	err = raw.Read(func(fd uintptr) (done bool) {
		n, _, err := syscall.Recvfrom(int(fd), buffer, syscall.MSG_PEEK)
		if err != nil {
			if errors.Is(err, syscall.EAGAIN) {
				return false
			}
			failure = err
			return true
		}
		start = buffer[:n]
		return n == 0 || telling(start)
	})
	return start, errors.Join(err, failure)
}
