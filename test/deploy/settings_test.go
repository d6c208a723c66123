package deploy

import (
	"net"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/slotway/slotway/config"
	"github.com/slotway/slotway/test/harness"
)

func settingNames(group reflect.Type, prefix string) (names []string) {
	for field := range group.Fields() {
		name := prefix + field.Tag.Get("koanf")
		if field.Type.Kind() == reflect.Struct {
			names = append(names, settingNames(field.Type, name+".")...)
		} else {
			names = append(names, name)
		}
	}
	return names
}

// This covers comments too, which loading the files would not.
func TestNamedSettingsExist(t *testing.T) {
	text, names := everything(t), settingNames(reflect.TypeFor[config.Config](), "")
	variables := []string{"CONFIG"}
	var groups []string
	for _, name := range names {
		variables = append(variables, strings.ToUpper(strings.ReplaceAll(name, ".", "_")))
		if group, _, nested := strings.Cut(name, "."); nested {
			groups = append(groups, group)
		}
	}
	assert.Subset(t, variables, find(t, `SLOTWAY_(\w+)`, text))
	assert.Subset(t, names, find(t, `[^\w/.]((?:`+strings.Join(groups, "|")+`)(?:\.[a-z_]+)+)`, text))
}

func TestNamedCommandsAndFlagsExist(t *testing.T) {
	text := everything(t)
	lines := find(t, "(?m)(?:bin/|[`\"]|run |^)slotway ((?:[a-z]+)(?: --[a-z-]+ [^\\s`]+)*)", text)
	lines = append(lines, find(t, `(?:args: |CMD )\["?([a-z]+)"?\]`, text)...)
	for _, line := range lines {
		output, code := harness.Run(t, append(strings.Fields(line), "--help")...)
		assert.Zero(t, code, "slotway %s: %s", line, output)
	}
}

func load(t *testing.T, file string, env ...string) config.Config {
	t.Helper()
	cfg, err := config.Load(config.Sources{File: deployDir + file, Env: env})
	require.NoError(t, err)
	return cfg
}

func assertOutlastsDrain(t *testing.T, grace time.Duration, cfg config.Config) {
	t.Helper()
	assert.Greater(t, grace, cfg.Drain.Delay+cfg.Drain.Timeout, "the proxy would be killed while it drains")
}

func port(t *testing.T, address string) string {
	t.Helper()
	_, port, err := net.SplitHostPort(address)
	require.NoError(t, err)
	return port
}

func TestServiceFitsItsSettings(t *testing.T) {
	unit, cfg := read(t, "systemd/slotway.service"), load(t, "systemd/slotway.yaml", "SLOTWAY_SEEDS=node")
	grace, err := time.ParseDuration(find(t, `TimeoutStopSec=(.*)`, unit)[0])
	require.NoError(t, err)
	assertOutlastsDrain(t, grace, cfg)
	files, err := strconv.Atoi(find(t, `LimitNOFILE=(.*)`, unit)[0])
	require.NoError(t, err)
	assert.Greater(t, files, cfg.Limits.Clients+cfg.Limits.Leases)
}

func TestImageAndComposeFitTheirSettings(t *testing.T) {
	var compose struct {
		Services struct {
			Slotway struct {
				Environment map[string]string
				Ports       []string
				Grace       time.Duration `yaml:"stop_grace_period"`
			}
		}
	}
	require.NoError(t, yaml.Unmarshal([]byte(read(t, "compose.yaml")), &compose))
	service := compose.Services.Slotway
	var env []string
	for name, value := range service.Environment {
		env = append(env, name+"="+value)
	}
	cfg := load(t, "container.yaml", env...)
	assertOutlastsDrain(t, service.Grace, cfg)
	ports := []string{port(t, cfg.Listen[0]), port(t, cfg.Admin)}
	assert.ElementsMatch(t, ports, find(t, `127\.0\.0\.1:\d+:(\d+)`, strings.Join(service.Ports, " ")))
	assert.Contains(t, read(t, "Dockerfile"), "EXPOSE "+strings.Join(ports, " ")+"\n")
}

type container struct {
	Env   []struct{ Name, Value string }
	Ports []struct {
		Name   string
		Number string `yaml:"containerPort"`
	}
}

func TestPodsFitTheirSettings(t *testing.T) {
	for _, file := range []string{"kubernetes/sidecar.yaml", "kubernetes/tier.yaml"} {
		t.Run(file, func(t *testing.T) {
			var deployment struct {
				Spec struct {
					Template struct {
						Metadata struct{ Annotations map[string]string }
						Spec     struct {
							Grace      int         `yaml:"terminationGracePeriodSeconds"`
							Sidecars   []container `yaml:"initContainers"`
							Containers []container
						}
					}
				}
			}
			text := read(t, file)
			require.NoError(t, yaml.Unmarshal([]byte(text), &deployment))
			pod := deployment.Spec.Template
			proxy := append(pod.Spec.Sidecars, pod.Spec.Containers...)[0]
			var env []string
			for _, variable := range proxy.Env {
				env = append(env, variable.Name+"="+variable.Value)
			}
			cfg := load(t, "container.yaml", env...)
			assertOutlastsDrain(t, time.Duration(pod.Spec.Grace)*time.Second, cfg)

			ports := map[string]string{}
			for _, p := range proxy.Ports {
				ports[p.Name] = p.Number
			}
			assert.Equal(t, port(t, cfg.Admin), pod.Metadata.Annotations["prometheus.io/port"])
			for _, name := range find(t, `httpGet: .*port: ([\w-]+)`, text) {
				assert.Equal(t, port(t, cfg.Admin), ports[name], "a probe's port")
			}
			if len(pod.Spec.Sidecars) == 0 {
				assert.Equal(t, port(t, cfg.Listen[0]), ports[find(t, `targetPort: (\w+)`, text)[0]])
			}
		})
	}
}
