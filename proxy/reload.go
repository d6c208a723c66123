package proxy

import (
	"fmt"
	"strings"

	"github.com/hashicorp/go-hclog"

	"github.com/slotway/slotway/config"
)

// Reload puts in force those of cfg's settings that can change while the proxy
// runs, and logs the names of those that changed and of those that need a
// restart. After an error, nothing has changed.
func (s *Server) Reload(cfg config.Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	old := s.settings.Load()
	next := withLiveSettings(*old, cfg)
	// A password may be gone from a listener that is yet to move to loopback.
	if err := next.Validate(); err != nil {
		return fmt.Errorf("these settings need a restart: beside those that stay in force until then, %w", err)
	}
	if err := s.trust(next.ProxyProtocol.Trusted); err != nil {
		return err
	}
	s.settings.Store(&next)
	for _, w := range s.workers {
		w.loop.Call(func() { w.settings = next })
	}
	s.setLeaseLimit(next.Limits.Leases)
	if next.Log.Level != old.Log.Level {
		s.log.SetLevel(hclog.LevelFromString(next.Log.Level))
	}

	if cluster := s.watcher.Status().Map; cluster != nil {
		reportUnknownDenials(s.log, next.Commands.Deny, cluster.Server.Commands)
	}
	if pending := next.Diff(cfg); len(pending) > 0 {
		s.log.Warn("some changed settings need a restart", "settings", strings.Join(pending, ","))
	}
	s.log.Info("reloaded the settings", "changed", strings.Join(old.Diff(next), ","))
	return nil
}

// withLiveSettings returns running with what it can take from wanted. A setting
// belongs here only if it is read anew at each use.
func withLiveSettings(running, wanted config.Config) config.Config {
	running.ReadFrom = wanted.ReadFrom
	running.CrossSlot = wanted.CrossSlot
	running.Timeout = wanted.Timeout
	running.Zone = wanted.Zone
	running.Commands = wanted.Commands
	running.Limits = wanted.Limits
	running.ProxyProtocol = wanted.ProxyProtocol
	running.Drain = wanted.Drain
	running.Observe.HotKeys = wanted.Observe.HotKeys
	running.Observe.SlowThreshold = wanted.Observe.SlowThreshold
	running.Log.Level = wanted.Log.Level
	// A password means something else in another mode.
	if running.Auth.Mode == wanted.Auth.Mode {
		running.Auth = wanted.Auth
		// In the other mode, connected clients go on using the backend user's login.
		if running.Auth.Mode == config.AuthPassthrough {
			backend := &running.Backend
			backend.Username, backend.Password, backend.PasswordFile = wanted.Backend.Username, wanted.Backend.Password, wanted.Backend.PasswordFile
		}
	}
	return running
}

// backendLogin is the login for discovery's next connection.
func (s *Server) backendLogin() (username, password string) {
	backend := &s.settings.Load().Backend
	return backend.Username, backend.Password
}
