package combine

import (
	"bytes"
	"math"
	"math/big"
	"math/bits"
	"strconv"
	"strings"
	"sync"
)

// parseDouble accepts what C's strtod reads whole, except leading space, NaN,
// and numbers that overflow or vanish.
func parseDouble(text string) (value float64, valid bool) {
	text = strings.ToLower(text)
	mantissa, _, _ := strings.Cut(text, "e")
	if strings.Contains(text, "x") {
		var hasExponent bool
		if mantissa, _, hasExponent = strings.Cut(text, "p"); !hasExponent {
			text += "p0"
		}
	}
	value, err := strconv.ParseFloat(text, 64)
	vanished := value == 0 && strings.ContainsAny(mantissa, "123456789abcdef")
	return value, err == nil && !vanished && !math.IsNaN(value) && !strings.Contains(text, "_")
}

func hexadecimal(number []byte) bool { return bytes.ContainsAny(number, "xX") }

func formatScore(score float64, short bool) string {
	const maxInteger = 1 << 62
	switch size := math.Abs(score); {
	case math.Signbit(score):
		return "-" + formatScore(size, short)
	case math.IsInf(score, 1):
		return "inf"
	case !short:
		return strconv.FormatFloat(score, 'g', 17, 64)
	case score <= maxInteger && score == math.Trunc(score):
		return strconv.FormatInt(int64(score), 10)
	}
	digits, scale := grisu2(score)
	point := len(digits) + scale // digits before the decimal point
	exponent := max(point-1, 1-point)
	switch {
	case scale >= 0 && exponent < len(digits)+7:
		return digits + strings.Repeat("0", scale)
	case scale < 0 && (scale > -7 || exponent < 4) && point <= 0:
		return "0." + strings.Repeat("0", -point) + digits
	case scale < 0 && (scale > -7 || exponent < 4):
		return digits[:point] + "." + digits[point:]
	}
	mantissa := strings.TrimSuffix(digits[:1]+"."+digits[1:], ".")
	if point < 1 {
		return mantissa + "e-" + strconv.Itoa(exponent)
	}
	return mantissa + "e+" + strconv.Itoa(exponent)
}

// The powers of ten by which Grisu2 scales.
const (
	firstPower = -348
	powerStep  = 8
	powerCount = 87
)

// binaryFloat is fraction × 2^exponent.
type binaryFloat struct {
	fraction uint64
	exponent int
}

var powersOfTen = sync.OnceValue(func() (powers [powerCount]binaryFloat) {
	for i := range powers {
		exact, _ := new(big.Rat).SetString("1e" + strconv.Itoa(firstPower+i*powerStep))
		power := new(big.Float).SetPrec(64).SetRat(exact)
		powers[i].exponent = power.MantExp(power) - 64
		powers[i].fraction, _ = power.SetMantExp(power, 64).Uint64()
	}
	return powers
})

// grisu2 gives a positive value as digits × 10^scale, by Loitsch's algorithm,
// which Redis uses. Now and then its digits are not the shortest, so strconv's differ.
func grisu2(value float64) (digits string, scale int) {
	const hiddenBit = 1 << 52
	fraction, exponent := math.Float64bits(value)%hiddenBit, int(math.Float64bits(value)/hiddenBit)
	if exponent > 0 {
		fraction += hiddenBit
	}
	exponent = max(exponent, 1) - 1075

	// The value and the midpoints to its neighbours, on one exponent.
	shift := bits.LeadingZeros64(2*fraction + 1)
	high, middle, low := (2*fraction+1)<<shift, 2*fraction<<shift, (2*fraction-1)<<shift
	if fraction == hiddenBit {
		low = (4*fraction - 1) << (shift - 1)
	}
	exponent -= shift + 1

	// More than one power may do; this first guess decides which.
	powers := powersOfTen()
	i := (int(float64(-(exponent+powerCount))*math.Log10E*math.Ln2) - firstPower) / powerStep
	pointOf := func(i int) int { return -(exponent + powers[i].exponent + 64) }
	for pointOf(i) > 60 {
		i++
	}
	for pointOf(i) < 32 {
		i--
	}
	scaled := func(x uint64) uint64 {
		upper, lower := bits.Mul64(x, powers[i].fraction)
		return upper + lower>>63
	}
	high = scaled(high) - 1
	number, scale := fewestDigits(high, high-scaled(middle), high-scaled(low)-1, pointOf(i))
	return strconv.FormatUint(number, 10), scale - (firstPower + i*powerStep)
}

// fewestDigits cuts the fixed-point number high as early as stays within width
// below it, then steps towards the value, which lies gap below it.
func fewestDigits(high, gap, width uint64, point int) (number uint64, scale int) {
	one := uint64(1) << point
	var rest, unit uint64
	found := false
	for divisor, places := uint64(1e9), 9; divisor > 0 && !found; divisor, places = divisor/10, places-1 {
		number, scale = high>>point/divisor, places
		rest, unit = high-number*divisor<<point, divisor<<point
		found = rest <= width
	}
	for !found {
		rest, width, gap = rest*10, width*10, gap*10
		number, rest, scale = number*10+rest>>point, rest%one, scale-1
		found = rest < width
	}
	for rest < gap && width-rest >= unit && (rest+unit < gap || gap-rest > rest+unit-gap) {
		number, rest = number-1, rest+unit
	}
	return number, scale
}
