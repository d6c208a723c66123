//go:build !linux

package reactor

import (
	"net"
	"time"
)

// poller is absent here: newPoller gives nil, and goroutines serve every socket.
type poller struct{}

func newPoller(*Loop) (*poller, error) { return nil, nil }

func (*poller) adopt(net.Conn, *Conn) transport { return nil }
func (*poller) wait(time.Duration) int          { return 0 }
func (*poller) deliver(int) bool                { return false }
func (*poller) interrupt()                      {}
func (*poller) watchWhileParked()               {}
func (*poller) close()                          {}
func (*poller) delay(time.Duration)             {}

func (*poller) readable([]*Loop) func(int) bool { return nil }
