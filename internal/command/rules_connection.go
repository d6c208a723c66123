package command

// connectionRules cover what reads or changes a connection's state. None of it
// may be forwarded as it is, because node connections are shared.
var connectionRules = rules{
	"ping echo": handledRead,
	"quit reset hello auth select readonly readwrite asking": handled,

	"multi discard unwatch wait waitaof": handled,
	"exec watch":                         {shape: Handled, cross: CrossEmulate},

	"client|id client|getname client|info client|list": handledRead,
	"client|getredir client|trackinginfo":              handledRead,
	"client|setname client|setinfo client|reply":       handled,
	"client|no-evict client|no-touch client|capa":      handled,
	"client|import-source":                             handled,
	"client|kill client|unblock":                       handled,
	"client|tracking client|caching":                   handled,
	"client|pause client|unpause":                      refused("a pause would stall node connections that other clients share"),
	"client|*":                                         refused("it would act on a node connection that other clients share"),

	"himport himport|*": refused("its fieldsets belong to one node connection"),

	"proxy proxy|help proxy|*": handled,
}

// ownCommands are answered by the proxy, so they exist even where the server lacks them.
var ownCommands = []description{
	{Name: "quit", Arity: -1, Flags: []string{flagNoAuth}},
	{Name: "client", Arity: -2, Subcommands: []description{
		{Name: "client|no-evict", Arity: 3},
		{Name: "client|no-touch", Arity: 3},
		{Name: "client|setinfo", Arity: 4},
	}},
	{Name: "proxy", Arity: -2, Subcommands: []description{
		{Name: "proxy|help", Arity: 2},
		{Name: "proxy|hotkeys", Arity: -2},
		{Name: "proxy|nodes", Arity: 2},
		{Name: "proxy|route", Arity: 3},
		{Name: "proxy|slowlog", Arity: -2},
	}},
}
