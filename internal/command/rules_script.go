package command

var scriptRules = rules{
	"eval evalsha fcall":          {shape: Script},
	"eval_ro evalsha_ro fcall_ro": {shape: Script, readOnly: true},

	"script|load script|flush script|kill": handled,
	"script|exists script|show":            handledRead,
	"script|debug":                         refused("the debugger takes over a node connection"),

	"function|load function|delete function|flush function|restore function|kill": handled,
	"function|list function|dump function|stats":                                  handledRead,
}
