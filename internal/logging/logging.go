// Package logging builds the proxy's logger: hclog, with one line per entry
// whatever the values contain, and with repeated warnings and errors folded.
package logging

import (
	"io"
	"log"
	"strings"

	"github.com/hashicorp/go-hclog"
)

// Logger is an hclog.Logger. SetLevel on it, or on any logger derived from it,
// takes effect on all of them at once.
type Logger struct {
	hclog.Logger
	json    bool
	repeats *folder
}

// New returns a logger that writes to out. The level and the format ("text" or
// "json") are those of a validated configuration.
func New(out io.Writer, level, format string) *Logger {
	json := format == "json"
	return &Logger{
		Logger:  hclog.New(&hclog.LoggerOptions{Output: out, Level: hclog.LevelFromString(level), JSONFormat: json}),
		json:    json,
		repeats: &folder{runs: map[kind]*run{}},
	}
}

// Flush writes the counts of repeats that are still pending. Call it before exiting.
func (l *Logger) Flush() { l.repeats.flush() }

// Log writes an entry, unless it is a warning or an error that repeats a recent one.
func (l *Logger) Log(level hclog.Level, msg string, args ...any) {
	if level < l.GetLevel() {
		return
	}
	e := entry{l.Logger, level, l.safeText(msg), l.safeArgs(args)}
	if level < hclog.Warn || !l.repeats.absorb(e) {
		e.write()
	}
}

// Trace calls Log at its level.
func (l *Logger) Trace(msg string, args ...any) { l.Log(hclog.Trace, msg, args...) }

// Debug calls Log at its level.
func (l *Logger) Debug(msg string, args ...any) { l.Log(hclog.Debug, msg, args...) }

// Info calls Log at its level.
func (l *Logger) Info(msg string, args ...any) { l.Log(hclog.Info, msg, args...) }

// Warn calls Log at its level.
func (l *Logger) Warn(msg string, args ...any) { l.Log(hclog.Warn, msg, args...) }

// Error calls Log at its level.
func (l *Logger) Error(msg string, args ...any) { l.Log(hclog.Error, msg, args...) }

// With returns a logger that adds args to every entry.
func (l *Logger) With(args ...any) hclog.Logger { return l.derive(l.Logger.With(l.safeArgs(args)...)) }

// Named returns a logger with name appended to its own.
func (l *Logger) Named(name string) hclog.Logger { return l.derive(l.Logger.Named(l.safeText(name))) }

// ResetNamed returns a logger with name in place of its own.
func (l *Logger) ResetNamed(name string) hclog.Logger {
	return l.derive(l.Logger.ResetNamed(l.safeText(name)))
}

func (l *Logger) derive(inner hclog.Logger) *Logger { return &Logger{inner, l.json, l.repeats} }

// StandardLogger returns a standard logger over StandardWriter.
func (l *Logger) StandardLogger(options *hclog.StandardLoggerOptions) *log.Logger {
	return log.New(l.StandardWriter(options), "", 0)
}

// StandardWriter logs each write at options.ForceLevel, or else as information.
// It never infers a level from the text, which may come from any client.
func (l *Logger) StandardWriter(options *hclog.StandardLoggerOptions) io.Writer {
	if options == nil || options.ForceLevel == hclog.NoLevel {
		return levelWriter{l, hclog.Info}
	}
	return levelWriter{l, options.ForceLevel}
}

type levelWriter struct {
	log   *Logger
	level hclog.Level
}

func (w levelWriter) Write(line []byte) (int, error) {
	w.log.Log(w.level, strings.TrimSpace(string(line)))
	return len(line), nil
}
