package check

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/bwaa-net/bwaa/internal/base/lazy"
	"github.com/bwaa-net/bwaa/internal/config"
)

// ShadowPort returns the port that trial.env gives a shadow of a bot without a door, or 0.
func ShadowPort(cfg *config.Config) int {
	own, usual := cfg.Trial.Env["PORT"], cfg.Bot.Env["PORT"]
	if own == nil || usual == nil {
		return 0
	}
	port, err := strconv.ParseUint(own.Value(), 10, 16)
	if live, _ := strconv.ParseUint(usual.Value(), 10, 16); err != nil || port == live {
		return 0
	}
	return int(port)
}

// escapedVariable is what a ${NAME} becomes in the path of a URL that has been parsed.
var escapedVariable = lazy.Regexp(`\$%7B(\w+)%7D`)

// ownPath returns the path of a check that goes to the port which this copy of the bot was given.
func (c *Checker) ownPath(check *config.Check) (path string, own bool) {
	bot := c.Config.Bot
	if bot.Serve == nil && c.Instance.Port != 0 {
		bot.Serve = &config.Serve{Listen: ":" + bot.Env["PORT"].Value()} // see ShadowPort
	}
	path, own = bot.OwnPath(check)
	return escapedVariable().ReplaceAllString(path, "$${$1}"), own
}

// services returns those that this copy can be graded on. At any fixed address, the live bot would
// answer for a shadow.
func (c *Checker) services() map[string]config.Service {
	services := c.Config.Bot.AllServices()
	if c.Instance.ShadowOf == nil {
		return services
	}
	fixed := func(check *config.Check) bool {
		_, own := c.ownPath(cmp.Or(check, &config.Check{}))
		return check != nil && check.Dials() && !own && !strings.HasPrefix(check.TCP, "${BWAA_STATE_DIR}")
	}
	usable := map[string]config.Service{}
	for name, s := range services {
		if fixed(s.Full) {
			s.Full = nil
		}
		if !fixed(s.Core) && cmp.Or(s.Core, s.Full) != nil {
			usable[name] = s
		}
	}
	return usable
}

// A Probe is an HTTP or TCP check that is answered on this host, and so may be run very often.
type Probe struct {
	Service string
	Needed  bool   // the bot is down if it fails
	Address string // empty for the port that each copy is given
	Target  string // empty for a TCP check
	Header  http.Header
	Expect  config.Pattern // in the body
}

// Probes lists them, the needed ones first.
func (c *Checker) Probes(ctx context.Context) (list []Probe) {
	services := c.services()
	for _, name := range slices.Sorted(maps.Keys(services)) {
		s := services[name]
		for _, check := range slices.DeleteFunc([]*config.Check{s.Core, s.Full}, func(c *config.Check) bool {
			return c == nil
		}) {
			if p, ok := c.probeOf(ctx, check); ok {
				p.Service, p.Needed = name, check == cmp.Or(s.Core, s.Full) && !s.Optional
				list = append(list, p)
			}
		}
	}
	optional := map[bool]int{false: 1}
	slices.SortStableFunc(list, func(a, b Probe) int { return optional[a.Needed] - optional[b.Needed] })
	return list
}

// comparable reports whether a comparison can stand in for a check. It sends both sides the same
// request, and reads no greeting.
func (c *Checker) comparable(check *config.Check) bool {
	_, own := c.ownPath(check)
	perCopy := func(name string) bool {
		given := own && (name == "PORT" || name == "HOST")
		return !given && (strings.HasPrefix(name, "BWAA_") || c.Config.Trial.Env[name] != nil)
	}
	return (check.HTTP != "" || check.TCP != "" && check.Expect == "") &&
		!slices.ContainsFunc(check.Variables(), perCopy)
}

func (c *Checker) probeOf(ctx context.Context, check *config.Check) (p Probe, ok bool) {
	if !c.comparable(check) {
		return p, false
	}
	_, own := c.ownPath(check)
	p.Expect = check.Expect
	check, err := c.aim(check)
	if err != nil {
		return p, false
	}
	if own {
		if u, err := url.Parse(check.HTTP); err == nil && check.HTTP != "" {
			p.Target = u.RequestURI()
		}
		return p, true
	}
	p.Address = local(ctx, check)
	if u, err := url.Parse(check.HTTP); err == nil && check.HTTP != "" {
		request := http.Request{Header: http.Header{}}
		if password, has := u.User.Password(); has {
			request.SetBasicAuth(u.User.Username(), password)
		}
		p.Target, p.Header = u.RequestURI(), request.Header
		return p, p.Address != "" && u.Scheme == "http"
	}
	return p, p.Address != ""
}

// Local returns the HOST:PORT of a plain HTTP URL on this host, or "".
func Local(ctx context.Context, address string) string {
	if !strings.HasPrefix(address, "http://") {
		return ""
	}
	return local(ctx, &config.Check{HTTP: address})
}
