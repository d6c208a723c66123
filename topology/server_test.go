package topology

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/release"
)

func TestServerIsReloadedOnlyWhenItChanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		f.replies["m1 hello 2"] = helloReply("redis", "6.2.16")
		w := f.watch(t, Options{})
		for loads, hello := range []string{
			helloReply("redis", "7.0.15"),
			helloReply("redis", "7.2.6"),
			helloReply("redis", "7.2.6", []any{"name", "search"}),
		} {
			f.locked(func() { f.replies["hello 2"] = hello })
			time.Sleep(10*defaultInterval + time.Second)
			if got := f.count("command"); got != loads+1 {
				t.Fatalf("COMMAND was asked %d times, want %d", got, loads+1)
			}
		}
		if got := w.Status().Map.Server; got.Version != "7.2.6" || got.Databases != 1 {
			t.Errorf("server = %+v", got)
		}
	})
}

func TestARefusalThatMayPassIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFake(evenLayout(3))
		f.replies["command"] = "-BUSY Redis is busy running a script\r\n"
		w := f.watch(t, Options{})
		if w.Status().Map.Server.Commands != command.Builtin() {
			t.Error("the built-in table does not stand in")
		}
		f.locked(func() { f.replies["command"] = "*1\r\n*6\r\n" + bulk("get") + ":2\r\n*0\r\n:1\r\n:1\r\n:1\r\n" })
		time.Sleep(defaultInterval + time.Second)
		if w.Status().Map.Server.Commands == command.Builtin() {
			t.Error("the cluster's table was not loaded")
		}
	})
}

func TestValkeyDatabasesAreCounted(t *testing.T) {
	selectable := make(map[string]string)
	for db := range 5 {
		selectable[fmt.Sprint("select ", db)] = "+OK\r\n"
	}
	for _, replies := range []map[string]string{
		selectable,
		{"config get cluster-databases": "*2\r\n" + bulk("cluster-databases") + bulk("5")},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := newFake(evenLayout(3))
			f.replies = replies
			f.replies["hello 2"] = helloReply("valkey", "9.0.1")
			got := f.watch(t, Options{}).Status().Map.Server
			if want := (Server{"valkey", "9.0.1", "7.2.4", release.Of("valkey", "9.0.1"), 5, got.Commands, ""}); got != want {
				t.Errorf("server = %+v, want %+v", got, want)
			}
		})
	}
}
