package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/knadh/koanf/v2"

	"github.com/slotway/slotway/internal/certs"
	"github.com/slotway/slotway/internal/textfile"
)

// Sources says where Load finds settings. Each overrides the one before.
type Sources struct {
	// File is the path of a YAML file. Empty means the one that SLOTWAY_CONFIG
	// in Env names, if any.
	File string
	// Env is the environment, in the form of os.Environ. Empty variables count as unset.
	Env []string
	// Flags holds values by flag name, such as "read-from" or "log-level".
	Flags map[string]string
}

// Load returns the defaults overridden by sources, validated, with secrets read
// from their files. Its error has a line for each faulty setting, giving the
// source and the name but never the value.
func Load(sources Sources) (Config, error) {
	l := loader{values: koanf.New("."), origins: map[string]origin{}}
	env := ownVariables(sources.Env)
	if path := cmp.Or(sources.File, env[configVariable]); path != "" {
		l.readYAML(path, sources.Env)
	}
	delete(env, configVariable)
	for _, name := range slices.Sorted(maps.Keys(env)) {
		l.setNamed(setting.variable, name, env[name], origin{fromEnv, "variable " + name})
	}
	for _, name := range slices.Sorted(maps.Keys(sources.Flags)) {
		l.setNamed(setting.flag, "--"+name, sources.Flags[name], origin{fromFlag, "flag --" + name})
	}
	l.expandSeeds()
	for _, name := range secrets {
		l.resolveSecret(name)
	}
	// Validating what is left would report faults that only follow from these.
	if len(l.faults) > 0 {
		return Config{}, errors.Join(l.faults...)
	}

	c := Default()
	for _, s := range schema {
		if l.values.Exists(s.name) {
			s.in(&c).SetZero() // decoding would merge a given list into the default one
		}
	}
	if err := l.values.Unmarshal("", &c); err != nil {
		return Config{}, err
	}
	found := c.problems()
	if len(found) == 0 {
		found = c.tlsFileProblems()
	}
	for _, p := range found {
		l.reject(p.name, l.origins[p.name], p.cause)
	}
	if len(l.faults) > 0 {
		return Config{}, errors.Join(l.faults...)
	}
	return c, nil
}

const (
	envPrefix      = "SLOTWAY_"
	configVariable = envPrefix + "CONFIG"
)

// serviceLink matches the NAME=value pairs that Kubernetes gives a pod for each
// service in its namespace, here one named slotway or slotway-something.
var serviceLink = regexp.MustCompile(`^SLOTWAY(_\w*)?_(` +
	`SERVICE_HOST=|SERVICE_PORT(_\w+)?=|PORT=(tcp|udp|sctp)://|PORT_\d+_(TCP|UDP|SCTP)(_PROTO|_PORT|_ADDR)?=)`)

func ownVariables(environ []string) map[string]string {
	own := map[string]string{}
	for _, pair := range environ {
		name, value, _ := strings.Cut(pair, "=")
		if strings.HasPrefix(name, envPrefix) && textfile.TrimLineEnd(value) != "" && !serviceLink.MatchString(pair) {
			own[name] = value
		}
	}
	return own
}

// layer ranks the sources.
type layer uint8

const (
	fromDefault layer = iota
	fromFile
	fromEnv
	fromFlag
)

// origin is where a value came from.
type origin struct {
	layer layer
	place string // such as "slotway.yaml:3" or "flag --seeds"
}

// loader gathers the settings that were given, and what is wrong with them.
type loader struct {
	values  *koanf.Koanf
	origins map[string]origin
	faults  []error
}

func (l *loader) fail(from origin, err error) {
	if from.layer != fromDefault {
		err = fmt.Errorf("%s: %w", from.place, err)
	}
	l.faults = append(l.faults, err)
}

func (l *loader) reject(name string, from origin, cause error) { l.fail(from, problem{name, cause}) }

func (l *loader) setNamed(spell spelling, name, text string, from origin) {
	s, err := spell.lookup(name)
	if err != nil {
		l.fail(from, err)
		return
	}
	l.setText(s, text, from)
}

func (l *loader) setText(s setting, text string, from origin) {
	value, err := s.parse(text)
	if err != nil {
		l.reject(s.name, from, err)
		return
	}
	l.set(s.name, value, from)
}

func (l *loader) set(name string, value any, from origin) {
	if err := l.values.Set(name, value); err != nil {
		l.reject(name, from, err)
	}
	l.origins[name] = from
}

// resolveSecret takes a secret from its own setting or its file, whichever was
// given in the higher layer.
func (l *loader) resolveSecret(name string) {
	fileName := name + fileSuffix
	path, from := l.values.String(fileName), l.origins[fileName]
	if path == "" {
		return
	}
	switch direct := l.origins[name]; {
	case direct.layer > from.layer:
		l.values.Delete(fileName)
		return
	case direct.layer == from.layer && l.values.String(name) != "":
		l.reject(fileName, from, fmt.Errorf("%s is set too (%s); keep one", name, direct.place))
		return
	}
	secret, err := textfile.ReadSecret(path)
	if err != nil {
		l.reject(fileName, from, err)
		return
	}
	l.set(name, secret, from)
}

func (c Config) tlsFileProblems() problems {
	var found problems
	open := func(name string, files certs.Files) {
		_, err := certs.Open(files)
		found.add(name, err)
	}
	open("backend.tls.ca_file", certs.Files{CA: c.Backend.TLS.CAFile})
	open("backend.tls.cert_file", certs.Files{Cert: c.Backend.TLS.CertFile, Key: c.Backend.TLS.KeyFile})
	open("tls.cert_file", certs.Files{Cert: c.TLS.CertFile, Key: c.TLS.KeyFile})
	open("tls.client_ca_file", certs.Files{CA: c.TLS.ClientCAFile})
	return found
}
