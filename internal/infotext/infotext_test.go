package infotext

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestFieldsNeedNoHeading(t *testing.T) {
	assert.Equal(t, map[string]string{"cluster_state": "ok", "master_host": "fd00::1", "zone": ""},
		Fields("cluster_state:ok\r\n\r\n# Replication\r\nmaster_host:fd00::1\r\nzone:\r\n"))
}
