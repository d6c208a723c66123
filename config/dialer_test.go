package config

import (
	"crypto/tls"
	"net/http/httptest"
	"testing"

	"github.com/slotway/slotway/internal/certs/certstest"
)

func TestDialerFollowsBackend(t *testing.T) {
	ca := certstest.NewCA(t)
	node := httptest.NewUnstartedServer(nil)
	node.TLS = &tls.Config{
		Certificates: []tls.Certificate{ca.Issue(t, "cluster.test").Certificate},
		ClientAuth:   tls.RequireAndVerifyClientCert, ClientCAs: ca.Pool,
		MaxVersion: tls.VersionTLS12, // so that a refused client certificate fails the dial
	}
	node.StartTLS()
	defer node.Close()

	own := ca.Issue(t)
	b := Default().Backend
	b.ConnectTimeout = 0
	b.AddressMap = []string{"localhost=" + node.Listener.Addr().String()}
	b.TLS = BackendTLS{Enabled: true, CAFile: ca.File, CertFile: own.CertFile, KeyFile: own.KeyFile, ServerName: "cluster.test"}
	dialer, err := b.Dialer()
	if err != nil {
		t.Fatal(err)
	}
	conn, err := dialer.Dial(t.Context(), "localhost:0")
	if err != nil {
		t.Fatal(err)
	}
	equal(t, conn.Close(), nil)

	b.TLS.CAFile = own.KeyFile
	_, err = b.Dialer()
	failsWith(t, err, "holds no PEM certificate")
}
