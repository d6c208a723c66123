package config

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzSettingsFileIsRefusedOrValid(f *testing.F) {
	f.Add([]byte("seeds: [a:1, 'redis://u:p@[::1]:2']\ntimeout: 1.5s\nlimits:\n  client_buffer: 4mb\n  clients: 10\n"))
	f.Add([]byte("\xff\xfes\x00:\x00"))
	f.Add([]byte("seeds: &a [b:1]\nlisten: *a\nbackend: {address_map: ['a=b:1']}\n---\n"))
	path := filepath.Join(f.TempDir(), "slotway.yaml")
	f.Fuzz(func(t *testing.T, content []byte) {
		if bytes.Contains(bytes.ReplaceAll(content, []byte{0}, nil), []byte("file")) {
			return // it would read whatever path the fuzzer made up
		}
		require.NoError(t, os.WriteFile(path, content, 0o600))
		if cfg, err := Load(Sources{File: path}); err == nil {
			require.NoError(t, cfg.Validate())
		}
	})
}

func FuzzSizesAndSeeds(f *testing.F) {
	for _, text := range []string{"512mb", "9223372036854775807gb", "-1", "rediss://u:p%40@h:1/0", "[::1]:6379", "host"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if size, err := parseSize(text); err == nil {
			back, err := parseSize(size.String())
			require.NoError(t, err)
			require.Equal(t, size, back)
		}
		if address, _, err := parseSeed(text); err == nil {
			again, _, err := parseSeed(address)
			require.NoError(t, err)
			require.Equal(t, address, again)
		}
	})
}
