package certs

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/slotway/slotway/internal/certs/certstest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// issued returns files of their own, which a test may overwrite.
func issued(t *testing.T, ca *certstest.CA) Files {
	t.Helper()
	pair := ca.Issue(t)
	files := Files{Cert: pair.CertFile, Key: pair.KeyFile, CA: pair.CertFile + ".ca"}
	certstest.Overwrite(t, files.CA, ca.File)
	return files
}

// handshake returns the errors of both sides.
func handshake(server, client *tls.Config) error {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = listener.Close() }()
	near := must(net.Dial("tcp", listener.Addr().String()))
	far := must(listener.Accept())
	served := make(chan error)
	go func() {
		_, err := tls.Server(far, server).Write([]byte{0})
		served <- errors.Join(err, far.Close())
	}()
	client.ServerName = "localhost"
	_, err := tls.Client(near, client).Read(make([]byte, 1))
	return errors.Join(err, near.Close(), <-served)
}

func expect(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Fatalf("got error %v, want %q", err, want)
	}
}

func TestMutualTLSFollowsItsFiles(t *testing.T) {
	old, next := certstest.NewCA(t), certstest.NewCA(t)
	serverFiles, clientFiles := issued(t, old), issued(t, old)
	server, client := must(Open(serverFiles)).ServerConfig(), must(Open(clientFiles))
	expect(t, handshake(server, client.ClientConfig()), "")
	expect(t, handshake(server, must(Open(Files{CA: old.File})).ClientConfig()), "didn't provide a certificate")

	for _, side := range []struct{ own, peer Files }{{serverFiles, clientFiles}, {clientFiles, serverFiles}} {
		renewed := next.Issue(t)
		certstest.Overwrite(t, side.own.Cert, renewed.CertFile)
		certstest.Overwrite(t, side.own.Key, renewed.KeyFile)
		expect(t, handshake(server, client.ClientConfig()), "unknown authority")
		certstest.Overwrite(t, side.peer.CA, next.File)
		expect(t, handshake(server, client.ClientConfig()), "")
	}
}

func TestDroppedAuthorityCannotResume(t *testing.T) {
	ca := certstest.NewCA(t)
	files := issued(t, ca)
	server, client := must(Open(files)).ServerConfig(), must(Open(issued(t, ca))).ClientConfig()
	client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	expect(t, handshake(server, client), "")
	certstest.Overwrite(t, files.CA, certstest.NewCA(t).File)
	expect(t, handshake(server, client), "unknown authority")
}

func TestBadFileKeepsTheOldOnes(t *testing.T) {
	ca := certstest.NewCA(t)
	client := must(Open(issued(t, ca)))
	other := must(os.ReadFile(certstest.NewCA(t).File))
	for want, damage := range map[string]func(Files) error{
		"no such file":   func(f Files) error { return os.Remove(f.Key) },
		"holds no PEM":   func(f Files) error { return os.Truncate(f.Cert, 0) },
		"does not match": func(f Files) error { return os.Rename(ca.Issue(t).KeyFile, f.Key) },
		"cut short":      func(f Files) error { return os.WriteFile(f.CA, slices.Concat(other, other[:100]), 0o600) },
	} {
		files := issued(t, ca)
		server := must(Open(files))
		var reports []error
		server.OnReloadError(func(err error) { reports = append(reports, err) })
		expect(t, damage(files), "")
		for range 2 {
			expect(t, handshake(server.ServerConfig(), client.ClientConfig()), "")
		}
		if len(reports) != 1 {
			t.Fatalf("%s: reported %v, want one error", want, reports)
		}
		expect(t, reports[0], want)
		_, err := Open(files)
		expect(t, err, want)
	}
}
