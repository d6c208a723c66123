package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/slotway/slotway/internal/resp"
)

// process is a proxy that runs for one turn.
type process struct {
	cmd    *exec.Cmd
	output bytes.Buffer
	endpoint
}

func startProxy(ctx context.Context, p peer) (*process, error) {
	addrs, err := freeAddresses(2)
	if err != nil {
		return nil, err
	}
	line, err := p.start(addrs[0], addrs[1])
	if err != nil {
		return nil, err
	}
	proc := &process{
		endpoint: endpoint{addr: addrs[0], caFile: p.caFile},
		cmd:      exec.CommandContext(ctx, "taskset", append([]string{"-c", cmp.Or(p.cpus, "0")}, line...)...),
	}
	proc.cmd.Env = append(os.Environ(), p.env...)
	proc.cmd.Stdout, proc.cmd.Stderr = &proc.output, &proc.output
	if err := proc.cmd.Start(); err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(20 * time.Millisecond) {
		if err = expect(proc.endpoint, []*resp.Request{resp.Command("GET", "absent")}, resp.RESP2.Null()); err == nil {
			return proc, nil
		}
		if time.Now().After(deadline) {
			proc.stop()
			return nil, fmt.Errorf("it does not serve: %w\n%s", err, &proc.output)
		}
	}
}

func (p *process) stop() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

func freeAddresses(count int) ([]string, error) {
	var addrs []string
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addrs = append(addrs, listener.Addr().String())
	}
	return addrs, nil
}

// cpuTime is the user and system time of all the process's threads.
func (p *process) cpuTime() (time.Duration, error) {
	const schedulerClock = 2 // how Linux names the clock of a process id
	var now unix.Timespec
	err := unix.ClockGettime(int32(^p.cmd.Process.Pid<<3|schedulerClock), &now)
	return time.Duration(now.Nano()), err
}

// megabytes reads a field of /proc: VmRSS for now, VmHWM for the peak.
func (p *process) megabytes(field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid))
	match := regexp.MustCompile(field + `:\s*(\d+) kB`).FindSubmatch(status)
	if match == nil {
		return 0, errors.Join(fmt.Errorf("no %s in /proc", field), err)
	}
	kilobytes, err := strconv.ParseFloat(string(match[1]), 64)
	return kilobytes / 1024, err
}
