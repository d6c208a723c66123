package build

import (
	"runtime/debug"
	"testing"
)

func TestRecordedVersion(t *testing.T) {
	for want, info := range map[string]*debug.BuildInfo{
		"devel":  {Main: debug.Module{Path: module, Version: "(devel)"}},
		"v1.0.0": {Main: debug.Module{Path: module, Version: "v1.0.0"}},
		"v1.1.0": {Main: debug.Module{Path: "example.com/app", Version: "v9.0.0"}, Deps: []*debug.Module{{Path: module, Version: "v1.1.0"}}},
	} {
		if got := recorded(info); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
