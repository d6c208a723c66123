package proxy

import (
	"crypto/sha1"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/build"
	"github.com/slotway/slotway/internal/infotext"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// ownSection is a section of INFO that describes the proxy, and so needs no node.
type ownSection struct {
	name   string
	fields func(*session, *router.Job) []infotext.Field
}

// ownSections is in the order of a server's reply.
var ownSections = []ownSection{
	{"Server", (*session).serverInfo},
	{"Clients", (*session).clientsInfo},
	{"Replication", (*session).replicationInfo},
	{"Cluster", func(*session, *router.Job) []infotext.Field { return []infotext.Field{number("cluster_enabled", 0)} }},
}

func (s *session) info(j *router.Job, args [][]byte) resp.Reply {
	if failed := j.AwaitCluster(); failed != nil {
		return failed
	}
	report, complete := ownHeadings(args[1:])
	if !complete {
		reply := s.fanOut(j, args)
		if reply.IsError() {
			return reply
		}
		report = infotext.Parse(string(reply.Text()))
	}
	for i, section := range report {
		if own := slices.IndexFunc(ownSections, func(own ownSection) bool { return own.name == section.Name }); own >= 0 {
			report[i].Fields = ownSections[own].fields(s, j)
		}
		if section.Name == "Cluster Info" { // Valkey's, which is empty without a cluster
			report[i].Fields = nil
		}
		for k, field := range section.Fields {
			if field.Name == "total_connections_received" {
				section.Fields[k] = number(field.Name, s.worker.server.lastClientID.Load())
			}
		}
	}
	return s.protocol.Verbatim(report.String())
}

// ownHeadings lists the proxy's own sections among those asked for, and reports whether that is all.
func ownHeadings(asked [][]byte) (report infotext.Report, complete bool) {
	others := slices.Clone(asked)
	for _, own := range ownSections {
		before := len(others)
		others = slices.DeleteFunc(others, func(name []byte) bool { return strings.EqualFold(string(name), own.name) })
		if len(others) < before {
			report = append(report, infotext.Section{Name: own.name})
		}
	}
	return report, len(asked) > 0 && len(others) == 0
}

func text(name, value string) infotext.Field { return infotext.Field{Name: name, Value: value} }

func number[N int | int64](name string, value N) infotext.Field {
	return text(name, strconv.FormatInt(int64(value), 10))
}

// runID tells this run of the proxy from any other.
func (s *Server) runID() string {
	return fmt.Sprintf("%x", sha1.Sum(fmt.Append(nil, os.Getpid(), s.started.UnixNano(), s.Addrs())))
}

func (s *session) serverInfo(j *router.Job) []infotext.Field {
	server, software := s.worker.server, s.worker.router.Cluster().Server
	_, port := server.tcpEndpoint()
	uptime := time.Since(server.started)
	fields := []infotext.Field{text("redis_version", software.RedisVersion)}
	if software.Release.Valkey {
		fields = append(fields,
			text("server_name", "valkey"), text("valkey_version", software.Release.Version()), text("server_mode", "standalone"))
	}
	if zone := s.helloServer(j).zone; zone != "" {
		fields = append(fields, text("availability_zone", zone))
	}
	return append(fields,
		text("redis_mode", "standalone"),
		text("slotway_version", build.Version()),
		text("os", runtime.GOOS+" "+runtime.GOARCH),
		number("arch_bits", strconv.IntSize),
		number("process_id", os.Getpid()),
		text("run_id", server.runID()),
		number("tcp_port", port),
		number("server_time_usec", time.Now().UnixMicro()),
		number("uptime_in_seconds", int64(uptime/time.Second)),
		number("uptime_in_days", int64(uptime/(24*time.Hour))),
	)
}

func (s *session) clientsInfo(j *router.Job) []infotext.Field {
	var connected, subscribers, tracking, largestOutput int
	s.visitAll(j, func(peer *session) {
		connected++
		if peer.isSubscriber() {
			subscribers++
		}
		if peer.tracking() != nil {
			tracking++
		}
		largestOutput = max(largestOutput, peer.conn.Buffered())
	})
	return []infotext.Field{
		number("connected_clients", connected),
		number("cluster_connections", 0),
		number("maxclients", s.worker.settings.Limits.Clients),
		number("client_recent_max_output_buffer", largestOutput),
		number("blocked_clients", s.worker.server.blockedClients.Load()),
		number("tracking_clients", tracking),
		number("pubsub_clients", subscribers),
	}
}

func (s *session) replicationInfo(*router.Job) []infotext.Field {
	return []infotext.Field{
		text("role", "master"),
		number("connected_slaves", 0),
		text("master_failover_state", "no-failover"),
		text("master_replid", s.worker.server.runID()),
		number("master_repl_offset", 0),
		number("repl_backlog_active", 0),
	}
}
