// Package dial opens connections to cluster nodes.
package dial

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"github.com/slotway/slotway/internal/certs"
)

// Options configure a Dialer.
type Options struct {
	Timeout    time.Duration // for lookup, connection and handshake together; 0 means none
	AddressMap []string      // see ParseAddressMap
	TLS        *TLSOptions   // nil means plain TCP
}

// TLSOptions say how nodes are verified, and what is shown to them.
type TLSOptions struct {
	CAFile             string // empty means the system's authorities
	CertFile, KeyFile  string // for mutual TLS
	ServerName         string // empty means the host passed to Dial, before mapping
	InsecureSkipVerify bool
}

// Dialer connects to nodes. It is safe for concurrent use.
type Dialer struct {
	options   Options
	addresses AddressMap
	certs     *certs.Store // nil without TLS
}

// New checks the address map and reads the TLS files.
func New(options Options) (*Dialer, error) {
	addresses, err := ParseAddressMap(options.AddressMap)
	if err != nil {
		return nil, fmt.Errorf("address map: %w", err)
	}
	d := &Dialer{options: options, addresses: addresses}
	if t := options.TLS; t != nil {
		d.certs, err = certs.Open(certs.Files{Cert: t.CertFile, Key: t.KeyFile, CA: t.CAFile})
		if err != nil {
			return nil, fmt.Errorf("TLS: %w", err)
		}
	}
	return d, nil
}

// OnReloadError has report called when a TLS file changes into something unusable.
func (d *Dialer) OnReloadError(report func(error)) {
	if d.certs != nil {
		d.certs.OnReloadError(report)
	}
}

// Dial connects to the node that announces addr, a host:port, resolving its
// name afresh. The result is a *net.TCPConn with keep-alive on or, with TLS, a
// *tls.Conn that has finished its handshake.
func (d *Dialer) Dial(ctx context.Context, addr string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	// The zero KeepAlive of a net.Dialer turns keep-alive on.
	tcp := &net.Dialer{Timeout: d.options.Timeout}
	target := d.addresses.reachable(host, port)
	if d.certs == nil {
		return tcp.DialContext(ctx, "tcp", target)
	}

	secure := tls.Dialer{NetDialer: tcp, Config: d.certs.ClientConfig()}
	secure.Config.InsecureSkipVerify = d.options.TLS.InsecureSkipVerify
	secure.Config.ServerName = d.options.TLS.ServerName
	if secure.Config.ServerName == "" {
		secure.Config.ServerName = host
	}
	conn, err := secure.DialContext(ctx, "tcp", target)
	if err != nil {
		return nil, fmt.Errorf("TLS to %s: %w", target, err)
	}
	return conn, nil
}
