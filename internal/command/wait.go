package command

import "time"

// Wait says where a blocking command's time-out is. A time-out of zero waits for ever.
type Wait struct {
	Index int           // of the argument; 0 if unknown, as for a module's command
	Unit  time.Duration // time.Second (fractions allowed) or time.Millisecond (whole numbers)
}

// timeout is a Wait whose index may count from the end.
type timeout Wait

var timeouts = ByName(map[string]timeout{
	"blpop brpop bzpopmin bzpopmax": {-1, time.Second},
	"blmpop bzmpop":                 {1, time.Second},
	"brpoplpush":                    {3, time.Second},
	"blmove blmovem":                {5, time.Second},
	"wait":                          {2, time.Millisecond},
	"waitaof":                       {3, time.Millisecond},
})

// Wait reports whether these arguments can make a Blocking command, a module's,
// WAIT or WAITAOF wait, and where the time-out is. XREAD without BLOCK does not block.
func (s *Spec) Wait(args [][]byte) (w Wait, blocks bool) {
	if s.keySyntax == streamsSyntax {
		_, block := streamOptions(args)
		return Wait{block, time.Millisecond}, block > 0
	}
	w = Wait(s.timeout)
	if w.Index == 0 {
		return w, s.Shape == Blocking || s.Module && s.Shape == Keyed && hasBlockOption(args)
	}
	if w.Index < 0 {
		w.Index += len(args)
	}
	if w.Index < 1 || w.Index >= len(args) {
		return Wait{}, false
	}
	return w, true
}
