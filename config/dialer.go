package config

import (
	"fmt"

	"github.com/slotway/slotway/internal/dial"
)

// Dialer returns a dialer that reaches nodes as b describes. It fails if the
// address map is malformed or a TLS file is unusable.
func (b Backend) Dialer() (*dial.Dialer, error) {
	options := dial.Options{Timeout: b.ConnectTimeout, AddressMap: b.AddressMap}
	if b.TLS.Enabled {
		options.TLS = &dial.TLSOptions{
			CAFile:             b.TLS.CAFile,
			CertFile:           b.TLS.CertFile,
			KeyFile:            b.TLS.KeyFile,
			ServerName:         b.TLS.ServerName,
			InsecureSkipVerify: b.TLS.InsecureSkipVerify,
		}
	}
	dialer, err := dial.New(options)
	if err != nil {
		return nil, fmt.Errorf("backend: %w", err)
	}
	return dialer, nil
}
