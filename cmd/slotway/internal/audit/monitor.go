package audit

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/tidwall/redcon"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/infotext"
)

const (
	handshakeTimeout = 10 * time.Second
	progressInterval = time.Second
)

// Progress is told how long a server has been watched and how many commands it
// ran: once as watching begins, then every second.
type Progress func(elapsed time.Duration, commands int)

// Monitor audits what a running standalone server does, until duration has passed or
// ctx ends. If the server hangs up first, it returns both an error and the report so far.
func Monitor(ctx context.Context, server *redis.Options, duration time.Duration, progress Progress) (*Report, error) {
	conn, lines, table, err := connect(ctx, server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()

	a := newAuditor(table)
	ended := make(chan error, 1)
	go func() {
		_, err := a.read(lines)
		ended <- err
	}()
	began := time.Now()
	ctx, cancel := context.WithTimeout(ctx, duration)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	ticks := time.NewTicker(progressInterval)
	defer ticks.Stop()
	for {
		progress(time.Since(began), int(a.commands.Load()))
		select {
		case <-ticks.C:
		case cause := <-ended:
			return a.conclude(ctx.Err() == nil, cause)
		}
	}
}

func (a *auditor) conclude(hungUp bool, cause error) (report *Report, err error) {
	if a.commands.Load() > 0 {
		report = a.report()
	} else {
		err = errors.New("the server ran no commands; audit it while the application is at work")
	}
	if hungUp {
		if cause == nil {
			cause = io.EOF
		}
		err = fmt.Errorf("the server ended MONITOR early (%w): it stopped, or its client-output-buffer-limit was reached", cause)
	}
	return report, err
}

// connect starts MONITOR on a connection of its own, because go-redis's Monitor
// does not report a lost connection.
func connect(ctx context.Context, server *redis.Options) (net.Conn, *bufio.Reader, *command.Table, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	client := redis.NewClient(server)
	defer client.Close()
	options := client.Options()
	conn, err := options.Dialer(ctx, options.Network, options.Addr)
	if err != nil {
		return nil, nil, nil, err
	}
	abandon := context.AfterFunc(ctx, func() { _ = conn.Close() })
	lines := bufio.NewReader(conn)
	table, err := start(ctx, client, conn, lines)
	if !abandon() {
		return nil, nil, nil, fmt.Errorf("no answer from the server (does it need rediss:// for TLS?): %w", ctx.Err())
	}
	if err != nil {
		_ = conn.Close()
		return nil, nil, nil, err
	}
	return conn, lines, table, nil
}

// start asks its questions before MONITOR, so that they stay out of the report.
func start(ctx context.Context, client *redis.Client, conn net.Conn, lines *bufio.Reader) (*command.Table, error) {
	if user, password := client.Options().Username, client.Options().Password; user != "" || password != "" {
		login := []string{"AUTH", user, password}
		if user == "" {
			login = []string{"AUTH", password}
		}
		if err := expectOK(conn, lines, login...); err != nil {
			return nil, err
		}
	}
	// A user who may only MONITOR can still audit, so neither question has to succeed.
	if infotext.Fields(client.Info(ctx, "cluster").Val())["cluster_enabled"] == "1" {
		return nil, errors.New("this is a cluster node; audit the standalone server that the application uses now")
	}
	table, err := command.Load(ctx, client)
	if err != nil {
		table = command.Builtin()
	}
	return table, expectOK(conn, lines, "MONITOR")
}

func expectOK(conn net.Conn, lines *bufio.Reader, args ...string) error {
	request := redcon.AppendArray(nil, len(args))
	for _, arg := range args {
		request = redcon.AppendBulkString(request, arg)
	}
	if _, err := conn.Write(request); err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	line, err := lines.ReadSlice('\n')
	if err != nil {
		return fmt.Errorf("%s got no reply (does the server need rediss:// for TLS?): %w", args[0], err)
	}
	// An unknown-command error goes on to repeat the arguments, which may hold the password.
	reply, _, _ := strings.Cut(strings.TrimSpace(string(line)), ", with args")
	switch {
	case reply == "+OK":
		return nil
	case strings.HasPrefix(reply, "-"):
		return fmt.Errorf("%s was refused: %q", args[0], reply[1:])
	}
	return fmt.Errorf("%s got a reply that is not from Redis", args[0])
}
