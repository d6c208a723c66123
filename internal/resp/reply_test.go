package resp

import (
	"testing"

	"github.com/stretchr/testify/require"
)

var replySamples = []string{
	"+OK\r\n", "-ERR x\r\n", ":-1\r\n", "$-1\r\n", "*-1\r\n", "_\r\n", ",1.5\r\n", "#t\r\n", "(123\r\n",
	"$0\r\n\r\n", "$4\r\n\r\n\r\n\r\n", "=5\r\ntxt:a\r\n", "!3\r\nERR\r\n", "*0\r\n",
	"*2\r\n*1\r\n$-1\r\n%1\r\n+k\r\n~1\r\n:1\r\n", ">2\r\n+a\r\n_\r\n",
	"|1\r\n+ttl\r\n:1\r\n*1\r\n|1\r\n+a\r\n+b\r\n:2\r\n",
}

func TestRepliesSplitAtAnyByte(t *testing.T) {
	for _, reply := range replySamples {
		for cut := range len(reply) {
			var scanner ReplyScanner
			length, err := scanner.Scan([]byte(reply[:cut]))
			require.NoError(t, err)
			require.Zero(t, length, "%q cut at %d", reply, cut)
			length, err = scanner.Scan([]byte(reply + "+next\r\n"))
			require.NoError(t, err)
			require.Equal(t, len(reply), length, "%q cut at %d", reply, cut)
		}
	}
}

func TestMalformedReplies(t *testing.T) {
	for _, reply := range []string{"HTTP/1.1 400\r\n", "+bare\n", "$-2\r\n", "*x\r\n", "%9223372036854775807\r\n"} {
		_, err := new(ReplyScanner).Scan([]byte(reply))
		require.Error(t, err, "%q", reply)
	}
}

func TestReadingReplies(t *testing.T) {
	require.Equal(t, []Reply{Bulk("k"), Array(Int(1))}, RESP3.Map(Bulk("k"), Array(Int(1))).Elements())
	require.Equal(t, "a\r\nb", string(RESP3.Verbatim("a\r\nb").Text()))
	require.Equal(t, "-ERR a  +OK\r\n", string(Error("ERR a\r\n+OK")))
	require.True(t, Error("BUSY now").HasCode("BUSY"))
	require.False(t, Error("BUSYKEY exists").HasCode("BUSY"))
	for _, null := range []Reply{RESP2.Null(), RESP2.NullArray(), RESP3.Null()} {
		require.True(t, null.IsNull())
	}
	require.False(t, Int(-1).IsNull())
}

func FuzzReplyScanner(f *testing.F) {
	for _, reply := range replySamples {
		f.Add([]byte(reply))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		want, wantErr := new(ReplyScanner).Scan(stream)
		var scanner ReplyScanner
		var got int
		var err error
		for end := 0; end <= len(stream) && got == 0 && err == nil; end++ {
			got, err = scanner.Scan(stream[:end])
		}
		require.Equal(t, want, got)
		require.Equal(t, wantErr, err)

		reply := Reply(stream[:want])
		size := len(reply.Text())
		for _, element := range reply.Elements() {
			size += len(element)
		}
		require.LessOrEqual(t, size, want)
	})
}
