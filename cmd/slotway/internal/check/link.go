package check

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"strings"
	"time"

	"github.com/slotway/slotway/config"
)

// diagnoseLink explains why no reply came. TLS mismatches look like hangs and
// resets, so it tries the address both ways, sending no credentials.
func (c checker) diagnoseLink(ctx context.Context, addr string, from origin, err error) problem {
	if invalid, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return certificateProblem(invalid)
	}
	configured := c.settings.Backend.TLS
	plainErr := c.greet(ctx, addr, config.BackendTLS{})
	if dial, ok := errors.AsType[*net.OpError](plainErr); ok && dial.Op == "dial" {
		return unreachable(from, dial.Err)
	}
	if plainErr == nil && configured.Enabled {
		return problem{
			"The node does not speak TLS on this port.",
			"Turn backend.tls.enabled off (and use redis:// seeds), or use the node's tls-port.",
		}
	}
	tlsErr := c.greet(ctx, addr, config.BackendTLS{
		Enabled: true, InsecureSkipVerify: true,
		CertFile: configured.CertFile, KeyFile: configured.KeyFile, ServerName: configured.ServerName,
	})
	alert, ok := errors.AsType[*net.OpError](tlsErr)
	rejected := ok && alert.Op == "remote error" || errors.Is(tlsErr, errDroppedAfterHandshake)
	switch {
	case !configured.Enabled && (tlsErr == nil || rejected):
		return problem{
			"The node speaks TLS on this port.",
			"Set backend.tls.enabled, or use rediss:// seeds; with a private authority, set backend.tls.ca_file too.",
		}
	case rejected:
		return problem{
			"The node ended the TLS session, as it does without an acceptable client certificate.",
			"Set backend.tls.cert_file and backend.tls.key_file to a pair signed by the node's tls-ca-cert-file.",
		}
	}
	return problem{
		"The address takes connections but gives no Redis reply: " + rootCause(err) + ".",
		"See that the node is not frozen or overloaded, and that this is its client port, not its cluster bus port.",
	}
}

func unreachable(from origin, err error) problem {
	if from == seed {
		return problem{"The seed is unreachable: " + rootCause(err) + ".", "Correct seeds, or start the node and let this host reach it."}
	}
	return problem{
		"The announced address is unreachable: " + rootCause(err) + ".",
		"If the node runs behind Docker, NAT or a tunnel, add \"announced=reachable\" to backend.address_map; otherwise start it.",
	}
}

func certificateProblem(invalid *tls.CertificateVerificationError) problem {
	if _, ok := errors.AsType[x509.HostnameError](invalid); ok {
		leaf := invalid.UnverifiedCertificates[0]
		names := leaf.DNSNames
		for _, ip := range leaf.IPAddresses {
			names = append(names, ip.String())
		}
		return problem{
			"The node's certificate is for other names: [" + strings.Join(names, ", ") + "].",
			"Set backend.tls.server_name to one of the certificate's subject alternative names.",
		}
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](invalid); ok {
		return problem{"The node's certificate is signed by an unknown authority.", "Set backend.tls.ca_file to that authority's certificate."}
	}
	return problem{"The node's certificate is not valid: " + invalid.Err.Error() + ".", "Renew the certificate, and check this host's clock."}
}

var (
	errNotRedis              = errors.New("not a Redis reply")
	errDroppedAfterHandshake = errors.New("dropped after the TLS handshake")
)

// greet returns nil if addr gives any Redis reply to PING over the transport.
func (c checker) greet(ctx context.Context, addr string, transport config.BackendTLS) error {
	backend := c.settings.Backend
	backend.TLS = transport
	dialer, err := backend.Dialer()
	if err != nil {
		return err
	}
	conn, err := dialer.Dial(ctx, addr)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(backend.ConnectTimeout))
	var first [1]byte
	if _, err = io.WriteString(conn, "*1\r\n$4\r\nPING\r\n"); err == nil {
		_, err = io.ReadFull(conn, first[:])
	}
	// Under TLS 1.3 a client certificate is refused after the handshake, and a
	// reset can overtake the alert that says so.
	if network, ok := errors.AsType[net.Error](err); err != nil && transport.Enabled && (!ok || !network.Timeout()) {
		return errDroppedAfterHandshake
	}
	if err == nil && first[0] != '+' && first[0] != '-' {
		return errNotRedis
	}
	return err
}

// rootCause leaves out the addresses that wrap a network error, so that nodes
// with the same problem are listed together.
func rootCause(err error) string {
	if lookup, ok := errors.AsType[*net.DNSError](err); ok {
		return lookup.Err
	}
	if network, ok := errors.AsType[net.Error](err); ok && network.Timeout() {
		return "timed out"
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err.Error()
}
