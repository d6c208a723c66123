package proxy

import (
	"strings"

	"github.com/slotway/slotway/internal/command"
	"github.com/slotway/slotway/internal/resp"
	"github.com/slotway/slotway/router"
)

// handler answers a command that is not simply routed. It has one of the two
// functions, or both if a busy script would change its answer.
type handler struct {
	// now answers at once. args are valid only during the call.
	now func(s *session, args [][]byte) resp.Reply
	// job answers when the client's earlier commands are done, and may wait.
	job func(s *session, j *router.Job, args [][]byte) resp.Reply
}

// handlers is keyed by command.Spec.Name. A row may list several names.
var handlers = command.ByName(map[string]handler{
	// The connection.
	"ping":      {now: (*session).ping, job: (*session).pingUnlessBusy},
	"echo":      {now: (*session).echo},
	"quit":      {now: (*session).quit},
	"reset":     {job: (*session).reset},
	"auth":      {job: (*session).auth},
	"hello":     {job: (*session).hello},
	"select":    {job: (*session).selectDatabase},
	"readonly":  {job: (*session).readOnly},
	"readwrite": {job: (*session).readWrite},

	// CLIENT.
	"client|id":            {now: (*session).clientID},
	"client|getname":       {now: (*session).getName},
	"client|setname":       {now: (*session).setName},
	"client|setinfo":       {now: (*session).setInfo},
	"client|info":          {job: (*session).clientInfo},
	"client|list":          {job: (*session).listClients},
	"client|kill":          {job: (*session).killClients},
	"client|unblock":       {job: (*session).unblock},
	"client|reply":         {now: (*session).setReplyMode},
	"client|no-evict":      {now: (*session).setNoEvict},
	"client|no-touch":      {job: (*session).setNoTouch},
	"client|import-source": {job: (*session).setImportSource},
	"client|capa":          {now: (*session).setCapabilities},
	"client|tracking":      {job: (*session).setTracking},
	"client|caching":       {now: (*session).setCaching},
	"client|getredir":      {now: (*session).getRedirect},
	"client|trackinginfo":  {now: (*session).trackingInfo},

	// Transactions. Inside one, session.queue takes EXEC and DISCARD.
	"multi":   {now: (*session).openMulti},
	"watch":   {job: (*session).watch},
	"unwatch": {now: (*session).unwatch},
	"exec":    always(resp.Error("ERR EXEC without MULTI")),
	"discard": always(resp.Error("ERR DISCARD without MULTI")),

	// Pub/sub.
	"subscribe":            pubSubHandler("subscribe"),
	"psubscribe":           pubSubHandler("psubscribe"),
	"ssubscribe":           pubSubHandler("ssubscribe"),
	"unsubscribe":          pubSubHandler("unsubscribe"),
	"punsubscribe":         pubSubHandler("punsubscribe"),
	"sunsubscribe":         pubSubHandler("sunsubscribe"),
	"publish":              pubSubHandler("publish"),
	"spublish":             pubSubHandler("spublish"),
	"monitor":              pubSubHandler("monitor"),
	"pubsub|channels":      pubSubHandler("pubsub|channels"),
	"pubsub|numsub":        pubSubHandler("pubsub|numsub"),
	"pubsub|numpat":        pubSubHandler("pubsub|numpat"),
	"pubsub|shardchannels": pubSubHandler("pubsub|shardchannels"),
	"pubsub|shardnumsub":   pubSubHandler("pubsub|shardnumsub"),

	// The server.
	"info":                 {job: (*session).info},
	"role":                 always(resp.Array(resp.Bulk("master"), resp.Int(0), resp.Array())),
	"config|get":           {job: (*session).configGet},
	"flushdb":              {job: (*session).flushDatabase},
	"acl|setuser acl|load": {job: (*session).changeUsers},
	"acl|deluser":          {job: (*session).deleteUsers},
	"cluster|* asking":     always(notACluster),
	"cluster|keyslot":      {now: (*session).keySlot},

	// PROXY.
	"proxy|help":    {now: (*session).help},
	"proxy|nodes":   {job: (*session).listNodes},
	"proxy|route":   {job: (*session).route},
	"proxy|hotkeys": {job: (*session).hotKeys},
	"proxy|slowlog": {job: (*session).slowLog},
})

func always(reply resp.Reply) handler {
	return handler{now: func(*session, [][]byte) resp.Reply { return reply }}
}

// handlerOf finds a command's handler; "cluster|*" serves the subcommands that have
// none. Without one, the command is the router's.
func handlerOf(spec *command.Spec) (h handler, found bool) {
	if h, found = handlers[spec.Name]; !found && spec.Shape == command.Handled {
		container, _, _ := strings.Cut(spec.Name, "|")
		h, found = handlers[container+"|*"]
	}
	return h, found
}
