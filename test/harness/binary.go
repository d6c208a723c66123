package harness

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

var sharedBinary = sync.OnceValues(func() (string, error) {
	dir, err := os.MkdirTemp("", "slotway-binary-")
	if err != nil {
		return "", err
	}
	onExit(func() error { return os.RemoveAll(dir) })
	path := filepath.Join(dir, "slotway")
	out, err := exec.Command("go", "build", "-o", path, "github.com/slotway/slotway/cmd/slotway").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("build slotway: %w\n%s", err, out)
	}
	return path, nil
})

// Command prepares a run of the real binary, which is built once per package.
// Its environment is the test's, without SLOTWAY_ variables.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	path, err := sharedBinary()
	require.NoError(t, err)
	cmd := exec.Command(path, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SLOTWAY_") })
	return cmd
}

// Run runs the binary to its end.
func Run(t testing.TB, args ...string) (output string, exitCode int) {
	t.Helper()
	p := Start(t, Command(t, args...))
	exitCode = p.Wait(t)
	return p.Output(), exitCode
}

// Process is a running program.
type Process struct {
	Stdin  io.WriteCloser
	cmd    *exec.Cmd
	output *transcript
	exited chan struct{}
}

// Start runs a command until the end of the test, which kills it.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, output: newTranscript(t, "output of "+cmd.String()), exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = p.output, p.output
	var err error
	p.Stdin, err = cmd.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // Process.Wait reports the exit code
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only if it has exited
		<-p.exited
	})
	return p
}

// PID is the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Output is all that the process has written so far, to stdout and stderr.
func (p *Process) Output() string { return p.output.String() }

// Await waits for output that matches a regular expression, and returns the
// match followed by its groups.
func (p *Process) Await(t testing.TB, pattern string) (match []string) {
	t.Helper()
	re := regexp.MustCompile(pattern)
	Eventually(t, "output matching "+pattern, func() bool {
		exited := p.Exited()
		match = re.FindStringSubmatch(p.Output())
		return match != nil || exited
	})
	require.NotNil(t, match, "the process exited without printing %s", pattern)
	return match
}

// Signal sends a signal to the process.
func (p *Process) Signal(t testing.TB, sig os.Signal) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(sig))
}

// Wait waits for the process to end and returns its exit code, -1 if a signal
// ended it.
func (p *Process) Wait(t testing.TB) int {
	t.Helper()
	Eventually(t, "the process to exit", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}
