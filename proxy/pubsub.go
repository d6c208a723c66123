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
	// Messages wait in held until the job has replied: see holdMessages.
	holding bool
	held    []byte
}

func pubSubHandler(name string) handler {
	return handler{job: func(s *session, j *router.Job, args [][]byte) resp.Reply {
		state := s.usePubSub()
		state.holding = state.holding || !endsSubscriptions(name)
		return state.Run(j, name, args)
	}}
}

func changesSubscriptions(name string) bool { return strings.HasSuffix(name, "subscribe") }

func endsSubscriptions(name string) bool { return strings.HasSuffix(name, "unsubscribe") }

// holdMessages is called as a command's job starts. The messages that the command
// causes or subscribes to follow its reply; those before an unsubscription precede it.
func (s *session) holdMessages(spec *command.Spec) {
	if s.pubSub != nil && !endsSubscriptions(spec.Name) {
		s.pubSub.holding = true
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

// release sends the messages that waited for a job's reply.
func (p *pubSubState) release() {
	held := p.held
	if p.holding, p.held = false, nil; held != nil {
		p.session.push(held)
	}
}

// push sends a frame that answers no request, behind the replies still owed. It
// closes a client that has too much unread.
func (s *session) push(frame resp.Reply) {
	defer s.contain()
	backlog := s.conn.Buffered() + s.replies.bytes + len(frame)
	holding := s.pubSub != nil && s.pubSub.holding
	if holding {
		backlog += len(s.pubSub.held)
	}
	switch {
	case s.closing:
	case int64(backlog) > int64(s.worker.settings.Limits.SubscriberBacklog):
		s.closeListener(errBacklog)
	case holding:
		s.pubSub.held = append(s.pubSub.held, frame...)
	default:
		s.send(frame)
	}
}

func (s *session) closeListener(cause error) {
	s.worker.server.log.Warn("closing a subscriber", "error", cause)
	s.close()
}
