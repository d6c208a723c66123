// Package scriptcache remembers the bodies of Lua scripts by their digests, so
// that a node which lacks one can be given it. Any goroutine may use a Cache,
// and looking a script up takes no lock.
package scriptcache

import (
	"bytes"
	"container/list"
	"crypto/sha1"
	"encoding/hex"
	"sync"
	"sync/atomic"
)

// overhead is about what an entry costs besides its body.
const overhead = 256

type digest [sha1.Size]byte

// Script is a remembered script. It stays valid after it is evicted.
type Script struct {
	Body      []byte
	Publishes bool // see MayPublish

	digest digest
	used   atomic.Bool   // since eviction last considered it
	place  *list.Element // nil once removed
}

// MayPublish reports a script whose text speaks of publishing.
func MayPublish(body []byte) bool {
	return bytes.Contains(body, []byte("publish")) || bytes.Contains(body, []byte("PUBLISH"))
}

// SHA is the name that EVALSHA knows the script by.
func (s *Script) SHA() string { return hex.EncodeToString(s.digest[:]) }

// Cache keeps scripts up to a size, evicting first those not used lately. The
// zero value is empty.
type Cache struct {
	byDigest sync.Map

	mutex sync.Mutex
	queue list.List // next to be considered for eviction first
	size  int
}

// Find returns the script with this SHA-1, given in hexadecimal of either case, or nil.
func (c *Cache) Find(sha []byte) *Script {
	var d digest
	if len(sha) != hex.EncodedLen(len(d)) {
		return nil
	}
	if _, err := hex.Decode(d[:], sha); err != nil {
		return nil
	}
	return c.find(d)
}

func (c *Cache) find(d digest) *Script {
	value, _ := c.byDigest.Load(d)
	script, found := value.(*Script)
	if found && !script.used.Load() {
		script.used.Store(true)
	}
	return script
}

// Add remembers a copy of body, keeping the cache within limit bytes. It
// returns the script if it is new, and nil if it was known or is too large.
func (c *Cache) Add(body []byte, limit int) *Script {
	if len(body)+overhead > limit {
		return nil
	}
	d := digest(sha1.Sum(body))
	if c.find(d) != nil {
		return nil
	}
	script := &Script{Body: bytes.Clone(body), Publishes: MayPublish(body), digest: d}

	c.mutex.Lock()
	defer c.mutex.Unlock()
	if _, known := c.byDigest.LoadOrStore(d, script); known {
		return nil
	}
	c.size += len(body) + overhead
	for reprieves := c.queue.Len(); c.size > limit; {
		if oldest := c.queue.Front().Value.(*Script); oldest.used.Swap(false) && reprieves > 0 {
			c.queue.MoveToBack(oldest.place)
			reprieves--
		} else {
			c.remove(oldest)
		}
	}
	script.place = c.queue.PushBack(script)
	return script
}

// Remove forgets a script, if it is still there.
func (c *Cache) Remove(script *Script) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if script.place != nil {
		c.remove(script)
	}
}

// Flush forgets every script.
func (c *Cache) Flush() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for c.queue.Len() > 0 {
		c.remove(c.queue.Front().Value.(*Script))
	}
}

func (c *Cache) remove(script *Script) {
	c.byDigest.Delete(script.digest)
	c.queue.Remove(script.place)
	c.size -= len(script.Body) + overhead
	script.place = nil
}
