package observe

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/test/harness"
)

// browser is one tab of a headless Chromium, driven over its DevTools pipe.
type browser struct {
	t        *testing.T
	requests *os.File
	answers  *os.File
	reader   *bufio.Reader
	lastID   int
	session  string
	// complaints are the page's exceptions, and what the browser has logged of it.
	complaints []string
}

// devtoolsResult has the fields of all the results that are used here.
type devtoolsResult struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value string }
	ExceptionDetails    json.RawMessage
}

func chromium(t *testing.T) string {
	t.Helper()
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	require.FailNow(t, "Chromium is not on the PATH; make test installs it")
	return ""
}

func startBrowser(t *testing.T) *browser {
	t.Helper()
	// Chromium's helpers may write here a moment after it has ended, which would fail t.TempDir.
	profile, err := os.MkdirTemp("", "slotway-chromium")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(profile) })
	cmd := exec.Command(chromium(t), "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-dev-shm-usage",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--hide-scrollbars", "--disable-lcd-text", "--remote-debugging-pipe", "--user-data-dir="+profile)
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // it does not start as root otherwise
	}
	itsInput, requests, err := os.Pipe()
	require.NoError(t, err)
	answers, itsOutput, err := os.Pipe()
	require.NoError(t, err)
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{itsInput, itsOutput}, &syscall.SysProcAttr{Setpgid: true}
	require.NoError(t, cmd.Start())
	_, _ = itsInput.Close(), itsOutput.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_, _, _ = cmd.Wait(), requests.Close(), answers.Close()
	})

	b := &browser{t: t, requests: requests, answers: answers, reader: bufio.NewReader(answers)}
	tab := b.call("Target.createTarget", `{"url":"about:blank"}`).TargetID
	b.session = b.call("Target.attachToTarget", `{"flatten":true,"targetId":"`+tab+`"}`).SessionID
	b.call("Log.enable", `{}`)
	b.call("Runtime.enable", `{}`)
	b.call("Emulation.setDeviceMetricsOverride", `{"width":1100,"height":1106,"deviceScaleFactor":1,"mobile":false}`)
	return b
}

func (b *browser) call(method, params string) devtoolsResult {
	b.t.Helper()
	b.lastID++
	_, err := fmt.Fprintf(b.requests, `{"id":%d,"sessionId":%q,"method":%q,"params":%s}`+"\x00", b.lastID, b.session, method, params)
	require.NoError(b.t, err)
	require.NoError(b.t, b.answers.SetReadDeadline(time.Now().Add(4*harness.Patience)))
	for {
		raw, err := b.reader.ReadBytes(0)
		require.NoError(b.t, err, "waiting for Chromium's answer to %s", method)
		var message struct {
			ID            int
			Method        string
			Params, Error json.RawMessage
			Result        devtoolsResult
		}
		require.NoError(b.t, json.Unmarshal(raw[:len(raw)-1], &message))
		switch {
		case message.ID == b.lastID:
			require.Empty(b.t, string(message.Error)+string(message.Result.ExceptionDetails), params)
			return message.Result
		case message.Method == "Log.entryAdded" || message.Method == "Runtime.exceptionThrown":
			b.complaints = append(b.complaints, string(message.Params))
		}
	}
}

func (b *browser) open(proxy *harness.Proxy) {
	b.t.Helper()
	b.call("Page.navigate", `{"url":"http://`+proxy.AdminAddr().String()+`/"}`)
	b.await("#state", "ready")
}

// eval gives a JavaScript expression's value as text.
func (b *browser) eval(expression string) string {
	b.t.Helper()
	return b.call("Runtime.evaluate", `{"expression":`+strconv.Quote("String("+expression+")")+`}`).Result.Value
}

func (b *browser) text(selector string) string {
	b.t.Helper()
	return b.eval(`document.querySelector("` + selector + `")?.innerText`)
}

// await waits until an element's text matches a JavaScript pattern.
func (b *browser) await(selector, pattern string) {
	b.t.Helper()
	harness.Eventually(b.t, selector+" shows "+pattern, func() bool {
		return b.eval(`/`+pattern+`/.test(document.querySelector("`+selector+`")?.innerText)`) == "true"
	})
}
