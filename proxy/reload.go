package proxy

import (
	"slices"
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
	if err := s.trust(next.ProxyProtocol.Trusted); err != nil {
		return err
	}
	s.applySettings(next)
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

// applySettings must be called with s.reloading locked.
func (s *Server) applySettings(next config.Config) {
	old := s.settings.Swap(&next)
	for _, w := range s.workers {
		w.loop.Call(func() {
			if w.settings = next; old.Backend.Password != next.Backend.Password {
				w.router.Pool().RenewOwnLinks()
			}
		})
	}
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
	running.Observe = wanted.Observe
	running.Log.Level = wanted.Log.Level

	// The password is never dropped: what is to guard the proxy in its place,
	// such as TLS or a loopback address, is not in force yet.
	if running.Auth.Mode == wanted.Auth.Mode && wanted.Auth.Password != "" {
		running.Auth.Password, running.Auth.PasswordFile = wanted.Auth.Password, wanted.Auth.PasswordFile
	}
	// With other seeds or TLS settings, the login may not be meant for these
	// connections. In proxy mode, connected clients keep the user.
	now, then := &running.Backend, &wanted.Backend
	if running.Auth.Mode == wanted.Auth.Mode && slices.Equal(running.Seeds, wanted.Seeds) && now.TLS == then.TLS &&
		(running.Auth.Mode == config.AuthPassthrough || now.Username == then.Username) {
		now.Username, now.Password, now.PasswordFile = then.Username, then.Password, then.PasswordFile
	}
	return running
}

// backendLogin is the proxy's own login, for its next connection.
func (s *Server) backendLogin() (username, password string) {
	backend := &s.settings.Load().Backend
	return backend.Username, backend.Password
}
