package command

// mostArguments is for the commands of fixed length that the proxy takes apart
// or answers. A server that comes to accept more has added an option.
var mostArguments = ByName(map[string]int{
	"multi exec discard unwatch reset readonly readwrite asking role monitor randomkey": 1,
	"select echo pubsub|numpat": 2,
	"client|id client|getname client|info client|getredir client|trackinginfo":         2,
	"client|setname client|reply client|no-evict client|no-touch client|import-source": 3,
	"client|caching cluster|keyslot wait publish spublish rename renamenx rpoplpush":   3,
	"script|load script|show":                                3,
	"client|setinfo waitaof smove brpoplpush commandlog|get": 4,
	"lmove":  5,
	"blmove": 6,
})

// Understands reports whether the proxy knows the meaning of argc arguments, as
// far as their number shows. If not, the command goes to a node whole or not at all.
func (s *Spec) Understands(argc int) bool { return s.mostArguments == 0 || argc <= s.mostArguments }

// CrossFor is Cross for these arguments: a condition makes MSETEX all or nothing.
func (s *Spec) CrossFor(args [][]byte) Cross {
	if s.SetsPairs {
		pairs, _ := countIn(args, 1)
		if condition, _ := SetCondition(args[min(2+2*pairs, len(args)):]); condition != "" {
			return CrossEmulate
		}
	}
	return s.Cross
}

// SetCondition finds in MSETEX's options the condition, which is empty, NX or XX,
// and whether all of them are known.
func SetCondition(options [][]byte) (condition string, known bool) {
	known = true
	for i := 0; i < len(options); i++ {
		switch option := options[i]; {
		case is(option, "nx"):
			condition = "NX"
		case is(option, "xx"):
			condition = "XX"
		case is(option, "ex"), is(option, "px"), is(option, "exat"), is(option, "pxat"):
			i++
		case !is(option, "keepttl"):
			known = false
		}
	}
	return condition, known
}
