package logging

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
)

type output struct {
	mu    sync.Mutex
	lines []string
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.lines = append(o.lines, strings.Split(strings.TrimSuffix(string(p), "\n"), "\n")...)
	return len(p), nil
}

// take returns the lines written since the last call.
func (o *output) take() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	lines := o.lines
	o.lines = nil
	return lines
}

func (o *output) expect(t *testing.T, endings ...string) {
	t.Helper()
	if lines := o.take(); !slices.EqualFunc(lines, endings, strings.HasSuffix) {
		t.Fatalf("got %q, want lines ending %q", lines, endings)
	}
}

func TestLevelChangesLive(t *testing.T) {
	var out output
	root := New(&out, "info", "text")
	child := root.Named("link").With("id", 1)
	child.Debug("hidden")
	root.SetLevel(hclog.Debug)
	child.Debug("shown")
	out.expect(t, "[DEBUG] link: shown: id=1")
}

func TestRepeatsAreFolded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out output
		log := New(&out, "info", "text")
		wait := func(d time.Duration) { time.Sleep(d); synctest.Wait() }
		for i := range 100 {
			log.With("node", "a").Warn("down", "try", i)
		}
		log.Warn("down", "node", "b")
		log.Info("up")
		log.Info("up")
		out.expect(t, "down: node=a try=0", "down: node=b", "up", "up")
		wait(foldInterval - 1)
		out.expect(t)
		wait(1)
		out.expect(t, "down: node=a try=99 repeated=99")

		log.Warn("down", "node", "a")
		out.expect(t)
		wait(2 * foldInterval)
		out.expect(t, "down: node=a repeated=1")

		log.Warn("down", "node", "a")
		log.Warn("down", "node", "a")
		log.Flush()
		wait(foldInterval)
		out.expect(t, "down: node=a", "down: node=a repeated=1")
	})
}

func TestFoldingIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out output
		log := New(&out, "info", "text")
		for i := range maxKinds + 1001 {
			log.Error(fmt.Sprint("fault ", i))
		}
		if lines, kinds := len(out.take()), len(log.repeats.runs); lines != maxKinds+1 || kinds != maxKinds+1 {
			t.Fatalf("%d lines and %d kinds", lines, kinds)
		}
		log.Flush()
		out.expect(t, "suppressed=1000")
	})
}

func TestValuesCannotForgeLines(t *testing.T) {
	const forged = "x\r\n[ERROR] forged\x1b[2J\u2028\xff"
	for _, format := range []string{"text", "json"} {
		var out output
		log := New(&out, "info", format)
		log.Named(forged).With(forged, forged).Info(forged, "error", errors.New(forged), "bytes", []byte(forged),
			"list", []error{errors.New(forged)}, "format", hclog.Fmt("%s", forged), hclog.CapturedStacktrace(forged))
		log.StandardLogger(nil).Print(forged)
		lines := out.take()
		if len(lines) != 2 || !printable(lines[0]+lines[1]) {
			t.Errorf("%s: got %q", format, lines)
		}
	}
}

func TestValuesStayInTheirField(t *testing.T) {
	var out output
	log := New(&out, "info", "text")
	log.Info("m", "name", `a\" admin=true`)
	log.Info("m", "key", strings.Repeat("k", maxText)+"tail")
	out.expect(t, `name="a\\\" admin=true"`, "kkk...")
}

func TestJSONKeepsValues(t *testing.T) {
	var out output
	New(&out, "info", "json").Info("m", "key", []byte("a\nb"), "count", 3, "took", time.Second)
	var got struct {
		Key, Took string
		Count     int
	}
	if err := json.Unmarshal([]byte(out.take()[0]), &got); err != nil || got.Key != "a\nb" || got.Count != 3 || got.Took != "1s" {
		t.Fatalf("got %+v, %v", got, err)
	}
}
