package proxy

import (
	"fmt"
	"time"

	"github.com/slotway/slotway/internal/build"
	"github.com/slotway/slotway/internal/resp"
)

func init() { handlers["info"] = handler{now: (*session).info} }

func (s *session) info([][]byte) resp.Reply {
	return s.protocol.Verbatim(fmt.Sprintf(
		"# Server\r\nredis_version:%s\r\nredis_mode:standalone\r\nslotway_version:%s\r\nuptime_in_seconds:%d\r\n\r\n"+
			"# Replication\r\nrole:master\r\nconnected_slaves:0\r\n\r\n# Cluster\r\ncluster_enabled:0\r\n",
		s.worker.router.Cluster().Server.RedisVersion, build.Version(), time.Since(s.worker.server.started)/time.Second))
}
