package main

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/slotway/slotway/internal/resp"
)

// endpoint is where clients connect.
type endpoint struct {
	addr   string
	caFile string // set if they use TLS
}

// client speaks plain RESP2, since not every peer survives a library's handshake.
type client struct {
	net.Conn
	got []byte
}

func (e endpoint) dial() (*client, error) {
	conn, err := net.Dial("tcp", e.addr)
	if err == nil && e.caFile != "" {
		conn = tls.Client(conn, &tls.Config{InsecureSkipVerify: true}) // the peer is our own child process
	}
	return &client{Conn: conn}, err
}

// dialMany opens count clients, each of which has had one exchange. They must
// be closed even after an error.
func (e endpoint) dialMany(count int, request, want []byte) (clients []*client, err error) {
	for len(clients) < count && err == nil {
		var c *client
		if c, err = e.dial(); err == nil {
			clients, err = append(clients, c), c.exchange(request, want)
		}
	}
	return clients, err
}

func closeAll(clients []*client) {
	for _, c := range clients {
		_ = c.Close()
	}
}

// exchange fails unless the next bytes after the request, if any, are want.
func (c *client) exchange(request, want []byte) (err error) {
	_ = c.SetDeadline(time.Now().Add(10 * time.Second))
	if len(request) > 0 {
		if _, err = c.Write(request); err != nil {
			return err
		}
	}
	c.got = slices.Grow(c.got[:0], len(want))[:len(want)]
	if _, err = io.ReadFull(c, c.got); err != nil || !bytes.Equal(c.got, want) {
		return errors.Join(fmt.Errorf("got %.60q, want %.60q", c.got, want), err)
	}
	return nil
}

func expect(to endpoint, requests []*resp.Request, want resp.Reply) error {
	c, err := to.dial()
	if err != nil {
		return err
	}
	defer c.Close()
	for batch := range slices.Chunk(requests, 10) {
		if err := c.exchange(frames(batch...), bytes.Repeat(want, len(batch))); err != nil {
			return err
		}
	}
	return nil
}

func frames(requests ...*resp.Request) (joined []byte) {
	for _, request := range requests {
		joined = append(joined, request.Frame...)
	}
	return joined
}

func (d dataset) key(i int) string { return fmt.Sprintf("%s:%012d", d.prefix, i) }

func fill(to endpoint, data dataset) error {
	requests := make([]*resp.Request, data.keys)
	for i := range requests {
		requests[i] = resp.Command("SET", data.key(i), data.value())
	}
	return expect(to, requests, resp.OK)
}

// checkValues compares some replies to the load's reads with what was stored.
func checkValues(to endpoint, l load) error {
	want := resp.Bulk(l.data.value())
	words := []string{"GET"}
	if l.keys > 1 {
		want, words = resp.Array(slices.Repeat([]resp.Reply{want}, l.keys)...), []string{l.command}
	}
	var requests []*resp.Request
	for first := range 20 {
		for i := range l.keys {
			words = append(words[:1+i], l.data.key(first+i))
		}
		requests = append(requests, resp.Command(words...))
	}
	return expect(to, requests, want)
}
