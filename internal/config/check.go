package config

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

const maxPattern, maxSay = 1000, 300

// A Service is a part of the bot that is graded on its own. Its JSON is in invites.
type Service struct {
	Core     *Check `yaml:"core" json:"core,omitempty"`
	Full     *Check `yaml:"full" json:"full,omitempty"`
	Optional bool   `yaml:"optional" json:"optional,omitempty"`
}

// A Check has one of HTTP, TCP, Run, Log and IRC.
type Check struct {
	HTTP    string        `yaml:"http" json:"http,omitempty"`
	TCP     string        `yaml:"tcp" json:"tcp,omitempty"`
	Run     string        `yaml:"run" json:"run,omitempty"`
	Log     Pattern       `yaml:"log" json:"log,omitempty"`
	IRC     *IRCCheck     `yaml:"irc" json:"irc,omitempty"`
	Expect  Pattern       `yaml:"expect" json:"expect,omitempty"`
	Timeout time.Duration `yaml:"timeout" json:"timeout,omitempty"`
}

// An IRCCheck is something to say in a channel, which the bot must answer.
type IRCCheck struct {
	Server  string `yaml:"server" json:"server"`
	TLS     *bool  `yaml:"tls" json:"tls,omitempty"` // nil: on the usual port for it
	Channel string `yaml:"channel" json:"channel"`
	Say     string `yaml:"say" json:"say"`
}

// Address returns the server as HOST:PORT, and whether it speaks TLS.
func (i *IRCCheck) Address() (address string, tls bool) {
	address = (&IRC{Server: i.Server, TLS: i.TLS == nil || *i.TLS}).Address()
	if i.TLS != nil {
		return address, *i.TLS
	}
	return address, strings.HasSuffix(address, ":6697")
}

// A Pattern is a regular expression that also matches its own text, so that "Ready (1 shard)" needs no escapes.
type Pattern = string

// Compile returns the expression of a pattern that has been validated. The empty one matches everything.
func Compile(p Pattern) *regexp.Regexp { return regexp.MustCompile(expression(p)) }

func expression(p Pattern) string { return regexp.QuoteMeta(p) + "|(?m)" + p }

// Dials reports whether a check goes to an address, where anyone may answer.
func (c *Check) Dials() bool { return c.HTTP != "" || c.TCP != "" }

// Socket reports whether a TCP check names a Unix socket instead.
func (c *Check) Socket() bool {
	return strings.HasPrefix(c.TCP, "/") || strings.HasPrefix(c.TCP, "${BWAA_STATE_DIR}")
}

// Expand returns a check with the values of its variables. It lists those that have none, and leaves them in.
func (c *Check) Expand(lookup func(name string) (string, bool)) (_ *Check, unset []string) {
	expand := func(text string, escape func(string) string) string {
		return variable().ReplaceAllStringFunc(text, func(ref string) string {
			name := ref[2 : len(ref)-1]
			if value, ok := lookup(name); ok {
				return escape(value)
			}
			unset = append(unset, name)
			return ref
		})
	}
	asIs := func(value string) string { return value }
	inURL := func(value string) string {
		if strings.HasPrefix(value, "/") { // a folder's name may hold anything
			return (&url.URL{Path: value}).EscapedPath()
		}
		return value
	}
	out := *c
	out.HTTP, out.TCP = expand(c.HTTP, inURL), expand(c.TCP, asIs)
	if i := c.IRC; i != nil {
		out.IRC = &IRCCheck{expand(i.Server, asIs), i.TLS, expand(i.Channel, asIs), expand(i.Say, asIs)}
	}
	return &out, unset
}

// Variables lists those that a check names.
func (c *Check) Variables() []string {
	_, names := c.Expand(func(string) (string, bool) { return "", false })
	return names
}

// AtPortOf returns a check in which ${HOST} and ${PORT} stand for loopback and the port of an address.
func (c *Check) AtPortOf(address string) *Check {
	_, port, _ := net.SplitHostPort(address)
	out, _ := c.Expand(func(name string) (string, bool) {
		value, ok := map[string]string{"HOST": "127.0.0.1", "PORT": port}[name]
		return value, ok
	})
	return out
}

func (c *Config) validateCheck(key string, check *Check) error {
	if check == nil {
		return nil
	}
	kinds := []bool{check.HTTP != "", check.TCP != "", check.Run != "", check.Log != "", check.IRC != nil}
	if len(slices.DeleteFunc(kinds, func(set bool) bool { return !set })) != 1 {
		return c.Errorf(key, "takes exactly one of http, tcp, run, log and irc")
	}
	if strings.HasPrefix(check.HTTP, "/") && c.Bot.Serve == nil {
		return c.Errorf(key+".http", "takes a URL that starts with http:// or https://; a path alone needs bot.serve")
	}
	if strings.Contains(check.Log, "\n") {
		return c.Errorf(key+".log", "is matched against one line at a time, so it cannot hold a line break")
	}
	return cmp.Or(c.validatePattern(key+".log", check.Log), c.validatePattern(key+".expect", check.Expect),
		c.validateTarget(key, check))
}

func (c *Config) validatePattern(key string, p Pattern) error {
	if len(p) > maxPattern {
		return c.Errorf(key, "is longer than %d bytes", maxPattern)
	}
	for _, text := range []string{p, expression(p)} {
		if _, err := regexp.Compile(text); err != nil {
			return c.Errorf(key, `is not a regular expression (%s); put \ before a sign that stands for itself`,
				strings.TrimPrefix(err.Error(), "error parsing regexp: "))
		}
	}
	return nil
}

// validateTarget judges where a check goes, as far as that is known before the bot starts.
func (c *Config) validateTarget(key string, check *Check) error {
	if part, _ := check.Malformed(); part == "" && check.HTTP != "" {
		return nil // a ${NAME} in its path may be meant as it is
	}
	for _, name := range check.Variables() {
		given := strings.HasPrefix(name, "BWAA_") || c.Bot.Serve != nil && (name == "PORT" || name == "HOST")
		if !given && c.Bot.Env[name] == nil && c.Bot.EnvFile == "" {
			return c.Errorf(key, "names ${%s}, which the bot is not given; set it in bot.env", name)
		}
	}
	example, unknown := check.Expand(func(name string) (string, bool) {
		value, ok := map[string]string{"PORT": "1", "BWAA_STATE_DIR": "/state"}[name]
		return value, ok
	})
	if part, err := example.Malformed(); err != nil && len(unknown) == 0 {
		return c.Errorf(key+"."+part, "%v", err)
	}
	return nil
}

// Malformed returns the key that keeps a check without variables from being run, and why.
func (c *Check) Malformed() (key string, err error) {
	switch {
	case strings.HasPrefix(c.HTTP, "/"):
		if _, err := url.ParseRequestURI(c.HTTP); err != nil {
			return "http", errors.New("is not a path such as /healthz")
		}
	case c.HTTP != "" && !isHTTP(c.HTTP):
		return "http", errors.New("takes a URL that starts with http:// or https://")
	case c.TCP != "" && !c.Socket() && HostPort(c.TCP) == "":
		return "tcp", errors.New("takes HOST:PORT, or the path of a Unix socket")
	case c.IRC != nil:
		return c.IRC.malformed()
	}
	return "", nil
}

func (i *IRCCheck) malformed() (key string, err error) {
	switch address, _ := i.Address(); {
	case i.Server == "" || strings.ContainsAny(i.Server, "/ ") || HostPort(address) == "":
		return "irc.server", errors.New("takes HOST:PORT, such as irc.example.net:6697")
	case !irc.IsChannel(i.Channel):
		return "irc.channel", errors.New(`takes a channel, in quotes since # starts a comment: "#bots"`)
	case i.Say == "" || len(i.Say) > maxSay || strings.ContainsAny(i.Say, "\r\n\x00"):
		return "irc.say", fmt.Errorf(`takes one line of up to %d bytes, in quotes: "!ping"`, maxSay)
	}
	return "", nil
}
