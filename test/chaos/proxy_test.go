package chaos

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/proxy"
	"github.com/slotway/slotway/test/harness"
)

// Each proxy is a copy of the test binary, so that it can be killed and its
// resources counted apart from the test's, and so that -race covers it.
const proxyVariable = "CHAOS_PROXY"

// patientTimeout is a time-out that neither a failover nor a busy machine trips.
const patientTimeout = harness.Patience * 2 / 3

const restPoll = 300 * time.Millisecond

type proxySettings struct {
	Seeds     []string
	Transport config.Transport
	ReadFrom  config.ReadFrom
	Timeout   time.Duration
}

// usage is what a proxy's process holds after a collection.
type usage struct{ Goroutines, Descriptors, HeapKB int }

func (u usage) String() string {
	return fmt.Sprintf("%d goroutines, %d descriptors, %d KB of heap", u.Goroutines, u.Descriptors, u.HeapKB)
}

// serveAsProxy serves until its input ends, and answers each line with its usage.
func serveAsProxy(order string) error {
	var settings proxySettings
	if err := json.Unmarshal([]byte(order), &settings); err != nil {
		return err
	}
	cfg := config.Default()
	cfg.Seeds, cfg.Transport, cfg.Timeout = settings.Seeds, settings.Transport, settings.Timeout
	cfg.Listen, cfg.Admin, cfg.Workers, cfg.ReadFrom = []string{"127.0.0.1:0"}, "127.0.0.1:0", 2, settings.ReadFrom
	server, err := proxy.New(cfg, hclog.New(&hclog.LoggerOptions{Level: hclog.Error}))
	if err != nil {
		return err
	}
	defer server.Close()
	ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
	defer cancel()
	if err := server.WaitReady(ctx); err != nil {
		return err
	}
	fmt.Printf("serving on %s\n", server.Addrs()[0])
	for questions := bufio.NewScanner(os.Stdin); questions.Scan(); {
		descriptors, err := os.ReadDir("/dev/fd")
		if err != nil {
			return err
		}
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		fmt.Printf("usage %s: %d %d %d\n", questions.Text(), runtime.NumGoroutine(), len(descriptors), memory.HeapAlloc>>10)
	}
	return nil
}

// proxyProcess is one proxy, through its restarts. Only addr may be read from
// other goroutines.
type proxyProcess struct {
	t         *testing.T
	settings  proxySettings
	process   *harness.Process
	addr      atomic.Pointer[string]
	questions int
}

func startProxy(t *testing.T, seeds []string, transport config.Transport, readFrom config.ReadFrom) *proxyProcess {
	p := &proxyProcess{t: t, settings: proxySettings{Seeds: seeds, Transport: transport, ReadFrom: readFrom}}
	p.start(patientTimeout)
	return p
}

func (p *proxyProcess) start(timeout time.Duration) {
	p.settings.Timeout = timeout
	order, err := json.Marshal(p.settings)
	require.NoError(p.t, err)
	self, err := os.Executable()
	require.NoError(p.t, err)
	cmd := exec.Command(self)
	cmd.Env = append(os.Environ(), proxyVariable+"="+string(order))
	p.process = harness.Start(p.t, cmd)
	p.addr.Store(&p.process.Await(p.t, `serving on (\S+)\n`)[1])
}

// restart kills the proxy, and starts another on a new port.
func (p *proxyProcess) restart(timeout time.Duration) {
	p.addr.Store(nil)
	p.process.Signal(p.t, os.Kill)
	p.process.Wait(p.t)
	p.checkOutput()
	p.start(timeout)
}

func (p *proxyProcess) checkOutput() {
	assert.NotRegexp(p.t, `DATA RACE|panic|fatal error`, p.process.Output())
}

func (p *proxyProcess) usage() (u usage) {
	p.questions++
	_, err := fmt.Fprintln(p.process.Stdin, p.questions)
	require.NoError(p.t, err)
	answer := p.process.Await(p.t, fmt.Sprintf(`usage %d: (.*)\n`, p.questions))[1]
	_, err = fmt.Sscan(answer, &u.Goroutines, &u.Descriptors, &u.HeapKB)
	require.NoError(p.t, err)
	return u
}

// settledUsage waits for a new proxy to finish opening its own connections.
func (p *proxyProcess) settledUsage() (u usage) {
	harness.Eventually(p.t, "a new proxy to settle", func() bool {
		earlier := p.usage()
		time.Sleep(restPoll)
		u = p.usage()
		return u.Goroutines == earlier.Goroutines && u.Descriptors == earlier.Descriptors
	})
	return u
}

// awaitRest waits until a proxy without clients holds what it held before it had
// any. It may keep a connection to each node, on which it asks for the map, and
// the tables that it builds on first use.
func (p *proxyProcess) awaitRest(before usage) (after usage) {
	const tablesKB = 2 << 10
	for deadline := time.Now().Add(harness.Patience); ; time.Sleep(restPoll) {
		after = p.usage()
		if after.Goroutines <= before.Goroutines && after.Descriptors <= before.Descriptors+len(p.settings.Seeds) &&
			after.HeapKB <= before.HeapKB+tablesKB {
			return after
		}
		if time.Now().After(deadline) {
			p.t.Errorf("a proxy that began with %s still holds %s", before, after)
			return after
		}
	}
}
