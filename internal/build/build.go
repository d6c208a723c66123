// Package build reports which slotway this is.
package build

import "runtime/debug"

const module = "github.com/slotway/slotway"

// version is stamped by
// -ldflags "-X github.com/slotway/slotway/internal/build.version=v1.2.3".
var version string

// Version returns the stamped version, else the one that the Go toolchain
// recorded, else "devel".
func Version() string {
	if version != "" {
		return version
	}
	info, _ := debug.ReadBuildInfo()
	return recorded(info)
}

// recorded also searches the dependencies: in a program that embeds the proxy,
// the main module's version is that program's.
func recorded(info *debug.BuildInfo) string {
	if info != nil {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Version != "" && m.Version != "(devel)" {
				return m.Version
			}
		}
	}
	return "devel"
}
