package backend

import (
	"bytes"
	"errors"
	"slices"
	"strconv"

	"github.com/slotway/slotway/internal/resp"
)

// A handshake has two parts. As the proxy's own user, the link finds out which
// server it has reached, and that it is of this cluster (proof.go). Then it takes
// on its profile's login and modes. Each login starts a round trip of its own:
// servers leave out its error if earlier replies are still in their buffer.

// round is the commands of a handshake that were written together.
type round struct {
	owed    int
	replies []resp.Reply
	then    func(replies []resp.Reply)
}

func (l *Link) startHandshake() {
	if l.profile.Protocol == 0 && l.pool.members == nil {
		l.becomeReady() // there is nothing to prove or to set
		return
	}
	l.state = linkHandshaking
	l.pool.watch()
	own := l.pool.ownLogin()
	l.identify(own, func(refusal resp.Reply) {
		switch {
		case !l.pool.ownLoginFails(l.node):
			l.lose(errUnproven, errors.New(string(refusal.Text())))
		case l.profile.Protocol == 0:
			l.becomeReady()
		default:
			l.identify(l.wantedLogin(login{}), l.reject)
		}
	})
}

// sendRound writes a round. Any error but a refused login may be the node's last word,
// so as the first reply it ends the link at once.
func (l *Link) sendRound(then func(replies []resp.Reply), requests ...*resp.Request) {
	l.round = &round{owed: len(requests), then: then}
	for _, request := range requests {
		l.conn.Write(request.Frame)
	}
}

func (l *Link) handshakeReplied(reply resp.Reply) {
	r := l.round
	r.replies = append(r.replies, bytes.Clone(reply))
	switch {
	case len(r.replies) == r.owed:
		r.then(r.replies)
	case len(r.replies) == 1 && reply.IsError() && !refusesLogin(reply):
		l.reject(r.replies[0])
	}
}

func refusesLogin(reply resp.Reply) bool {
	return reply.HasCode("WRONGPASS") || reply.HasCode("NOAUTH")
}

// wantedLogin is the login that the link needs, given the one that it has.
func (l *Link) wantedLogin(current login) login {
	switch p := l.profile; {
	case p.Own:
		return l.pool.ownLogin()
	case p.User != "":
		return login{p.User, p.Password}
	case current != login{} || l.server.Release.LogsInByCertificate():
		return defaultLogin
	}
	return login{}
}

// takeOnProfile ends the handshake of a link that is logged in as current.
func (l *Link) takeOnProfile(current login) {
	p := l.profile
	l.pool.endOutage(l.node)
	selection := resp.Command("SELECT", strconv.Itoa(p.Database))
	switch {
	case p.Protocol == 0:
		l.becomeReady()
	case p.selector != login{}:
		l.sendRound(func(replies []resp.Reply) {
			if slices.ContainsFunc(replies, resp.Reply.IsError) {
				l.finishHandshake(p.selector, selection) // the present user may have the right too
			} else {
				l.finishHandshake(p.selector)
			}
		}, p.selector.hello(p.Protocol), selection)
	case p.Database != 0:
		l.finishHandshake(current, selection)
	default:
		l.finishHandshake(current)
	}
}

func (l *Link) finishHandshake(current login, steps ...*resp.Request) {
	p := l.profile
	if wanted := l.wantedLogin(current); wanted != current || p.selector != (login{}) {
		steps = slices.Insert(steps, 0, wanted.hello(p.Protocol))
	}
	if steps = append(steps, p.modes(l.readOnly)...); len(steps) == 0 {
		l.becomeReady()
		return
	}
	l.sendRound(func(replies []resp.Reply) {
		if i := slices.IndexFunc(replies, failsHandshake); i >= 0 {
			l.reject(replies[i])
		} else {
			l.becomeReady()
		}
	}, steps...)
}

// failsHandshake lets a client outlive import mode, after which its own mode means nothing.
func failsHandshake(reply resp.Reply) bool {
	return reply.IsError() && !bytes.Contains(reply, []byte("not in import mode"))
}

func (l *Link) becomeReady() {
	l.state, l.round = linkReady, nil
	l.writeWaiting()
}

// reject ends a link whose node has refused a step of the handshake.
func (l *Link) reject(reply resp.Reply) {
	if p := l.profile; p.User == "" && !p.Own && refusesLogin(reply) {
		reply = resp.NoAuth // the client gave no password to be wrong
	}
	rejection := &RejectedError{Reply: reply}
	l.pool.endOutage(l.node)
	if !reply.HasCode("BUSY") { // which is the client's news, not the operator's
		l.pool.options.Log.Warn("node rejected the handshake", "node", l.node.Addr, "user", l.profile.User, "error", rejection)
	}
	l.noteRejection(reply)
	l.fail(rejection)
}
