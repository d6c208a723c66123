package command

var pubSubRules = rules{
	"subscribe psubscribe ssubscribe":       handled,
	"unsubscribe punsubscribe sunsubscribe": handled,
	"publish spublish":                      handled,

	"pubsub|channels pubsub|numsub pubsub|numpat": handledRead,
	"pubsub|shardchannels pubsub|shardnumsub":     handledRead,
}
