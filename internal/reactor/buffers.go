package reactor

import (
	"math/bits"
	"time"
)

const (
	smallestClass = 7  // 128 B
	largestClass  = 20 // 1 MiB; anything larger is left to the collector
	trimInterval  = 2 * time.Second
)

// FreeList recycles values on one loop.
type FreeList[T any] struct {
	free   []T
	unused int // the fewest there have been since the last Trim
}

// Take returns a recycled value, if there is one.
func (f *FreeList[T]) Take() (value T, ok bool) {
	last := len(f.free) - 1
	if last < 0 {
		return value, false
	}
	value, f.free[last] = f.free[last], value
	f.free = f.free[:last]
	f.unused = min(f.unused, last)
	return value, true
}

// Put offers a value for reuse.
func (f *FreeList[T]) Put(value T) { f.free = append(f.free, value) }

// Trim drops the values that nobody has needed since the last Trim.
func (f *FreeList[T]) Trim() {
	kept := len(f.free) - f.unused
	clear(f.free[kept:])
	f.free, f.unused = f.free[:kept], kept
	if kept == 0 {
		f.free = nil
	}
}

// NewFreeList makes a list that the loop trims, so that a burst's memory
// comes back.
func NewFreeList[T any](l *Loop) *FreeList[T] {
	f := &FreeList[T]{}
	l.Every(trimInterval, f.Trim)
	return f
}

// Buffers recycles byte slices in power-of-two sizes.
type Buffers struct {
	classes [largestClass + 1]FreeList[[]byte]
	lent    int64
}

// Get returns an empty slice with room for size bytes. Put it back when done,
// without having outgrown it.
func (b *Buffers) Get(size int) []byte {
	class := bits.Len(uint(max(size, 1<<smallestClass) - 1))
	if class > largestClass {
		b.lent += int64(size)
		return make([]byte, 0, size)
	}
	b.lent += 1 << class
	if buffer, ok := b.classes[class].Take(); ok {
		return buffer
	}
	return make([]byte, 0, 1<<class)
}

// Copy is Get filled with data.
func (b *Buffers) Copy(data []byte) []byte { return append(b.Get(len(data)), data...) }

// Put takes back a slice from Get, or nil.
func (b *Buffers) Put(buffer []byte) {
	b.lent -= int64(cap(buffer))
	if size := cap(buffer); size > 0 && size <= 1<<largestClass {
		b.classes[bits.Len(uint(size-1))].Put(buffer[:0])
	}
}

// Lent is the number of bytes in buffers now in use.
func (b *Buffers) Lent() int64 { return b.lent }

func (b *Buffers) trim() {
	for i := range b.classes {
		b.classes[i].Trim()
	}
}
