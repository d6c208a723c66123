package proxy

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/slotway/slotway/internal/resp"
)

func TestModuleListFollowsTheProtocol(t *testing.T) {
	const fields = "$4\r\nname\r\n$4\r\njson\r\n$4\r\nargs\r\n*0\r\n"
	const module = "*4\r\n" + fields
	require.Equal(t, "*0\r\n", string(moduleList(resp.RESP3, "")))
	require.Equal(t, "*2\r\n"+module+module, string(moduleList(resp.RESP2, module+module)))
	require.Equal(t, "*1\r\n%2\r\n"+fields, string(moduleList(resp.RESP3, module)))
}
