// Package certs builds TLS configurations that follow their files, so that
// certificates and authorities can be replaced without a restart.
package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
)

// Files names PEM files. Cert and Key go together; CA has the authorities
// that the peer is verified against.
type Files struct{ Cert, Key, CA string }

// Store keeps the last usable content of some Files. It compares the files'
// bytes at each handshake, which costs little beside the handshake and, unlike
// timestamps or notifications, misses no way of replacing a file. It is safe
// for concurrent use.
type Store struct {
	mu          sync.Mutex
	identity    watched[tls.Certificate]
	authorities watched[x509.CertPool]
	report      func(error)
}

// Open reads the files that are named, and fails if one is unusable.
func Open(files Files) (*Store, error) {
	if (files.Cert == "") != (files.Key == "") {
		return nil, errors.New("a certificate file and its key file must be given together")
	}
	s := &Store{report: func(error) {}}
	if files.Cert != "" {
		s.identity = watched[tls.Certificate]{paths: []string{files.Cert, files.Key}, parse: files.parseIdentity}
	}
	if files.CA != "" {
		s.authorities = watched[x509.CertPool]{paths: []string{files.CA}, parse: files.parseAuthorities}
	}
	if err := s.refresh(); err != nil {
		return nil, err
	}
	return s, nil
}

// OnReloadError has report called, once per fault, when a file changes into
// something unusable. The Store keeps what it had.
func (s *Store) OnReloadError(report func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.report = report
}

// ClientConfig returns a new configuration for one outgoing connection. The
// caller sets ServerName. Without Files.CA it trusts the system's authorities.
func (s *Store) ClientConfig() *tls.Config {
	identity, authorities := s.current()
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: authorities}
	if identity != nil {
		// Certificates would withhold one whose issuer the server does not list,
		// and the server would then report a missing certificate, not a wrong one.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return identity, nil
		}
	}
	return config
}

// ServerConfig returns a configuration for the life of a listener. It needs
// Files.Cert. With Files.CA, clients must show a certificate signed by it.
func (s *Store) ServerConfig() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: s.configForClient}
}

func (s *Store) configForClient(*tls.ClientHelloInfo) (*tls.Config, error) {
	identity, authorities := s.current()
	if identity == nil {
		return nil, errors.New("no certificate file is configured")
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{*identity}}
	if authorities != nil {
		config.ClientCAs = authorities
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return config, nil
}

func (s *Store) current() (*tls.Certificate, *x509.CertPool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.refresh(); err != nil {
		s.report(err)
	}
	return s.identity.value, s.authorities.value
}

func (s *Store) refresh() error {
	return errors.Join(s.identity.refresh(), s.authorities.refresh())
}

// watched is a value parsed from files. With no paths it stays nil.
type watched[T any] struct {
	paths    []string
	parse    func(contents [][]byte) (*T, error)
	contents [][]byte // as last read, usable or not
	value    *T
	fault    string // the last read error
}

// refresh updates the value if the files changed. It returns each fault once.
func (w *watched[T]) refresh() error {
	contents := make([][]byte, len(w.paths))
	for i, path := range w.paths {
		content, err := os.ReadFile(path)
		if err != nil {
			if err.Error() == w.fault {
				return nil
			}
			w.fault = err.Error()
			return err
		}
		contents[i] = bytes.TrimPrefix(content, []byte("\ufeff"))
	}
	w.fault = ""
	if slices.EqualFunc(contents, w.contents, bytes.Equal) {
		return nil
	}
	w.contents = contents
	value, err := w.parse(contents)
	if err == nil {
		w.value = value
	}
	return err
}

func (f Files) parseIdentity(contents [][]byte) (*tls.Certificate, error) {
	if _, err := parseCertificates(f.Cert, contents[0]); err != nil {
		return nil, err
	}
	identity, err := tls.X509KeyPair(contents[0], contents[1])
	if err != nil {
		return nil, fmt.Errorf("certificate %s with key %s: %w", f.Cert, f.Key, err)
	}
	return &identity, nil
}

func (f Files) parseAuthorities(contents [][]byte) (*x509.CertPool, error) {
	authorities, err := parseCertificates(f.CA, contents[0])
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	for _, authority := range authorities {
		pool.AddCert(authority)
	}
	return pool, nil
}

// parseCertificates is stricter than the standard library, which takes a
// half-written bundle for a shorter one.
func parseCertificates(path string, content []byte) ([]*x509.Certificate, error) {
	var found []*x509.Certificate
	for block, rest := pem.Decode(content); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		found = append(found, certificate)
	}
	if len(found) < bytes.Count(content, []byte("-----BEGIN CERTIFICATE-----")) {
		return nil, fmt.Errorf("%s: a certificate is cut short or damaged", path)
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return found, nil
}
