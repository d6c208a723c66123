package combine

import (
	"bytes"
	"math"

	"github.com/slotway/slotway/internal/resp"
)

// The layout of a HyperLogLog string.
const (
	registerCount = 1 << 14
	registerBits  = 6
	hashBits      = 50 // left of the hash after choosing a register
	sketchHeader  = 16
	encodingAt    = 4
	denseSize     = sketchHeader + registerCount*registerBits/8
	dense, sparse = 0, 1
)

type registers [registerCount]uint8

// Distinct is PFCOUNT, given the GET of each key.
func Distinct(values []resp.Reply) resp.Reply {
	var merged registers
	for _, value := range values {
		sketch := value.Text()
		switch {
		case value.IsNull():
		case value.IsError():
			return value
		case len(sketch) < sketchHeader || !bytes.HasPrefix(sketch, []byte("HYLL")) || sketch[encodingAt] > sparse ||
			sketch[encodingAt] == dense && len(sketch) != denseSize:
			return resp.Error("WRONGTYPE Key is not a valid HyperLogLog string value.")
		case sketch[encodingAt] == dense:
			merged.mergeDense(sketch[sketchHeader:])
		case !merged.mergeSparse(sketch[sketchHeader:]):
			return resp.Error("INVALIDOBJ Corrupted HLL object detected")
		}
	}
	return resp.Int(merged.estimate())
}

// mergeDense reads four registers from every three bytes, low bits first.
func (r *registers) mergeDense(packed []byte) {
	for i := 0; i < registerCount; packed = packed[3:] {
		group := uint32(packed[0]) | uint32(packed[1])<<8 | uint32(packed[2])<<16
		for range 4 {
			r[i] = max(r[i], uint8(group%(1<<registerBits)))
			i, group = i+1, group>>registerBits
		}
	}
}

// mergeSparse reads runs: 00llllll and 01llllll llllllll of zeros, 1vvvvvll of a value.
func (r *registers) mergeSparse(runs []byte) (valid bool) {
	at := 0
	for i := 0; i < len(runs); i++ {
		switch code := runs[i]; code >> 6 {
		case 0:
			at += int(code) + 1
		case 1:
			at += int(code&0x3f)<<8 + 1
			if i++; i < len(runs) {
				at += int(runs[i])
			}
		default:
			end := at + int(code&3) + 1
			if end > registerCount {
				return false
			}
			for ; at < end; at++ {
				r[at] = max(r[at], code>>2&0x1f+1)
			}
		}
	}
	return at == registerCount
}

// estimate is Ertl's estimator, with its operations in Redis's order so that it rounds alike.
func (r *registers) estimate() int64 {
	const m, alpha = float64(registerCount), 0.5 / math.Ln2
	var histogram [1 << registerBits]float64
	for _, value := range r {
		histogram[value]++
	}
	z := m * tau((m-histogram[hashBits+1])/m)
	for value := hashBits; value >= 1; value-- {
		z = (z + histogram[value]) * 0.5
	}
	z += m * sigma(histogram[0]/m)
	return int64(math.Round(alpha * m * m / z))
}

func sigma(x float64) float64 {
	if x == 1 {
		return math.Inf(1)
	}
	for sum, weight := x, 1.0; ; weight *= 2 {
		x *= x
		next := sum + x*weight
		if next == sum {
			return sum
		}
		sum = next
	}
}

func tau(x float64) float64 {
	if x == 0 || x == 1 {
		return 0
	}
	for sum, weight := 1-x, 0.5; ; weight /= 2 {
		x = math.Sqrt(x)
		next := sum - (1-x)*(1-x)*weight
		if next == sum {
			return sum / 3
		}
		sum = next
	}
}
