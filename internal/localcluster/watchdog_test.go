package localcluster

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const parentVariable = "LOCALCLUSTER_TEST_PARENT"

func TestMain(m *testing.M) {
	if os.Getenv(parentVariable) == "" {
		os.Exit(m.Run())
	}
	if err := actAsParent(); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// actAsParent keeps a frozen server until it is killed or its input ends.
func actAsParent() error {
	server, err := StartStandalone(context.Background(), Options{})
	if err != nil {
		return err
	}
	defer server.Close()
	if err := server.Freeze(); err != nil {
		return err
	}
	fmt.Printf("%s %q\n", server.Addr(), server.site.dir)
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

func TestNothingOutlivesAKilledParent(t *testing.T) {
	t.Parallel()
	parent := exec.Command(os.Args[0])
	parent.Env = append(os.Environ(), parentVariable+"=1")
	parent.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	stdin, err := parent.StdinPipe()
	require.NoError(t, err)
	defer stdin.Close()
	stdout, err := parent.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, parent.Start())

	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	var addr, dir string
	_, err = fmt.Sscanf(line, "%s %q", &addr, &dir)
	require.NoError(t, err, line)
	require.DirExists(t, dir)
	conn, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	defer conn.Close()

	// The whole group, as a shell or a CI runner would.
	require.NoError(t, syscall.Kill(-parent.Process.Pid, syscall.SIGKILL))
	require.Error(t, parent.Wait())

	require.NoError(t, conn.SetReadDeadline(time.Now().Add(patience)))
	_, err = conn.Read(make([]byte, 1))
	require.Error(t, err)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded, "the server still has its socket")
	require.NoError(t, poll(t.Context(), func() error {
		if _, err := os.Stat(dir); err == nil {
			return fmt.Errorf("%s still exists", dir)
		}
		return nil
	}))
}
