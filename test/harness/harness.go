// Package harness drives slotway from outside: real servers behind it, a raw
// client in front, and one standalone Redis as the oracle.
//
// A test package hands its TestMain over, and can then compare or script:
//
//	func TestMain(m *testing.M) { harness.Main(m) }
//
//	func TestSplitMGETKeepsKeyOrder(t *testing.T) {
//		harness.SameAsOneRedis(t, "MSET a 1 b 2", "MGET b missing a b")
//	}
//
//	func TestReadFollowsItsSlot(t *testing.T) {
//		t.Parallel()
//		cluster := harness.NewCluster(t, localcluster.Options{})
//		client := cluster.Proxy(t).Dial(t)
//		client.Expect("SET {b}k 1", "+OK\r\n")
//		cluster.Move(t, "{b}k", 1)
//		client.Expect("GET {b}k", "$1\r\n1\r\n")
//	}
//
// Shared, Oracle and SameAsOneRedis use the same servers throughout a package
// and flush them, so tests that call them must not call t.Parallel, and must
// undo whatever a flush does not. A test that breaks or reshapes servers takes
// its own from NewCluster, which costs three seconds of waiting, and should be
// parallel. In a new cluster {b} is on shard 0, {c} on 1 and {a} on 2.
//
// Whatever is started with a t ends with that test, and failures fail it.
package harness

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because the machine may be busy: only
// a failing test spends it.
const Patience = 30 * time.Second

var atExit struct {
	sync.Mutex
	cleanups []func() error
}

// Main runs a package's tests, ends what they shared, and exits.
func Main(m *testing.M) {
	code := m.Run()
	atExit.Lock()
	for _, cleanup := range atExit.cleanups {
		if err := cleanup(); err != nil {
			fmt.Fprintln(os.Stderr, "harness:", err)
			code = 1
		}
	}
	os.Exit(code)
}

func onExit(cleanup func() error) {
	atExit.Lock()
	defer atExit.Unlock()
	atExit.cleanups = append(atExit.cleanups, cleanup)
}

// Eventually waits until condition holds. what completes "waiting for …".
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !condition(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// EachProtocol runs test as a subtest for RESP2 and for RESP3. Pass protocol
// to Client.Hello.
func EachProtocol(t *testing.T, test func(t *testing.T, protocol int)) {
	t.Helper()
	for _, protocol := range []int{2, 3} {
		t.Run(fmt.Sprint("RESP", protocol), func(t *testing.T) { test(t, protocol) })
	}
}

// transcript collects output from any goroutine.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

// newTranscript returns a transcript that is shown if the test fails.
func newTranscript(t testing.TB, title string) *transcript {
	s := new(transcript)
	t.Cleanup(func() {
		if text := s.String(); t.Failed() && text != "" {
			t.Logf("%s:\n%s", title, text)
		}
	})
	return s
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}
