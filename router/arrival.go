package router

// arrival is a command that has come to wait on several slots, and does not yet
// know whether it must. Finding out takes round trips, in which a later command
// could overtake it. So it holds a ticket for the place that it may take among
// the waiters, and stands in lines of its own with the other arrivals.
type arrival struct {
	*waiter
	places []*linePlace // by key
	passed int          // the keys before this one have been given up
}

func arrive(w *waiter, names []lineName) *arrival {
	own := make([]lineName, len(names))
	for i, name := range names {
		own[i], own[i].kind.arriving = name, true
	}
	return &arrival{waiter: w, places: w.job.router.shared.lines.join(w, own...)}
}

// passBefore gives up the keys before one.
func (a *arrival) passBefore(key int) {
	a.job.router.shared.lines.leave(a.places[a.passed:key]...)
	a.passed = key
}

func (a *arrival) end() { a.passBefore(len(a.places)) }

// giveWay is called before taking one of a key's spare elements. If earlier
// arrivals could want them all, it lets those decide first and reports true.
func (a *arrival) giveWay(key int, spare int64) (waited bool) {
	j, lines := a.job, &a.job.router.shared.lines
	if a.passBefore(key); spare > int64(lines.ahead(a.places[key])) {
		return false
	}
	j.task.WaitUntil(j.router.loop.Now()+turnPatience, func() bool {
		a.nudged.Store(false)
		_, first := lines.before(a.places[key])
		return first
	})
	return true
}
