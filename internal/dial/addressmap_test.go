package dial

import (
	"net"
	"strings"
	"testing"
)

func TestAddressMap(t *testing.T) {
	addresses, err := ParseAddressMap([]string{"a=x", "a:1 = y:2", "B:01=z", "[0:0::1]=w:9", "c=::2", "a=x"})
	if err != nil {
		t.Fatal(err)
	}
	for announced, want := range map[string]string{
		"a:1": "y:2", "A:3": "x:3", "b:1": "z:1", "b:2": "b:2", "[::1]:5": "w:9", "c:4": "[::2]:4",
	} {
		host, port, _ := net.SplitHostPort(announced)
		if got := addresses.reachable(host, port); got != want {
			t.Errorf("%s maps to %s, want %s", announced, got, want)
		}
	}
}

func TestFaultyAddressMap(t *testing.T) {
	for _, entry := range []string{"b", "b=", "=b", "b=c=d", "b:x=c", "b=c:70000", "b=redis://c", "A=other"} {
		if _, err := New(Options{AddressMap: []string{"a=x", entry}}); err == nil || !strings.Contains(err.Error(), "entry 2") {
			t.Errorf("%q: got error %v", entry, err)
		}
	}
}
