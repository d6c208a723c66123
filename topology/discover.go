package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slotway/slotway/internal/control"
)

const (
	askTimeout = 3 * time.Second
	// Another node is asked when one has been silent for twice the usual time,
	// within these bounds.
	minHedge = 50 * time.Millisecond
	maxHedge = 500 * time.Millisecond
	// enoughViews ends the search for a sound view, far enough into the plan
	// to have heard a seed.
	enoughViews = panelSize + 2
)

var (
	errBehind  = errors.New("has an older view of the cluster than the current map")
	errForeign = errors.New("belongs to another cluster")
	errNoSeeds = errors.New("no seed is configured")
	// errResting means that no node was asked, as all have just failed.
	errResting = errors.New("no node can be asked yet")
)

// answer is the outcome of asking one peer.
type answer struct {
	peer    *peer
	asked   time.Time
	view    *view
	err     error
	verdict verdict
}

// replied reports that the peer's error is a server's, not the connection's.
func (a *answer) replied() bool { return control.CauseOf(a.err) != control.Unreachable }

// search is one refresh's hunt for a view worth adopting.
type search struct {
	began     time.Time
	plan      []*peer
	asked     []*peer
	waiting   int
	views     int
	best      *answer // to settle for, if no view is sound
	rebuilt   *answer // a whole other cluster behind a seed
	alive     bool    // whether the current cluster answered from its majority side
	witnessed []*Map  // the layouts that await a second witness
	failures  []error
}

// discover asks one node after another, without waiting for the slow ones,
// until one gives a sound view or the plan is used up.
func (w *Watcher) discover(ctx context.Context) (*answer, error) {
	if len(w.peers.seeds) == 0 {
		return nil, errNoSeeds
	}
	s := &search{began: time.Now()}
	s.plan = w.peers.plan(s.began)
	for {
		var hedge <-chan time.Time
		if w.askNext(ctx, s) {
			hedge = time.After(min(max(2*w.usualAnswer, minHedge), maxHedge))
		} else if s.waiting == 0 {
			return s.settle()
		} else if s.views > 0 && s.rebuilt == nil {
			hedge = time.After(minHedge)
		}
		a, err := w.await(ctx, s, hedge)
		switch {
		case err != nil:
			return nil, err
		case a != nil:
			if w.consider(s, a) {
				return a, nil
			}
		case s.exhausted() && s.views > 0 && s.rebuilt == nil:
			return s.settle()
		}
	}
}

func (s *search) exhausted() bool { return len(s.plan) == 0 || s.views >= enoughViews }

// askNext sends the question to the next peer of the plan, if there is one.
func (w *Watcher) askNext(ctx context.Context, s *search) bool {
	for !s.exhausted() {
		p, now := s.plan[0], time.Now()
		s.plan = s.plan[1:]
		if !p.available(now) || slices.Contains(s.asked, p) {
			continue
		}
		s.asked = append(s.asked, p)
		s.waiting++
		w.peers.engage(p)
		if p.client == nil {
			p.client = w.access.Open(ctx, p.addr)
		}
		w.tasks.Go(func() {
			askCtx, cancel := context.WithTimeout(ctx, askTimeout)
			defer cancel()
			a := &answer{peer: p, asked: now}
			a.view, a.err = fetchView(askCtx, p.client, p.addr)
			send(ctx, w.answers, a)
		})
		return true
	}
	return false
}

// await returns the search's next answer, or nil when it is time to hedge.
func (w *Watcher) await(ctx context.Context, s *search, hedge <-chan time.Time) (*answer, error) {
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-hedge:
			return nil, nil
		case a := <-w.answers:
			w.noteReached(a)
			if a.asked.Before(s.began) {
				w.discard(a)
				continue
			}
			s.waiting--
			a.peer.busy = false
			return a, nil
		}
	}
}

// discard drops an answer that came after its search had ended.
func (w *Watcher) discard(a *answer) {
	a.peer.busy, a.peer.failedAt = false, time.Now()
	w.peers.dismiss(a.peer)
}

// consider reports whether a ends the search.
func (w *Watcher) consider(s *search, a *answer) bool {
	if a.err == nil && w.weigh(s, a) {
		w.usualAnswer += (time.Since(a.asked) - w.usualAnswer) / 4
		return true
	}
	if a.err == nil || errors.Is(a.err, errBehind) || errors.Is(a.err, errNoSlots) {
		w.peers.park(a.peer)
	} else {
		a.peer.failedAt = time.Now()
		w.peers.dismiss(a.peer)
	}
	if a.err == nil {
		return false
	}
	err := fmt.Errorf("%s %w", a.peer.addr, a.err)
	s.failures = append(s.failures, err)
	if cause := control.CauseOf(err); cause >= control.Denied {
		// A mistake in the settings is worth naming even if another node answers.
		w.complain(nodeMessage(cause), err)
	}
	return false
}

// weigh reports whether a's view is to be adopted at once. If not, it keeps
// the view as a fallback or sets a.err.
func (w *Watcher) weigh(s *search, a *answer) bool {
	s.views++
	var disputed Node
	switch a.verdict, disputed = w.judge.weigh(a.view); a.verdict {
	case sound, unproven:
		// Once a move is reported without proof, two nodes must agree either way.
		if a.verdict == sound && len(s.witnessed) == 0 || slices.ContainsFunc(s.witnessed, a.view.layout.sameOwners) {
			return true
		}
		s.witnessed = append(s.witnessed, a.view.layout)
		fallthrough
	case doubtful:
		if s.best == nil || a.verdict > s.best.verdict {
			s.best = a
		}
	case foreign:
		// Only a seed that has led to this cluster can name its successor. A
		// member's address may since have been given to anyone.
		a.err = errForeign
		if a.peer.ours && slices.Contains(w.peers.seeds, a.peer) && a.view.layout.covered() >= w.judge.current.layout.covered() {
			s.rebuilt = a
		}
		return false
	case behind:
		if w.judge.overruled(a.view, disputed, time.Now()) {
			return true
		}
		a.err = errBehind
		if owner := find(w.peers.members, disputed.Addr); owner != nil {
			s.plan = slices.Insert(s.plan, 0, owner)
		}
	}
	s.alive = s.alive || !a.view.isolated
	return false
}

// settle ends a search that found no sound view.
func (s *search) settle() (*answer, error) {
	switch {
	case s.rebuilt != nil && !s.alive:
		return s.rebuilt, nil
	case s.best != nil:
		return s.best, nil
	case len(s.failures) == 0:
		return nil, errResting
	}
	slices.SortStableFunc(s.failures, func(a, b error) int { return cmp.Compare(control.CauseOf(b), control.CauseOf(a)) })
	var others []string
	for _, err := range s.failures[1:min(len(s.failures), panelSize)] {
		others = append(others, "; "+err.Error())
	}
	return nil, fmt.Errorf("%w%s", s.failures[0], strings.Join(others, ""))
}

func send[T any](ctx context.Context, to chan<- T, value T) {
	select {
	case to <- value:
	case <-ctx.Done():
	}
}
