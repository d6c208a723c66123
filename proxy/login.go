package proxy

import (
	"cmp"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// loginState is whether a client may run commands without AUTH.
type loginState uint8

const (
	loginUnasked    loginState = iota
	loginUnanswered            // no node could say whether a login is needed
	loginRequired
	loggedIn
)

func (s *session) setLogin(state loginState) {
	if s.login == loggedIn {
		s.unauthenticatedSince = s.worker.loop.Now()
	}
	s.login, s.limits.Unauthenticated = state, state == loginRequired
}

func (s *session) takeDefaultUser(answer router.DefaultUser) {
	switch answer {
	case router.DefaultUserOpen:
		s.setLogin(loggedIn)
	case router.DefaultUserLocked:
		s.setLogin(loginRequired)
	case router.DefaultUserUnknown:
		s.setLogin(loginUnanswered)
	}
}

// askWhetherToLogIn comes before a client's first request is even framed,
// since the answer sets the limits on its size.
func (s *session) askWhetherToLogIn() {
	s.check(func(j *router.Job) resp.Reply {
		if s.usesProxyAuth() {
			s.startProxyAuth(j)
		} else {
			s.takeDefaultUser(j.AskDefaultUser())
		}
		return nil
	})
}

// needsCluster is false for what an unauthenticated client may do before the cluster is reached.
func needsCluster(spec *command.Spec) bool {
	return spec == nil || spec.Name != "ping" && spec.Name != "echo" && spec.Name != "quit"
}

func (s *session) awaitCluster() {
	s.check(func(j *router.Job) resp.Reply {
		if s.usesProxyAuth() {
			failed := j.AwaitCluster()
			s.startProxyAuth(j)
			return failed
		}
		answer, failed := j.AwaitDefaultUser()
		s.takeDefaultUser(answer)
		return failed
	})
}

func (s *session) auth(j *router.Job, args [][]byte) resp.Reply {
	if len(args) > 3 {
		return resp.SyntaxError
	}
	return s.logIn(j, args[1:]...)
}

// logIn takes a password, or a user and a password. A failure changes nothing.
func (s *session) logIn(j *router.Job, credentials ...[]byte) resp.Reply {
	if s.usesProxyAuth() {
		return s.logInToProxy(j, credentials)
	}
	reply := j.TryLogin(credentials...)
	if reply.IsError() {
		return reply
	}
	user := "default"
	if len(credentials) == 2 {
		user = string(credentials[0])
	}
	j.SetIdentity(s.pipeline.Identity().LoggedIn(user, j.LinkPassword(user, string(credentials[len(credentials)-1]))))
	s.setLogin(loggedIn)
	return reply
}

func (s *session) hello(j *router.Job, args [][]byte) resp.Reply {
	protocol := s.protocol
	if len(args) > 1 {
		version, ok := resp.ParseInt(args[1])
		if !ok {
			return resp.Error("ERR Protocol version is not an integer or out of range")
		}
		if version != 2 && version != 3 {
			return resp.Error("NOPROTO unsupported protocol version")
		}
		protocol = resp.Protocol(version)
		if failed := s.helloOptions(j, args[2:]); failed != nil {
			return failed
		}
	}
	if s.login != loggedIn {
		return s.helloRefusal()
	}
	identity := s.pipeline.Identity()
	if s.pubSub != nil && protocol != s.protocol {
		s.pubSub.flushDeferred() // the messages are framed in the old protocol
	}
	identity.Protocol, s.protocol = protocol, protocol
	j.SetIdentity(identity)

	server := s.helloServer(j)
	fields := []resp.Reply{
		resp.Bulk("server"), resp.Bulk(server.name),
		resp.Bulk("version"), resp.Bulk(server.version),
		resp.Bulk("proto"), resp.Int(int64(protocol)),
		resp.Bulk("id"), resp.Int(s.id),
		resp.Bulk("mode"), resp.Bulk("standalone"),
		resp.Bulk("role"), resp.Bulk("master"),
		resp.Bulk("modules"), moduleList(protocol, s.worker.router.Cluster().Server.Modules),
	}
	if server.zone != "" {
		fields = append(fields, resp.Bulk("availability_zone"), resp.Bulk(server.zone))
	}
	return protocol.Map(fields...)
}

// helloServer is what HELLO says of the server.
type helloServer struct{ name, version, zone string }

// helloServer follows the settings by which Valkey names itself and its zone.
func (s *session) helloServer(j *router.Job) helloServer {
	server := s.worker.router.Cluster().Server
	own := helloServer{name: server.Name, version: server.Version}
	if !server.Release.Valkey {
		return own
	}
	hello := j.Greeting()
	switch string(hello.Field("server").Text()) {
	case "redis":
		own.name, own.version = "redis", server.RedisVersion
	case "valkey":
		own.name, own.version = "valkey", server.Release.Version()
	}
	own.zone = cmp.Or(s.worker.settings.Zone, string(hello.Field("availability_zone").Text()))
	return own
}

func (s *session) helloRefusal() resp.Reply {
	hello := "HELLO"
	if s.worker.release().NamesProtocolInNoAuth() {
		hello = "HELLO <proto>"
	}
	return resp.Errorf("NOAUTH HELLO must be called with the client already authenticated, otherwise the "+
		"%s AUTH <user> <pass> option can be used to authenticate the client and "+
		"select the RESP protocol version at the same time", hello)
}

// moduleList puts topology.Server.Modules in a client's protocol.
func moduleList(protocol resp.Protocol, encoded string) resp.Reply {
	var modules []resp.Reply
	for module, rest := resp.Cut([]byte(encoded)); len(module) > 0; module, rest = resp.Cut(rest) {
		modules = append(modules, protocol.Map(module.Elements()...))
	}
	return resp.Array(modules...)
}

// helloOptions applies AUTH and SETNAME, in that order and only if all are well formed.
func (s *session) helloOptions(j *router.Job, options [][]byte) (failed resp.Reply) {
	var credentials, name [][]byte
	for len(options) > 0 {
		switch {
		case resp.Is(options[0], "AUTH") && len(options) >= 3:
			credentials, options = options[1:3], options[3:]
		case resp.Is(options[0], "SETNAME") && len(options) >= 2:
			if name, options = options[1:2], options[2:]; !isLabel(name[0]) {
				return badClientName
			}
		default:
			option, _, _ := strings.Cut(string(options[0]), "\x00")
			return resp.Errorf("ERR Syntax error in HELLO option '%s'", option)
		}
	}
	if credentials != nil {
		if reply := s.logIn(j, credentials...); reply.IsError() {
			return reply
		}
	}
	if name != nil && s.login == loggedIn {
		s.labels.name = string(name[0])
	}
	return nil
}
