package proxy

import (
	"context"
	"time"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/internal/textfile"
)

const passwordPoll = time.Second

// passwordFile is a setting whose file is followed.
type passwordFile struct {
	setting string
	in      func(*config.Config) (path string, password *string)
	failing bool
}

// followPasswordFiles puts changed passwords in force without a reload, since
// the tokens of hosted clusters last only minutes.
func (s *Server) followPasswordFiles(ctx context.Context) {
	files := []*passwordFile{
		{setting: "backend.password_file", in: func(c *config.Config) (string, *string) { return c.Backend.PasswordFile, &c.Backend.Password }},
		{setting: "auth.password_file", in: func(c *config.Config) (string, *string) { return c.Auth.PasswordFile, &c.Auth.Password }},
	}
	for poll := time.Tick(passwordPoll); ; {
		select {
		case <-ctx.Done():
			return
		case <-poll:
		}
		for _, file := range files {
			s.reread(file)
		}
	}
}

func (s *Server) reread(file *passwordFile) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	next := *s.settings.Load()
	path, password := file.in(&next)
	if path == "" {
		return
	}
	secret, err := textfile.ReadSecret(path)
	switch {
	case err != nil && !file.failing:
		s.log.Error("keeping the old password", "setting", file.setting, "error", err)
	case err == nil && secret != *password:
		*password = secret
		s.applySettings(next)
		s.log.Info("took up a changed password", "setting", file.setting)
	}
	file.failing = err != nil
}
