package router

import (
	"bytes"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router/internal/core"
	"github.com/slotway/slotway/router/internal/outcome"
	"github.com/slotway/slotway/router/internal/transaction"
)

// Transaction is a client's watched keys and queued commands. The zero value is
// empty. One that has watched a key must be closed.
type Transaction struct{ inner transaction.Transaction }

// Queue adds a copy of a command.
func (t *Transaction) Queue(spec *command.Spec, request *resp.Request) { t.inner.Queue(spec, request) }

// Watched counts the watched keys.
func (t *Transaction) Watched() int { return t.inner.Watched() }

// Close drops the commands and the watches.
func (t *Transaction) Close() { t.inner.Close() }

// ForwardTransaction is Forward for EXEC. It takes a transaction that has no
// watch and only commands that one slot's node runs; any other needs Job.Exec.
func (p *Pipeline) ForwardTransaction(t *Transaction, to Receiver) bool {
	return t.inner.Forward(p.core, to)
}

// Watch adds keys to those whose change aborts t, and returns WATCH's reply.
func (j *Job) Watch(t *Transaction, keys [][]byte) resp.Reply {
	return j.reply(resp.OK, j.router.transactions.Watch(j.core, &t.inner, keys))
}

// Exec runs a transaction and returns EXEC's reply. run carries out, as it would
// outside a transaction, a command that cannot be part of an atomic step.
func (j *Job) Exec(t *Transaction, run func(*command.Spec, *resp.Request) resp.Reply) resp.Reply {
	alone := func(_ *core.Job, spec *command.Spec, request *resp.Request) (resp.Reply, error) {
		j.failure = nil
		reply := run(spec, request)
		if j.failure != nil && bytes.Equal(reply, outcome.ReplyOf(nil, j.failure)) { // run has passed it on
			return nil, j.failure
		}
		return reply.Result()
	}
	return j.reply(j.router.transactions.Exec(j.core, &t.inner, alone))
}
