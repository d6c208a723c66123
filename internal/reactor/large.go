package reactor

// Bytes beyond the size of any recycled buffer are shared instead of copied,
// since a copy would delay the loop's other connections. That is safe because
// such a buffer is only ever appended to, and is then left to the collector.
const largestCopy = 1 << largestClass

// Keep is Copy for bytes that neither side will change.
func (b *Buffers) Keep(data []byte) []byte {
	if len(data) <= largestCopy {
		return b.Copy(data)
	}
	b.lent += int64(len(data))
	return data[:len(data):len(data)]
}

// OutputMemory is the memory that waiting output takes: a chunk stays until all of it is sent.
func (c *Conn) OutputMemory() int {
	if c.broken {
		return 0
	}
	return c.Buffered() + c.outStart
}

// writeShared makes data itself the last chunk of the output.
func (c *Conn) writeShared(data []byte) {
	if c.tail != nil {
		c.full = append(c.full, c.tail)
	}
	c.tail = c.loop.Buffers.Keep(data)
}

// shrinkInput keeps a small remainder from pinning a large message's buffer.
func (c *Conn) shrinkInput() {
	const sparse = 8
	if cap(c.in) > largestCopy && c.Unread() < cap(c.in)/sparse {
		kept := c.loop.Buffers.Copy(c.in[c.inStart:])
		c.dropInput()
		c.in = kept
	}
}
