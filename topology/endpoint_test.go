package topology

import (
	"net"
	"testing"
)

var redirects = map[string]Redirect{
	"-MOVED 3999 10.0.0.2:6381\r\n":  {Slot: 3999, Addr: "10.0.0.2:6381"},
	"-ASK 0 cache.example:1\r\n":     {Ask: true, Addr: "cache.example:1"},
	"-MOVED 16383 ::1:7000\r\n":      {Slot: 16383, Addr: "[::1]:7000"},
	"-MOVED 1 [fe80::1]:7000\r\n":    {Slot: 1, Addr: "[fe80::1]:7000"},
	"-MOVED 1 :7000\r\n":             {Slot: 1, Addr: "[fd00::9]:7000"},
	"-ASK 1 ?:7000\r\n":              {Ask: true, Slot: 1},
	"-MOVED 1 :0\r\n":                {Slot: 1},
	"-MOVED 1 10.0.0.2:0\r\n":        {Slot: 1},
	"-MOVED 1 10.0.0.2:65536\r\n":    {Slot: 1},
	"-MOVED 1 two\x00words:7000\r\n": {Slot: 1},
}

func TestParseRedirect(t *testing.T) {
	for reply, want := range redirects {
		if got, ok := ParseRedirect([]byte(reply), "[fd00::9]:6379"); !ok || got != want {
			t.Errorf("%q = %+v, %v; want %+v", reply, got, ok, want)
		}
	}
	for _, reply := range []string{
		"", "+MOVED 1 a:1\r\n", "-MOVED\r\n", "-MOVED 1\r\n", "-MOVED 1 a\r\n", "-MOVED 16384 a:1\r\n",
		"-MOVED -1 a:1\r\n", "-ASKING 1 a:1\r\n", "-ASK 1 a:1 script: f00, on @user_script:1.\r\n",
	} {
		if got, ok := ParseRedirect([]byte(reply), "a:1"); ok {
			t.Errorf("%q = %+v, want no redirect", reply, got)
		}
	}
}

func FuzzParseRedirect(f *testing.F) {
	for reply := range redirects {
		f.Add([]byte(reply), "10.0.0.1:6379")
	}
	f.Fuzz(func(t *testing.T, reply []byte, from string) {
		got, _ := ParseRedirect(reply, from)
		if got.Slot < 0 || got.Slot >= Slots {
			t.Errorf("slot %d", got.Slot)
		}
		wantDialable(t, got.Addr)
	})
}

func wantDialable(t *testing.T, addr string) {
	t.Helper()
	if host, port, err := net.SplitHostPort(addr); addr != "" && (err != nil || host == "" || host == unknownHost || port == "0") {
		t.Errorf("%q cannot be dialled", addr)
	}
}
