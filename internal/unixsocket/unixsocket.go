// Package unixsocket listens on Unix sockets, minding the files that they leave.
package unixsocket

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const longestPath = len(syscall.RawSockaddrUnix{}.Path) - 1

// ParseMode reads permissions in octal, such as 660 or 0660.
func ParseMode(text string) (fs.FileMode, error) {
	mode, err := strconv.ParseUint(strings.TrimPrefix(text, "0o"), 8, 9)
	if err != nil {
		return 0, errors.New("want permissions in octal, such as 660")
	}
	return fs.FileMode(mode), nil
}

// Listen binds path, in place of a socket that a dead process left there. An
// empty mode leaves the permissions to the umask. Closing removes the file.
func Listen(path, mode string) (net.Listener, error) {
	if len(path) > longestPath {
		return nil, fmt.Errorf("%s is longer than the %d bytes that a socket's path may have", path, longestPath)
	}
	if strings.HasPrefix(path, "@") { // in Linux's abstract namespace, which has no files
		return net.Listen("unix", path)
	}
	if err := removeStale(path); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil || mode == "" {
		return listener, err
	}
	permissions, err := ParseMode(mode)
	if err == nil {
		err = os.Chmod(path, permissions)
	}
	if err != nil {
		_ = listener.Close()
		return nil, err
	}
	return listener, nil
}

func removeStale(path string) error {
	file, err := os.Lstat(path)
	if err != nil {
		return nil // if that matters, binding says so
	}
	if file.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; move it away or choose another path", path)
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	switch {
	case err == nil:
		_ = conn.Close()
		return fmt.Errorf("%s is in use by a running process", path)
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	}
	return fmt.Errorf("%s exists and may be in use: %w", path, err)
}
