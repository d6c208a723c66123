//go:build apps

package apps

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

const (
	jobs    = 200
	workers = 2
	// patience is longer than the harness's: RQ forks an interpreter per job.
	patience = 5 * time.Minute
)

// run is one application's processes, before a proxy of their own.
type run struct {
	proxy      *harness.Proxy
	dir        string
	ledgerPath string
	variables  map[string]string
	workers    []*harness.Process
	client     *harness.Process
}

// runApp returns when the client has ended, or at the first CROSSSLOT.
func runApp(t *testing.T, app app, mode config.CrossSlot) *run {
	proxy := harness.Shared(t).Proxy(t, func(cfg *config.Config) {
		cfg.CrossSlot, cfg.Timeout = mode, config.Default().Timeout
	})
	r := &run{proxy: proxy, dir: filepath.Join("testdata", app.dir), ledgerPath: filepath.Join(t.TempDir(), "ledger")}
	r.variables = map[string]string{
		"REDIS_ADDRESS": proxy.Addr(), "REDIS_URL": "redis://" + proxy.Addr(),
		"JOBS": strconv.Itoa(jobs), "LEDGER": r.ledgerPath,
		"PYTHONDONTWRITEBYTECODE": "1", "PYTHONUNBUFFERED": "1",
	}
	ready := regexp.MustCompile(app.ready)
	var sites []string
	for i := range workers {
		r.variables["WORKER"] = strconv.Itoa(i)
		r.workers = append(r.workers, r.start(t, app.worker))
	}
	for _, worker := range r.workers {
		if !r.await(t, "a worker to start", func() bool { return worker.Exited() || ready.MatchString(worker.Output()) }) {
			return r
		}
		sites = append(sites, worker.Await(t, app.ready)[1:]...)
	}
	r.variables["SITES"] = strings.Join(sites, " ")
	r.client = r.start(t, app.client)
	r.await(t, "the client to finish", r.client.Exited)
	return r
}

func (r *run) start(t *testing.T, line string) *harness.Process {
	args := strings.Fields(line)
	for i, arg := range args {
		args[i] = os.Expand(arg, func(name string) string { return r.variables[name] })
	}
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env = r.dir, os.Environ()
	for name, value := range r.variables {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	// Workers fork, so a test that ends early must end their children too.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	process := harness.Start(t, cmd)
	t.Cleanup(func() {
		if !process.Exited() {
			_ = syscall.Kill(-process.PID(), syscall.SIGKILL)
		}
	})
	return process
}

// await reports whether condition came to hold before any refusal.
func (r *run) await(t *testing.T, what string, condition func() bool) bool {
	require.Eventually(t, func() bool { return condition() || r.refusal() != "" }, patience, 100*time.Millisecond, "waiting for "+what)
	return r.refusal() == ""
}

// stopWorkers lets each framework run its own shutdown, which talks to Redis.
func (r *run) stopWorkers(t *testing.T) {
	for _, worker := range r.workers {
		require.False(t, worker.Exited(), "a worker died")
		worker.Signal(t, os.Interrupt)
	}
	for _, worker := range r.workers {
		require.Zero(t, worker.Wait(t), "a worker's exit code")
	}
}

func (r *run) output() string {
	var all strings.Builder
	for _, worker := range r.workers {
		all.WriteString(worker.Output())
	}
	if r.client != nil {
		all.WriteString(r.client.Output())
	}
	return all.String()
}

var refusalLine = regexp.MustCompile(`.*CROSSSLOT.*`)

func (r *run) refusal() string { return refusalLine.FindString(r.output()) }

// errorReplies lists the proxy's counts of errors, which a framework may have
// swallowed, as lines of its metrics.
func (r *run) errorReplies(t *testing.T) string {
	// One sure error shows that the metric is still called this.
	r.proxy.Dial(t).ExpectError("NOSUCHCOMMAND", "ERR")
	_, metrics := r.proxy.Get(t, "/metrics")
	require.Contains(t, metrics, "slotway_command_errors_total")
	return strings.Join(regexp.MustCompile(`(?m)^slotway_command_errors_total.* [1-9].*`).FindAllString(metrics, -1), "\n")
}

func (r *run) ledger(t *testing.T) []string {
	content, err := os.ReadFile(r.ledgerPath)
	require.NoError(t, err)
	return strings.Fields(string(content))
}

func everyJob() []string {
	numbers := make([]string, jobs)
	for i := range numbers {
		numbers[i] = strconv.Itoa(i)
	}
	return numbers
}
