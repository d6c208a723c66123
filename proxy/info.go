package proxy

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/build"
	"github.com/slotway/slotway/internal/resp"
)

func init() { handlers["info"] = handler{now: (*session).info} }

func (s *session) info(args [][]byte) resp.Reply {
	sections := []struct{ name, fields string }{
		{"Server", fmt.Sprintf("redis_version:%s\r\nredis_mode:standalone\r\nslotway_version:%s\r\nuptime_in_seconds:%d\r\n",
			s.worker.router.Cluster().Server.RedisVersion, build.Version(), time.Since(s.worker.server.started)/time.Second)},
		{"Persistence", "loading:0\r\n"},
		{"Replication", "role:master\r\nconnected_slaves:0\r\n"},
		{"Cluster", "cluster_enabled:0\r\n"},
	}
	asked := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(arg []byte) bool { return strings.EqualFold(string(arg), name) })
	}
	all := len(args) == 1 || asked("default") || asked("all") || asked("everything")
	var texts []string
	for _, section := range sections {
		if all || asked(section.name) {
			texts = append(texts, "# "+section.name+"\r\n"+section.fields)
		}
	}
	return s.protocol.Verbatim(strings.Join(texts, "\r\n"))
}
