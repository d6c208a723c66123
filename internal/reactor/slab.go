package reactor

// Slab hands out short-lived values from consecutive memory, which the processor
// fetches ahead; a free list would scatter them. A block is reused once all that
// was taken from it has been released.
type Slab[T any] struct {
	size    int
	current *Block[T]
	free    *FreeList[*Block[T]]
}

// Block is where some values of a Slab live.
type Block[T any] struct {
	slab        *Slab[T]
	items       []T
	used, taken int
}

// NewSlab makes a slab whose blocks have size values each.
func NewSlab[T any](l *Loop, size int) *Slab[T] {
	s := &Slab[T]{size: size, free: NewFreeList[*Block[T]](l)}
	s.renew()
	return s
}

// Take returns count values, at most a block's, as their last user left them.
func (s *Slab[T]) Take(count int) ([]T, *Block[T]) {
	if s.current.used+count > s.size {
		s.renew()
	}
	b := s.current
	b.used += count
	b.taken++
	return b.items[b.used-count : b.used], b
}

func (s *Slab[T]) renew() {
	var ok bool
	if s.current, ok = s.free.Take(); !ok {
		s.current = &Block[T]{slab: s, items: make([]T, s.size)}
	}
}

// Release undoes one Take.
func (b *Block[T]) Release() {
	if b.taken--; b.taken == 0 {
		if b.used = 0; b != b.slab.current {
			b.slab.free.Put(b)
		}
	}
}

const (
	stashBlock = 4 << 10
	// What is longer gets a buffer of its own.
	largestStashed = stashBlock / 8
)

// Stash is a few bytes put aside for a moment. The zero value is empty.
type Stash struct {
	Bytes []byte
	block *Block[byte] // nil if Bytes came from Keep
}

// Stash is Keep for the many small replies that wait for others.
func (l *Loop) Stash(data []byte) Stash {
	if len(data) > largestStashed {
		return Stash{Bytes: l.Buffers.Keep(data)}
	}
	room, block := l.stashes.Take(len(data))
	copy(room, data)
	return Stash{room, block}
}

// Unstash takes back what Stash returned.
func (l *Loop) Unstash(s Stash) {
	if s.block != nil {
		s.block.Release()
	} else {
		l.Buffers.Put(s.Bytes)
	}
}
