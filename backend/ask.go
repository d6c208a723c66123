package backend

import (
	"github.com/slotway/slotway/internal/reactor"
	"github.com/slotway/slotway/internal/resp"
)

// Ask sends one command, and never repeats it. It calls then exactly once, and
// never from within Ask: with the reply, which is valid only during the call, or
// with the cause why none will come, after which the command may or may not have
// run. The link may be Closed. The request must not change until then is called.
func (l *Link) Ask(request *resp.Request, then func(reply resp.Reply, cause error)) {
	if l.Closed() {
		l.pool.loop.Defer(func() { then(nil, errClosed) })
		return
	}
	l.Send(&singleRequest{request.Frame, then})
}

type singleRequest struct {
	frame []byte
	then  func(resp.Reply, error)
}

func (r *singleRequest) Encode(out *reactor.Conn) int {
	out.Write(r.frame)
	return 1
}

func (r *singleRequest) Replied(reply resp.Reply) { r.then(reply, nil) }

func (r *singleRequest) Failed(cause error, _ bool) { r.then(nil, cause) }
