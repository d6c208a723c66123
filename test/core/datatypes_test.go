package core

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/slotway/slotway/test/harness"
)

// Keys without a tag scatter over the shards; {t} keeps a command's keys together.

func TestStringsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"GET a", "SET a 1", "SET b 'x y'", "SET a 2 NX", "SET a 3 XX GET", "SET c 1 EX 0", "SET c 1 BOGUS",
		"SETNX c 5", "SETEX d 1000 v", "PSETEX e 1000000 v", "GETSET d w", "GETEX e PERSIST", "GETDEL e", "GET e",
		"INCR a", "INCRBY a 10", "DECR c", "DECRBY c 9", "INCRBYFLOAT f 1.5", "INCR b",
		"APPEND b z", "STRLEN b", "SETRANGE b 6 q", "GETRANGE b 1 -1", "SUBSTR b 0 1",
		"MSETNX {t}1 ohmytext {t}2 mynewtext", "MSETNX {t}2 x {t}3 y", "LCS {t}1 {t}2", "LCS {t}1 {t}2 IDX WITHMATCHLEN",
	)
}

func TestBitmapsAndHyperLogLogsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"SETBIT a 100 1", "GETBIT a 100", "BITCOUNT a", "BITPOS a 1", "GET a",
		"BITFIELD b SET u8 0 250 OVERFLOW FAIL INCRBY u8 0 10 GET i4 0", "BITFIELD_RO b GET u8 0",
		"SET {t}1 abc", "SET {t}2 abd", "BITOP XOR {t}3 {t}1 {t}2", "GET {t}3",
		"PFADD c x y z", "PFCOUNT c", "PFADD {t}p x", "PFADD {t}q y", "PFMERGE {t}r {t}p {t}q", "PFCOUNT {t}p {t}r", "PFCOUNT a",
	)
}

func TestListsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"LPOP a", "LPOP a 2", "LRANGE a 0 -1", "RPUSH a 1 2 3 '' 2", "LPUSH a 0", "LPUSHX b x", "RPUSHX a 9", "LLEN a",
		"LINDEX a -1", "LINDEX a 99", "LSET a 99 x", "LSET a 0 z", "LINSERT a BEFORE 3 y", "LPOS a 2 COUNT 0",
		"LREM a 1 2", "LTRIM a 1 -1", "RPOP a 2", "LRANGE a 0 -1",
		"RPUSH {t}1 3 1 2 5 4", "SORT {t}1 DESC LIMIT 0 3", "SORT {t}1 STORE {t}2", "SORT_RO {t}2 ALPHA",
		"LMOVE {t}1 {t}3 LEFT RIGHT", "RPOPLPUSH {t}1 {t}3", "LMPOP 2 {t}none {t}3 LEFT COUNT 5", "LMPOP 1 {t}3 LEFT",
	)
}

func TestHashesMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"HGETALL a", "HSET a f 1 g '' h x", "HMSET b f 1", "HSETNX a f 2", "HGET a g", "HGET a none", "HMGET a f none g",
		"HINCRBY a f 4", "HINCRBY a h 1", "HINCRBYFLOAT a i 0.25", "HEXISTS a f", "HSTRLEN a h", "HLEN a", "HDEL a h none",
		harness.UnorderedPairs("HGETALL a"), harness.Unordered("HKEYS a"), harness.Unordered("HVALS a"),
		"HRANDFIELD b", "HRANDFIELD b -2 WITHVALUES", "HSCAN b 0", "HSET a odd",
	)
}

func TestSetsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"SMEMBERS a", "SADD a x y z x", "SCARD a", "SISMEMBER a x", "SMISMEMBER a x none", "SREM a z none",
		harness.Unordered("SMEMBERS a"), "SADD b only", "SRANDMEMBER b -2", "SSCAN b 0", "SPOP b", "SPOP b", "SPOP b 1",
		"SADD {t}1 p q r", "SADD {t}2 q r s", harness.Unordered("SUNION {t}1 {t}2"), harness.Unordered("SINTER {t}1 {t}2"),
		"SDIFF {t}1 {t}2", "SINTERCARD 2 {t}1 {t}2 LIMIT 1", "SUNIONSTORE {t}3 {t}1 {t}2", "SINTERSTORE {t}3 {t}1 {t}2",
		"SDIFFSTORE {t}3 {t}1 {t}2", "SMOVE {t}1 {t}2 p", "SCARD {t}2",
	)
}

func TestSortedSetsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"ZADD a 1 x 2.5 y inf z -1e30 w", "ZADD a NX INCR 1 x", "ZADD a nan v", "ZINCRBY a 0.1 x", "ZSCORE a z", "ZSCORE a none",
		"ZMSCORE a x none", "ZCARD a", "ZCOUNT a (1 +inf", "ZRANK a y", "ZREVRANK a none", "ZRANGE a 0 -1 WITHSCORES",
		"ZRANGEBYSCORE a 0 3", "ZREVRANGE a 0 1", "ZSCAN a 0", "ZPOPMIN a", "ZPOPMAX a 2", "ZRANDMEMBER a 1 WITHSCORES", "ZREM a x",
		"ZADD b 0 p 0 q 0 r", "ZRANGEBYLEX b (p +", "ZLEXCOUNT b - +", "ZREMRANGEBYLEX b - [p", "ZREMRANGEBYRANK b 0 0",
		"ZADD {t}1 1 p 2 q", "ZADD {t}2 3 q 4 r", "ZUNION 2 {t}1 {t}2 WEIGHTS 2 3 WITHSCORES", "ZINTER 2 {t}1 {t}2 AGGREGATE MAX",
		"ZDIFF 2 {t}1 {t}2", "ZINTERCARD 2 {t}1 {t}2", "ZUNIONSTORE {t}3 2 {t}1 {t}2", "ZRANGESTORE {t}4 {t}3 0 1",
		"ZMPOP 2 {t}none {t}4 MAX COUNT 2",
	)
}

func TestGeoIndexesMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"GEOADD {t}1 2.35 48.85 paris 4.83 45.76 lyon", "GEOADD a 200 100 nowhere", "GEOPOS {t}1 lyon none",
		"GEODIST {t}1 paris lyon km", "GEOHASH {t}1 paris", "GEOSEARCH {t}1 FROMMEMBER lyon BYRADIUS 500 km ASC WITHCOORD WITHDIST",
		"GEOSEARCHSTORE {t}2 {t}1 FROMLONLAT 2 48 BYBOX 300 300 km", "GEORADIUS {t}1 2 48 900 km STORE {t}3",
		"GEORADIUSBYMEMBER {t}1 lyon 1 km STOREDIST {t}4", "ZRANGE {t}3 0 -1",
	)
}

func TestStreamsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"XADD a 1-1 f v", "XADD a 2-1 f '' g w", "XADD a 1-1 f v", "XADD b NOMKSTREAM 1-1 f v", "XLEN a", "XRANGE a - +",
		"XREVRANGE a + - COUNT 1", "XREAD COUNT 1 STREAMS a 0", "XREAD STREAMS a 9", "XINFO STREAM a",
		"XGROUP CREATE a g 0", "XGROUP CREATE a g 0", "XGROUP CREATECONSUMER a g c", "XREADGROUP GROUP g c STREAMS a >",
		"XPENDING a g", "XCLAIM a g d 0 1-1", "XAUTOCLAIM a g e 0 0 JUSTID", "XACK a g 1-1", "XINFO GROUPS a",
		"XDEL a 1-1", "XTRIM a MAXLEN 0",
		"XADD {t}1 1-1 f v", "XADD {t}streams 1-1 f w", "XREAD STREAMS {t}1 {t}streams 0 0",
	)
}

func TestKeyCommandsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"TYPE a", "TTL a", "SET a 1", "RPUSH b x", "TYPE b", "GET b", "LPUSH a x", "TTL a", "EXPIRE a 1000", "PERSIST a",
		"EXPIREAT a 99999999999", "EXPIRETIME a", "PEXPIRETIME a", "PEXPIRE b -1", "EXISTS b", "DUMP a", "DUMP b",
		"RESTORE c 0 garbage", "OBJECT ENCODING a", "object refcount none", "MEMORY USAGE none",
		"SET {t}1 v", "COPY {t}1 {t}2", "RENAME {t}2 {t}3", "RENAMENX {t}1 {t}3", "RENAME {t}none {t}4", "GET {t}3",
	)
}

func TestScriptRepliesMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		`EVAL "return redis.call('SET', KEYS[1], ARGV[1])" 1 a v`, "GET a",
		`EVAL "return {1, {KEYS[2], {}}, false, {ok='fine'}, {err='OOPS nested'}}" 2 {t}1 {t}2`,
		`EVAL "redis.setresp(3); return {true, {double=1.5}, {map={k='v'}}, {set={m=true}}}" 1 b`,
		`EVAL "return {err='OOPS'}" 1 c`, `EVAL "return 1" 0`, `EVAL "return 1" 2 a`, `EVAL "return 1" -1`, `EVAL "return 1" x`,
	)
}

func TestSplitCommandsMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"MGET a b c", "MSET a 1 b 2 c 3 {a}x 4", "MGET c missing a {a}x b a a", "MSET a 5 b 6 a 7 b 8 a 9", "MGET a b",
		"RPUSH list x", "MGET a list b", "EXISTS a b a missing a list", "TOUCH a b a missing",
		"DEL a b a missing", "UNLINK c c list {a}x a", "EXISTS a b c list", "DEL a b",
		"MSET a 1 b", "MSET a 1 b 2 c", "MGET a b",
	)
}

func TestWideSplitCommandsMatchOneRedis(t *testing.T) {
	var pairs, keys strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&pairs, " k%d v%d", i%1500, i)
		fmt.Fprintf(&keys, " k%d", i*7%1800)
	}
	list := keys.String()
	harness.SameAsOneRedis(t, "MSET"+pairs.String(), "MGET"+list, "EXISTS"+list, "DEL"+list, "MGET"+list)
}

func TestEmptyValuesStayApartFromMissingOnes(t *testing.T) {
	harness.SameAsOneRedis(t,
		"SET a ''", "HSET h f ''", "MSET b '' c ''", "MGET a missing b h c", "GET a", "HMGET h f missing", "EXISTS a b c missing",
	)
}

func TestBinaryKeysAndValuesMatchOneRedis(t *testing.T) {
	harness.SameAsOneRedis(t,
		"SET '' empty", "GET ''", `SET "\x00\xff\r\n" "\r\n$-1\r\n"`, `GET "\x00\xff\r\n"`,
		`MSET "\r\n" "-MOVED 1 :0\r\n" "*1\r\n" "\x00" ключ 値`, `MGET '' "\r\n" "*1\r\n" ключ "\x00\xff\r\n"`, `DEL '' "\r\n" ''`,
	)
}

func TestLargeValuesMatchOneRedis(t *testing.T) {
	value := strings.Repeat("0123456789", 150_000)
	harness.SameAsOneRedis(t,
		"SET a "+value, "GET b", "GET a", "MSET b "+value+"b c small", "MGET a c b", "SET "+value[:70_000]+" v", "GET "+value[:70_000],
	)
}

func TestRandomPipelinesMatchOneRedis(t *testing.T) {
	// K stands for a key and V for a value. Few keys make for type clashes.
	shapes := []string{
		"SET K V", "GET K", "INCR K", "APPEND K V", "GETDEL K", "TYPE K", "RPUSH K V V", "LPOP K", "LRANGE K 0 -1",
		"HSET K V V", "HGET K V", "SADD K V", "SCARD K", "ZADD K V V", "ZRANGE K 0 -1 WITHSCORES",
		"MSET K V K V K V", "MGET K K K K", "DEL K K", "UNLINK K K K", "EXISTS K K K", "TOUCH K K",
		"PING", "ECHO V", "NOSUCH K", "GET",
	}
	random := rand.New(rand.NewPCG(1, 2))
	lines := make([]string, 4000)
	for i := range lines {
		words := strings.Fields(shapes[random.IntN(len(shapes))])
		for j, word := range words {
			switch word {
			case "K":
				words[j] = fmt.Sprintf("{%d}%d", random.IntN(8), random.IntN(3))
			case "V":
				words[j] = fmt.Sprint(random.IntN(10))
			}
		}
		lines[i] = strings.Join(words, " ")
	}
	harness.SameAsOneRedis(t, lines...)
}
