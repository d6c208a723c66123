package proxy

import (
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/meter"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/proxy/internal/clientlist"
	"github.com/slotway/slotway/topology"
)

// stopwatch times one forwarded command. The zero value times none.
type stopwatch struct {
	counters *meter.Command
	started  time.Duration
}

func (w *worker) startMeasuring() {
	w.meter = w.router.Meter()
	w.sampler.Tick(w.loop.Now())
	w.loop.Every(meter.SampleTick, func() { w.sampler.Tick(w.loop.Now()) })
}

// count notes a request as it is dispatched; spec is nil for an unknown command.
func (s *session) count(spec *command.Spec, args [][]byte) {
	w := s.worker
	if spec == nil {
		w.meter.Unknown.Received++
		s.unanswered = nil
		return
	}
	s.unanswered = w.meter.Command(spec.ID)
	s.unanswered.Received++
	if w.sampler.Due() {
		s.sample(spec, args)
	}
}

func (s *session) sample(spec *command.Spec, args [][]byte) {
	w := s.worker
	if !w.settings.Observe.HotKeys {
		w.sampler.Skip()
		return
	}
	var room [16]int
	keys := room[:0]
	if s.login == loggedIn && spec.Accepts(len(args)) {
		keys = spec.Keys(args, keys)
	}
	w.sampler.Sample(args, keys, topology.Slot)
}

// startTiming hands the timing of the current command to its place in the queue.
func (p *pendingReply) startTiming() {
	s := p.session
	p.timing = stopwatch{s.unanswered, s.lastActive}
	s.unanswered = nil
}

// stopTiming measures a forwarded command, whose reply has come.
func (p *pendingReply) stopTiming(reply resp.Reply) {
	if counters := p.timing.counters; counters != nil {
		w := p.session.worker
		counters.Latency.Observe(w.loop.Now() - p.timing.started)
		if reply.IsError() {
			w.meter.Failed(counters, reply)
		}
	}
}

// measureReply measures a command that was not forwarded.
func (s *session) measureReply(reply resp.Reply) {
	w, counters := s.worker, s.unanswered
	if s.unanswered = nil; counters == nil {
		counters = &w.meter.Unknown
	} else if !waitsOnPurpose(s.lastCommand) {
		counters.Latency.Observe(w.loop.Now() - s.lastActive)
	}
	if reply.IsError() {
		w.meter.Failed(counters, reply)
	}
}

// waitsOnPurpose reports a command whose time, unless it is forwarded, says
// nothing of the cluster's speed.
func waitsOnPurpose(spec *command.Spec) bool {
	return spec.Shape == command.Blocking || spec.Name == "wait" || spec.Name == "waitaof"
}

// Slow implements router.SlowReceiver.
func (p *pendingReply) Slow(frame []byte, elsewhere int, node string) {
	var args [][]byte
	for arg, rest := resp.Cut(resp.Reply(frame).Children()); len(arg) > 0; arg, rest = resp.Cut(rest) {
		args = append(args, arg.Text())
	}
	if spec := p.session.worker.router.Commands().Lookup(args); spec != nil {
		p.session.logSlow(p.timing.started, meter.Abridge(spec.Name, args, elsewhere), node)
	}
}

// Slow implements router.SlowReceiver.
func (m *mutedReply) Slow(frame []byte, elsewhere int, node string) {
	(*pendingReply)(m).Slow(frame, elsewhere, node)
}

// logIfSlow is called as the job of the current command ends.
func (s *session) logIfSlow(args [][]byte) {
	spec := s.lastCommand
	if s.worker.router.IsSlow(s.worker.loop.Now()-s.lastActive) && !waitsOnPurpose(spec) {
		s.logSlow(s.lastActive, meter.Abridge(spec.Name, args, 0), "")
	}
}

func (s *session) logSlow(started time.Duration, args []string, node string) {
	w := s.worker
	took := w.loop.Now() - started
	w.meter.SlowLimiter.Record(w.loop.Now(), took)
	client, _ := clientlist.Addresses(s.remote, s.local)
	w.server.slowLog.Add(meter.SlowEntry{At: time.Now(), Took: took, Args: args, Client: client, ClientName: s.labels.name, Node: node})
}
