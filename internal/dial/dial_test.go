package dial

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/slotway/slotway/internal/certs/certstest"
)

// dialMapped reaches node through an address map, as if it announced localhost:0.
func dialMapped(t *testing.T, node net.Listener, options Options) (net.Conn, error) {
	t.Helper()
	options.AddressMap = []string{"localhost=" + node.Addr().String()}
	dialer, err := New(options)
	if err != nil {
		t.Fatal(err)
	}
	conn, err := dialer.Dial(t.Context(), "localhost:0")
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
	}
	return conn, err
}

func silentNode(t *testing.T) net.Listener {
	t.Helper()
	node, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Close() })
	return node
}

func TestPlainDialGivesTCPConn(t *testing.T) {
	conn, err := dialMapped(t, silentNode(t), Options{})
	if _, ok := conn.(*net.TCPConn); !ok {
		t.Fatalf("got %T, %v", conn, err)
	}
}

func TestTimeoutCoversHandshake(t *testing.T) {
	_, err := dialMapped(t, silentNode(t), Options{Timeout: 20 * time.Millisecond, TLS: &TLSOptions{InsecureSkipVerify: true}})
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
}

func TestTLSVerification(t *testing.T) {
	ca := certstest.NewCA(t)
	node := httptest.NewUnstartedServer(nil)
	node.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Issue(t, "localhost", "cluster.test").Certificate}}
	node.StartTLS()
	defer node.Close()

	for options, trusted := range map[TLSOptions]bool{
		{CAFile: ca.File}: true, // the announced host is checked, not the mapped one
		{CAFile: ca.File, ServerName: "cluster.test"}: true,
		{CAFile: ca.File, ServerName: "other.test"}:   false,
		{CAFile: certstest.NewCA(t).File}:             false,
		{}:                                            false,
		{InsecureSkipVerify: true}:                    true,
	} {
		conn, err := dialMapped(t, node.Listener, Options{TLS: &options})
		secure, _ := conn.(*tls.Conn)
		_, refused := errors.AsType[*tls.CertificateVerificationError](err)
		if refused == trusted || trusted && (secure == nil || !secure.ConnectionState().HandshakeComplete) {
			t.Errorf("%+v: got %T, %v", options, conn, err)
		}
	}
}
