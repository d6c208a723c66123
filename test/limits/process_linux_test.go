package limits

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

const (
	// settledMemory is what a proxy must come back to after any burst.
	settledMemory = 64 * mb
	// Hundreds of megabytes take long on a busy machine.
	transferPatience = 4 * harness.Patience
)

// process is the real binary, which has no race detector to swell it.
type process struct {
	*harness.Process
	addr string
}

func serveCommand(t *testing.T, cluster *harness.Cluster) *exec.Cmd {
	return harness.Command(t, "serve", "--seeds", strings.Join(cluster.Seeds(), ","), "--listen", "127.0.0.1:0",
		"--admin", "off", "--workers", "1", "--timeout", transferPatience.String())
}

func start(t *testing.T, cmd *exec.Cmd) process {
	p := process{Process: harness.Start(t, cmd)}
	p.addr = p.Await(t, `listen=\D*(127\.0\.0\.1:\d+)`)[1]
	return p
}

func serve(t *testing.T, cluster *harness.Cluster) process { return start(t, serveCommand(t, cluster)) }

func (p process) dial(t *testing.T) *harness.Client { return harness.Dial(t, p.addr) }

func (p process) read(t *testing.T, file string) string {
	content, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.PID(), file))
	require.NoError(t, err)
	return string(content)
}

func (p process) memory(t *testing.T, field string) int {
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindStringSubmatch(p.read(t, "status"))
	require.NotNil(t, match, field)
	size, err := strconv.Atoi(match[1])
	require.NoError(t, err)
	return size * kb
}

func (p process) resident(t *testing.T) int { return p.memory(t, "VmRSS") }
func (p process) peak(t *testing.T) int     { return p.memory(t, "VmHWM") }

// cpu is the time used so far, which other work on the machine disturbs less than the clock's.
func (p process) cpu(t *testing.T) (used time.Duration) {
	const userField, tick = 11, 10 * time.Millisecond
	_, stat, _ := strings.Cut(p.read(t, "stat"), ") ")
	for _, field := range strings.Fields(stat)[userField : userField+2] {
		ticks, err := strconv.Atoi(field)
		require.NoError(t, err)
		used += time.Duration(ticks) * tick
	}
	return used
}

// settle requires that the peak was within limit, and that the memory comes back.
func (p process) settle(t *testing.T, limit int) {
	t.Helper()
	cpu, ended := p.cpu(t), time.Now()
	require.Less(t, p.peak(t)/mb, limit/mb, "peak resident megabytes")
	harness.Eventually(t, "the memory to come back", func() bool { return p.resident(t) < settledMemory })
	t.Logf("CPU %v, peak %d MB, %d MB after %v", cpu, p.peak(t)/mb, p.resident(t)/mb, time.Since(ended).Round(100*time.Millisecond))
}
