package proxy

import (
	"errors"
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

var errBacklog = errors.New("it has more unread messages than limits.subscriber_backlog")

// pubSubState exists once a client has published, subscribed or run MONITOR.
type pubSubState struct {
	*router.PubSub
	session *session
	// Messages wait in deferred until the job has replied: see deferMessages.
	deferring bool
	deferred  []byte
}

func pubSubHandler(name string) handler {
	return handler{job: func(s *session, j *router.Job, args [][]byte) resp.Reply {
		state := s.usePubSub()
		state.deferring = state.deferring || !endsSubscriptions(name)
		return state.Run(j, name, args)
	}}
}

func changesSubscriptions(name string) bool { return strings.HasSuffix(name, "subscribe") }

func endsSubscriptions(name string) bool { return strings.HasSuffix(name, "unsubscribe") }

// deferMessages is called as a command's job starts. The messages that the command
// causes or subscribes to follow its reply; those before an unsubscription precede it.
func (s *session) deferMessages(spec *command.Spec) {
	if s.pubSub != nil && !endsSubscriptions(spec.Name) {
		s.pubSub.deferring = true
	}
}

func publishes(spec *command.Spec) bool { return spec.Name == "publish" || spec.Name == "spublish" }

func (s *session) usePubSub() *pubSubState {
	if s.pubSub == nil {
		s.pubSub = &pubSubState{session: s}
		s.pubSub.PubSub = s.pipeline.NewPubSub(s.pubSub)
		if s.closed {
			s.pubSub.Close()
		}
	}
	return s.pubSub
}

// dropPubSub ends all subscriptions, and MONITOR.
func (s *session) dropPubSub() {
	if s.pubSub != nil {
		s.pubSub.Close()
		s.pubSub = nil
	}
}

// forwardPublish pipelines a PUBLISH or SPUBLISH, unless it has to be a barrier.
func (s *session) forwardPublish(spec *command.Spec, request *resp.Request, to router.Receiver) bool {
	return publishes(spec) && s.usePubSub().Forward(request, to)
}

// subscriptionCounts gives CLIENT LIST's sub, psub and ssub.
func (s *session) subscriptionCounts() (channels, patterns, shardChannels int) {
	if s.pubSub == nil {
		return 0, 0, 0
	}
	return s.pubSub.Counts()
}

func (s *session) isMonitor() bool { return s.pubSub != nil && s.pubSub.Monitoring() }

func (s *session) isSubscriber() bool {
	channels, patterns, shardChannels := s.subscriptionCounts()
	return channels+patterns+shardChannels > 0
}

// inSubscribedMode reports a RESP2 subscriber, whose replies must look like messages.
func (s *session) inSubscribedMode() bool { return s.isSubscriber() && s.protocol == resp.RESP2 }

// forbiddenToListener returns the error for what a subscriber or monitor may not run.
func (s *session) forbiddenToListener(spec *command.Spec, args [][]byte) resp.Reply {
	name := spec.Name
	if s.inSubscribedMode() && !changesSubscriptions(name) && name != "ping" && name != "quit" && name != "reset" {
		return resp.Errorf("ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET "+
			"are allowed in this context", name)
	}
	if s.isMonitor() && (spec.Write || publishes(spec) || spec.ReadOnly && len(spec.Keys(args, nil)) > 0) {
		return resp.Error("ERR Replica can't interact with the keyspace")
	}
	return nil
}

// Hear implements router.Listener.
func (p *pubSubState) Hear(frame resp.Reply) { p.session.push(frame) }

// Deafened implements router.Listener. A client that is closed knows that it
// may have missed messages; one left open would wait for ever.
func (p *pubSubState) Deafened(cause error) { p.session.closeListener(cause) }

// flushDeferred sends the messages that waited for a job's reply.
func (p *pubSubState) flushDeferred() {
	deferred := p.deferred
	if p.deferring, p.deferred = false, nil; deferred != nil {
		p.session.push(deferred)
	}
}

// push sends a frame that answers no request, behind the replies still owed. It
// closes a client that has too much unread.
func (s *session) push(frame resp.Reply) {
	defer s.recoverPanic()
	backlog := s.conn.Buffered() + s.replies.bytes + len(frame)
	deferring := s.pubSub != nil && s.pubSub.deferring
	if deferring {
		backlog += len(s.pubSub.deferred)
	}
	switch {
	case s.closing:
	case int64(backlog) > int64(s.worker.settings.Limits.SubscriberBacklog):
		s.closeListener(errBacklog)
	case deferring:
		s.pubSub.deferred = append(s.pubSub.deferred, frame...)
	default:
		s.send(frame)
	}
}

func (s *session) closeListener(cause error) {
	s.worker.server.log.Warn("closing a subscriber", "error", cause)
	s.close()
}
