package control

import (
	"errors"
	"io"
	"net"
	"strings"

	"github.com/redis/go-redis/v9"
)

// Cause is why a node did not answer a question.
type Cause uint8

// The causes, from the least telling to the most.
const (
	Unreachable    Cause = iota // no reply came
	Refused                     // any error reply not named below
	Denied                      // the ACL forbids the command, or it was renamed away
	NotCluster                  // the server does not run in cluster mode
	BadCredentials              // the login failed, or one is needed
)

// CauseOf classifies a Client's error, which must not be nil.
func CauseOf(err error) Cause {
	var reply redis.Error
	if !errors.As(err, &reply) {
		return Unreachable
	}
	text := reply.Error()
	switch code, _, _ := strings.Cut(text, " "); {
	case code == "WRONGPASS", code == "NOAUTH", strings.Contains(text, "without any password configured"):
		return BadCredentials
	case strings.Contains(text, "cluster support disabled"):
		return NotCluster
	case code == "NOPERM", strings.HasPrefix(strings.ToLower(text), "err unknown "):
		return Denied
	}
	return Refused
}

func (c Cause) String() string {
	return [...]string{
		Unreachable:    "is unreachable",
		Refused:        "answered with an error",
		Denied:         "does not allow the command",
		NotCluster:     "is not a cluster node",
		BadCredentials: "refused the credentials",
	}[c]
}

// Broken reports whether err is the connection's failure, not a reply's.
func Broken(err error) bool {
	var network net.Error
	return errors.As(err, &network) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
