// Package control opens the connections over which slotway asks nodes about
// themselves, and tells apart the ways in which that fails.
package control

import (
	"context"
	"net"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	bufferSize = 2048
	// longestWait backs up the deadline that each caller's context carries.
	longestWait = 30 * time.Second
)

// Access is how nodes are reached. A nil Dial means plain TCP.
type Access struct {
	Username, Password string
	// Login, if set, stands in for those two, and is asked for each new connection.
	Login func() (username, password string)
	Dial  func(ctx context.Context, addr string) (net.Conn, error)
}

// Client has at most one RESP2 connection to one node, dialled on demand.
// It never repeats a command and never logs.
type Client struct {
	*redis.Client
	cancel context.CancelFunc
}

// Open returns a client for addr. It closes itself when ctx ends, which
// interrupts any call in progress.
func (a Access) Open(ctx context.Context, addr string) *Client {
	ctx, cancel := context.WithCancel(ctx)
	client := redis.NewClient(&redis.Options{
		Addr:                     addr,
		Username:                 a.Username,
		Password:                 a.Password,
		CredentialsProvider:      a.Login,
		AuthEmptyPassword:        true, // applies only with a user name
		Protocol:                 2,
		MaxRetries:               -1,
		PoolSize:                 1,
		PipelinePoolSize:         -1,
		ReadBufferSize:           bufferSize,
		WriteBufferSize:          bufferSize,
		DialTimeout:              longestWait,
		ReadTimeout:              longestWait,
		ContextTimeoutEnabled:    true,
		DisableIdentity:          true,
		MaintNotificationsConfig: &maintnotifications.Config{Mode: maintnotifications.ModeDisabled},
		Dialer: func(dialCtx context.Context, _, _ string) (net.Conn, error) {
			dialCtx, abort := context.WithCancel(dialCtx)
			defer abort()
			defer context.AfterFunc(ctx, abort)()
			conn, err := a.dial(dialCtx, addr)
			if err != nil {
				return failedConn{err}, nil
			}
			return conn, nil
		},
	})
	context.AfterFunc(ctx, func() { _ = client.Close() })
	return &Client{Client: client, cancel: cancel}
}

func (a Access) dial(ctx context.Context, addr string) (net.Conn, error) {
	if a.Dial == nil {
		return new(net.Dialer).DialContext(ctx, "tcp", addr)
	}
	return a.Dial(ctx, addr)
}

// Close drops the connection and abandons a dial in progress.
func (c *Client) Close() {
	_ = c.Client.Close()
	c.cancel()
}

// failedConn delivers a dial's error on first use. Told of the failure
// directly, go-redis would print it through its process-wide logger, which
// belongs to the embedding program, and keep redialling in the background.
type failedConn struct{ err error }

func (c failedConn) Read([]byte) (int, error)       { return 0, c.err }
func (c failedConn) Write([]byte) (int, error)      { return 0, c.err }
func (failedConn) Close() error                     { return nil }
func (failedConn) LocalAddr() net.Addr              { return &net.TCPAddr{} }
func (failedConn) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (failedConn) SetDeadline(time.Time) error      { return nil }
func (failedConn) SetReadDeadline(time.Time) error  { return nil }
func (failedConn) SetWriteDeadline(time.Time) error { return nil }
