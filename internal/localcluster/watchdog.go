package localcluster

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
)

// watchdogScript waits for its input to end, kills process group $1 and removes
// folder $2, if one is named. A dying server may still add a file, hence the
// second try.
const watchdogScript = `trap '' HUP INT TERM
read -r _
kill -s KILL -- "-$1" 2>/dev/null
[ -z "$2" ] || rm -rf -- "$2" || { sleep 1; rm -rf -- "$2"; }`

// watchdog ends the servers when this process ends, however it does. It is a
// shell reading a pipe that only this process can write to.
type watchdog struct {
	pipe   *os.File
	anchor *exec.Cmd // leads the servers' process group, which so exists while no server runs
	shell  *exec.Cmd
}

func startWatchdog(tempDir string) (*watchdog, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer r.Close()
	// Groups of their own keep both clear of signals sent to ours, such as Ctrl-C.
	start := func(args ...string) (*exec.Cmd, error) {
		cmd := exec.Command("/bin/sh", append([]string{"-c"}, args...)...)
		cmd.Stdin = r
		cmd.Env = []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH")}
		cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		return cmd, cmd.Start()
	}
	dog := &watchdog{pipe: w}
	if dog.anchor, err = start("read -r _"); err != nil {
		return nil, errors.Join(fmt.Errorf("start the watchdog: %w", err), w.Close())
	}
	if dog.shell, err = start(watchdogScript, "watchdog", strconv.Itoa(dog.anchor.Process.Pid), tempDir); err != nil {
		_ = w.Close()
		_ = dog.anchor.Wait()
		return nil, fmt.Errorf("start the watchdog: %w", err)
	}
	return dog, nil
}

// watch puts a command that has yet to start under the watchdog.
func (w *watchdog) watch(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: w.anchor.Process.Pid}
}

// trigger has the watchdog clean up now, and waits for it.
func (w *watchdog) trigger() error {
	err := errors.Join(w.pipe.Close(), w.shell.Wait())
	_ = w.anchor.Wait() // last, so that the group's id cannot be reused before the kill
	return err
}
