package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"github.com/slotway/slotway/internal/dial"
)

const defaultRedisPort = "6379"

// seedAccess is what a seed's URL says besides the address.
type seedAccess struct{ scheme, username, password string }

// expandSeeds reduces the seeds to host:port, and sets the backend settings
// that their URLs imply. Seeds that were overridden imply nothing.
func (l *loader) expandSeeds() {
	from, given := l.origins["seeds"]
	if !given {
		return
	}
	seeds := l.values.Strings("seeds")
	var access seedAccess
	for i, seed := range seeds {
		address, own, err := parseSeed(seed)
		if err == nil {
			err = access.merge(own)
		}
		if err != nil {
			l.reject("seeds", from, fmt.Errorf("entry %d: %w", i+1, err))
			return
		}
		seeds[i] = address
	}
	l.set("seeds", seeds, from)
	if access.username != "" {
		imply(l, "backend.username", access.username, from)
	}
	if access.password != "" {
		imply(l, "backend.password", access.password, from)
	}
	if access.scheme == "rediss" {
		imply(l, "backend.tls.enabled", true, from)
	}
}

// imply sets name as if it had been given beside the seeds.
func imply[T string | bool](l *loader, name string, value T, from origin) {
	explicit, current := l.origins[name], l.values.Get(name)
	switch {
	case explicit.layer > from.layer:
	case explicit.layer == from.layer && current != "" && current != value:
		l.reject(name, explicit, fmt.Errorf("contradicts the URL in seeds (%s)", from.place))
	default:
		l.set(name, value, from)
	}
}

func (a *seedAccess) merge(b seedAccess) error {
	differ := func(x, y string) bool { return x != "" && y != "" && x != y }
	if differ(a.scheme, b.scheme) {
		return errors.New("redis:// and rediss:// cannot be mixed")
	}
	if differ(a.username, b.username) || differ(a.password, b.password) {
		return errors.New("its credentials differ from an earlier seed's")
	}
	*a = seedAccess{cmp.Or(a.scheme, b.scheme), cmp.Or(a.username, b.username), cmp.Or(a.password, b.password)}
	return nil
}

func parseSeed(seed string) (address string, access seedAccess, err error) {
	if strings.Contains(seed, "://") {
		if seed, access, err = parseSeedURL(seed); err != nil {
			return "", access, err
		}
	}
	endpoint, err := dial.ParseEndpoint(seed)
	if err != nil {
		return "", access, fmt.Errorf("%w; want host:port or a redis:// URL, with commas between seeds", err)
	}
	return net.JoinHostPort(endpoint.Host, cmp.Or(endpoint.Port, defaultRedisPort)), access, nil
}

func parseSeedURL(seed string) (host string, access seedAccess, err error) {
	u, err := url.Parse(seed) // its errors quote the URL
	switch {
	case err != nil, strings.Contains(u.Path+u.RawQuery+u.Fragment, "@"):
		return "", access, errors.New("not a valid URL; percent-encode symbols such as , / ? # % in a password, or use backend.password")
	case u.Scheme != "redis" && u.Scheme != "rediss":
		return "", access, errors.New("a URL must start with redis:// or rediss://")
	case u.RawQuery != "" || u.Fragment != "":
		return "", access, errors.New("a URL cannot carry options; use the backend settings")
	case u.Path != "" && u.Path != "/" && u.Path != "/0":
		return "", access, errors.New("a URL cannot choose a database; clients do that with SELECT")
	}
	password, hasPassword := u.User.Password()
	if u.User.Username() != "" && !hasPassword {
		// Some clients read this form as a user, others as a password.
		return "", access, errors.New("one word before @ is ambiguous; write :password@, user:password@ or user:@")
	}
	return u.Host, seedAccess{u.Scheme, u.User.Username(), password}, nil
}
