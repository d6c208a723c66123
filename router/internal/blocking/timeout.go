package blocking

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
)

// endless is later than any clock reading, and leaves room to add a time-out.
const endless = time.Duration(math.MaxInt64 / 2)

// timeLimit is a blocking command's own time-out, as a moment.
type timeLimit struct {
	command.Wait               // Index is 0 if the time-out is not understood, and so is passed on as it is
	end          time.Duration // on the loop's clock, or endless
}

func timeLimitOf(j *core.Job, spec *command.Spec, args [][]byte) timeLimit {
	wait, _ := spec.Wait(args)
	milliseconds, ok := parseTimeout(args[wait.Index], wait.Unit)
	if wait.Index == 0 || !ok {
		return timeLimit{end: endless}
	}
	if milliseconds == 0 || milliseconds > endless.Milliseconds()/2 {
		return timeLimit{wait, endless}
	}
	return timeLimit{wait, j.Now() + time.Duration(milliseconds)*time.Millisecond}
}

// parseTimeout reads a time-out as Redis does. The wording of a refusal differs
// between versions, so it is left to a node.
func parseTimeout(text []byte, unit time.Duration) (milliseconds int64, ok bool) {
	if unit == time.Millisecond {
		milliseconds, ok = resp.ParseInt(text)
	} else {
		number := string(text)
		if bytes.ContainsAny(text, "xX") && !bytes.ContainsAny(text, "pP") {
			number += "p0" // C does not need a hexadecimal number's exponent
		}
		seconds, err := strconv.ParseFloat(number, 64)
		rounded := math.Ceil(seconds * 1000)
		ok = err == nil && !bytes.ContainsRune(text, '_') && math.Abs(rounded) < math.MaxInt64
		milliseconds = int64(rounded)
	}
	return milliseconds, ok && milliseconds >= 0 && milliseconds <= math.MaxInt64-time.Now().UnixMilli()
}

// within returns the request with its time-out set to span.
func (l timeLimit) within(request *resp.Request, span time.Duration) *resp.Request {
	if l.Index == 0 || span > endless/2 {
		return request
	}
	milliseconds := max((span + time.Millisecond - 1).Milliseconds(), 1)
	args := slices.Clone(request.Args)
	if l.Unit == time.Millisecond {
		args[l.Index] = strconv.AppendInt(nil, milliseconds, 10)
	} else {
		// Some servers round down, and would wait for ever on 0.001.
		args[l.Index] = strconv.AppendFloat(nil, (float64(milliseconds)+0.1)/1000, 'f', 4, 64)
	}
	return resp.NewRequest(args...)
}
