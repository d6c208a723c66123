// Package release knows which versions of Redis and Valkey behave in which way.
// No other package compares versions.
package release

import "fmt"

// Release is one version of a server. The zero value is a server that has not
// told its version, of which each method gives the answer that is safe for all.
type Release struct {
	Valkey              bool
	Major, Minor, Patch int
}

// valkeyAlias is the Redis version that every Valkey can pass itself off as.
const valkeyAlias = "7.2.4"

// Of reads the name and version in a HELLO reply.
func Of(name, version string) Release {
	r := Release{Valkey: name == "valkey"}
	if n, _ := fmt.Sscanf(version, "%d.%d.%d", &r.Major, &r.Minor, &r.Patch); n < 2 {
		return Release{}
	}
	return r
}

// Identify prefers the fields of INFO, which may be empty, to HELLO's name and
// version: with extended-redis-compatibility, only INFO shows a Valkey for what it is.
func Identify(name, version, infoRedisVersion, infoValkeyVersion string) Release {
	switch {
	case infoValkeyVersion != "":
		return Of("valkey", infoValkeyVersion)
	case infoRedisVersion == "" && name != "valkey" && version == valkeyAlias:
		return Release{}
	}
	return Of(name, version)
}

// Version is the three numbers with dots between them.
func (r Release) Version() string { return fmt.Sprintf("%d.%d.%d", r.Major, r.Minor, r.Patch) }

// RedisVersion is what INFO gives as redis_version.
func (r Release) RedisVersion() string {
	if r.Valkey || !r.known() {
		return valkeyAlias
	}
	return r.Version()
}

func (r Release) known() bool { return r != Release{} }

func (r Release) from(major, minor int) bool {
	return r.Major > major || r.Major == major && r.Minor >= minor
}

func (r Release) redis(major, minor int) bool  { return !r.Valkey && r.from(major, minor) }
func (r Release) valkey(major, minor int) bool { return r.Valkey && r.from(major, minor) }

// Supported reports a version that slotway works with.
func (r Release) Supported() bool { return r.from(6, 2) }

// GuardsDebug reports that DEBUG must be enabled by a setting.
func (r Release) GuardsDebug() bool { return r.from(7, 0) }

// WaitsForOwnWrites reports that WAIT covers only what its own connection has
// written. Earlier, any command brings a connection up to the node's offset.
func (r Release) WaitsForOwnWrites() bool { return !r.known() || r.from(7, 2) }

// PublishesAfterDemotion reports that a master which has just stepped down, and
// dropped its subscribers, still runs a transaction of SPUBLISHes.
func (r Release) PublishesAfterDemotion() bool { return !r.known() || r.Valkey || r.redis(7, 4) }

// MigratesAtomically reports that whole slots can be moved as a stream of
// writes, which the target runs, and announces, before it owns them.
func (r Release) MigratesAtomically() bool { return !r.known() || r.valkey(9, 0) || r.redis(8, 4) }

// DropsWritesAfterScript reports that an atomic migration leaves out what a
// transaction writes after a script without a shebang, other than by scripts.
func (r Release) DropsWritesAfterScript() bool { return !r.known() || r.valkey(9, 0) }

// LogsInByCertificate reports that a connection may start as the user whom its
// TLS certificate names.
func (r Release) LogsInByCertificate() bool { return !r.known() || r.valkey(9, 0) || r.redis(8, 4) }

// HasExpireTime reports that PEXPIRETIME exists.
func (r Release) HasExpireTime() bool { return r.from(7, 0) }

// HasClusterDatabases reports that a cluster can have more than database 0.
func (r Release) HasClusterDatabases() bool { return r.valkey(9, 0) }

// PrintsShortScores reports that a score has the fewest digits that identify it, not 17.
func (r Release) PrintsShortScores() bool { return !r.known() || r.from(7, 2) }

// NamesProtocolInNoAuth reports the longer wording of HELLO's NOAUTH.
func (r Release) NamesProtocolInNoAuth() bool { return !r.known() || r.from(7, 2) }

// RoutesMSETEX reports that the node looks at MSETEX's keys to decide whether it
// may run it. Valkey finds none, and writes them wherever the command arrives.
func (r Release) RoutesMSETEX() bool { return r.known() && !r.Valkey }

// ChecksLoginFirst reports that NOAUTH comes before the errors for an unknown command or a wrong arity.
func (r Release) ChecksLoginFirst() bool { return r.valkey(9, 0) }

// NamesCommandNotInMulti reports that the error for a command that MULTI does not allow names it.
func (r Release) NamesCommandNotInMulti() bool { return r.valkey(9, 0) }

// JoinsQuotedWords reports that an inline request's word may go on behind a closing quote.
func (r Release) JoinsQuotedWords() bool { return r.valkey(9, 0) }

// ChecksCRLF reports that a request's terminators are read, not skipped.
func (r Release) ChecksCRLF() bool { return r.valkey(9, 1) }

// HashesKeysStandalone reports that CLUSTER KEYSLOT works without a cluster.
func (r Release) HashesKeysStandalone() bool { return r.valkey(9, 1) }

// FiltersClientList reports that CLIENT LIST takes the filters of CLIENT KILL, and ID takes several.
func (r Release) FiltersClientList() bool { return r.valkey(8, 1) }

// ListsCapabilities reports the field capa in CLIENT LIST.
func (r Release) ListsCapabilities() bool { return r.valkey(8, 1) }

// IgnoresExtraUnblockArguments reports that CLIENT UNBLOCK takes any number.
func (r Release) IgnoresExtraUnblockArguments() bool { return r.valkey(8, 1) }

// ListsWatchedKeys reports the field watch in CLIENT LIST.
func (r Release) ListsWatchedKeys() bool { return r.redis(7, 4) || r.valkey(8, 0) }

// FiltersClientsFully reports the filters by name, library, flags, database,
// idle time and IP address, and the negation of each filter.
func (r Release) FiltersClientsFully() bool { return r.valkey(9, 0) }

// FloatParser is a family of routines that read a number with a fraction.
type FloatParser uint8

// The parsers.
const (
	Strtod          FloatParser = iota // C's, which takes hexadecimal numbers
	RedisFastFloat                     // for SORT alone: only decimal numbers, of any size
	ValkeyFastFloat                    // only decimal numbers
)

// FloatParser tells how weights are read.
func (r Release) FloatParser() FloatParser {
	switch {
	case r.valkey(9, 0):
		return ValkeyFastFloat
	case r.redis(8, 0):
		return RedisFastFloat
	}
	return Strtod
}
