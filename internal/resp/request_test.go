package resp

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var wideLimits = Limits{Arguments: math.MaxInt32, ArgumentSize: 512 << 20}

// framed is all that a scanner makes of a stream.
type framed struct {
	requests [][]string
	frames   string
	err      error
}

// frameRequests feeds a scanner the stream in pieces whose lengths next gives.
func frameRequests(stream string, limits Limits, next func() int) framed {
	var result framed
	var scanner RequestScanner
	var request Request
	for start, end := 0, 0; end < len(stream); {
		end = min(end+next(), len(stream))
		for {
			// A fresh copy each time, as a connection's buffer may move.
			length, err := scanner.Scan([]byte(stream[start:end]), &limits, &request)
			if result.err = err; err != nil {
				return result
			}
			if length == 0 {
				break
			}
			if start += length; len(request.Args) > 0 {
				var words []string
				for i, arg := range request.Args {
					words = append(words, string(request.Frame[request.Offset(i):][:len(arg)]))
				}
				result.requests = append(result.requests, words)
				result.frames += string(request.Frame)
			}
		}
	}
	return result
}

func whole() int { return math.MaxInt32 }

var requestSamples = map[string][]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\n":           {"GET", ""},
	"*1\r\n$4\r\n\r\n\x00*\r\n":               {"\r\n\x00*"},
	"*1\rx$4\ryPINGzz":                        {"PING"},
	"*0\r\n*-1\r\n\r\n \t\nPING\n":            {"PING"},
	"SET  a\t\"x\\x41\\n\\\"\\q\\x4\" \r\n":   {"SET", "a", "xA\n\"qx4"},
	"SET 'it\\'s \\n' mid\"dle word\" ''\r\n": {"SET", "it's \\n", "middle word", ""},
}

func TestRequestsAreFramedWellWhateverWasSent(t *testing.T) {
	for stream, want := range requestSamples {
		got := frameRequests(stream, wideLimits, whole)
		require.Equal(t, framed{[][]string{want}, string(Command(want...).Frame), nil}, got, "%q", stream)
	}
}

func TestProtocolErrors(t *testing.T) {
	long := strings.Repeat("1", maxLine+1)
	for stream, want := range map[string]ProtocolError{
		long:                   "too big inline request",
		"*" + long:             "too big mbulk count string",
		"*1\r\n$" + long:       "too big bulk count string",
		"*+1\r\n":              "invalid multibulk length",
		"*01\r\n":              "invalid multibulk length",
		"*2147483648\r\n":      "invalid multibulk length",
		"*1\r\n$-1\r\n":        "invalid bulk length",
		"*1\r\n$536870913\r\n": "invalid bulk length",
		"*1\r\n:1\r\n":         "expected '$', got ':'",
		"GET \"a\r\n":          "unbalanced quotes in request",
		"GET 'a'b\r\n":         "unbalanced quotes in request",
	} {
		require.Equal(t, want, frameRequests(stream, wideLimits, whole).err, "%.20q", stream)
	}
	unauthenticated := wideLimits
	unauthenticated.Unauthenticated = true
	require.Equal(t, ProtocolError("unauthenticated multibulk length"), frameRequests("*11\r\n", unauthenticated, whole).err)
	require.Equal(t, ProtocolError("unauthenticated bulk length"), frameRequests("*1\r\n$16385\r\n", unauthenticated, whole).err)
}

func TestRequestsSplitAtAnyByte(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var stream string
		var want [][]string
		for range 1 + random.IntN(4) {
			words := make([]string, 1+random.IntN(4))
			for i := range words {
				for range random.IntN(14) {
					words[i] += string("ab\r\n$*\x00 1"[random.IntN(9)])
				}
			}
			stream, want = stream+string(Command(words...).Frame)+"ECHO 'a b'\r\n", append(want, words, []string{"ECHO", "a b"})
		}
		for cut := range len(stream) {
			lengths := []int{cut, len(stream)}
			next := func() (n int) { n, lengths = lengths[0], lengths[1:]; return n }
			require.Equal(t, want, frameRequests(stream, wideLimits, next).requests, "%q cut at %d", stream, cut)
		}
		require.Equal(t, want, frameRequests(stream, wideLimits, func() int { return 1 }).requests)
	}
}

func FuzzRequestScanner(f *testing.F) {
	for stream := range requestSamples {
		f.Add(stream, uint8(0))
	}
	f.Fuzz(func(t *testing.T, stream string, step uint8) {
		if len(stream) > maxLine {
			t.Skip("whether a line is too long depends on how much of it has arrived")
		}
		atOnce := frameRequests(stream, wideLimits, whole)
		require.Equal(t, atOnce, frameRequests(stream, wideLimits, func() int { return 1 + int(step) }))
		atOnce.err = nil
		require.Equal(t, atOnce, frameRequests(atOnce.frames, wideLimits, whole), "frames must mean what was sent")
	})
}

func TestParseInt(t *testing.T) {
	for text, want := range map[string]int64{"0": 0, "-7": -7, "9223372036854775807": math.MaxInt64, "-9223372036854775808": math.MinInt64} {
		got, ok := ParseInt([]byte(text))
		require.True(t, ok, text)
		require.Equal(t, want, got)
	}
	for _, text := range []string{"", "-", "-0", "+1", "01", " 1", "1x", "9223372036854775808", "-9223372036854775809"} {
		_, ok := ParseInt([]byte(text))
		require.False(t, ok, text)
	}
}
