package config

import (
	"cmp"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/irc"
)

// IRC is a connection to an IRC network.
type IRC struct {
	Server   string   `yaml:"server"`
	TLS      bool     `yaml:"tls"`
	CAFile   Path     `yaml:"ca_file"`
	Nick     string   `yaml:"nick"`
	Password Secret   `yaml:"password"`
	SASL     *SASL    `yaml:"sasl"`
	Channels []string `yaml:"channels"`
	Pace     Pace     `yaml:"pace"`

	ClientCert Secret    `yaml:"client_cert"`
	NickServ   *NickServ `yaml:"nickserv"`

	keys []channelKey // of the channels; set by validateIRC
}

// The burst is under the five lines that the protocol suggests: some servers hold back a
// fourth, and a reply that is held back comes after the next bot's.
func (i *IRC) setDefaults() { *i = IRC{TLS: true, Nick: "bwaa", Pace: Pace{3, 2 * time.Second}} }

// SASL is an account on an IRC network.
type SASL struct {
	User     string `yaml:"user"`
	Password Secret `yaml:"password"`
}

// Pace is how fast lines may be sent.
type Pace struct {
	Burst int           `yaml:"burst"`
	Every time.Duration `yaml:"every"`
}

// Address returns the server as HOST:PORT.
func (i *IRC) Address() string {
	if _, _, err := net.SplitHostPort(i.Server); err == nil {
		return i.Server
	}
	if i.TLS {
		return net.JoinHostPort(i.Server, "6697")
	}
	return net.JoinHostPort(i.Server, "6667")
}

func (c *Config) validateIRC(key string, i *IRC, maxChannels int) error {
	switch {
	case i.Server == "" || strings.ContainsAny(i.Server, "/ ") || HostPort(i.Address()) == "":
		return c.Errorf(key+".server", "takes HOST:PORT, such as irc.example.net:6697")
	case !irc.IsNick(i.Nick):
		return c.Errorf(key+".nick",
			"%.40q is not a nick: up to %d letters, digits and -_[]{}|^, with no digit or dash first",
			i.Nick, irc.MaxNick)
	case i.CAFile != "" && !i.TLS:
		return c.Errorf(key+".ca_file", "is of no use with tls: false")
	case len(i.Channels) == 0 || len(i.Channels) > maxChannels:
		return c.Errorf(key+".channels",
			`takes 1 to %d channels, in quotes since # starts a comment: ["#bots"]`, maxChannels)
	}
	seen := map[string]bool{}
	i.keys = nil
	for n, entry := range i.Channels {
		name, secret := splitChannel(entry)
		key, folded := fmt.Sprint(key, ".channels.", n), irc.Features{}.Fold(name)
		if !irc.IsChannel(name) {
			return c.Errorf(key,
				`%.80q is not a channel: up to %d bytes without a comma, such as "#bots" or "#bots KEY", in quotes`,
				name, irc.MaxChannel)
		}
		if seen[folded] {
			return c.Errorf(key, "%s is listed twice", name)
		}
		if strings.HasPrefix(secret, "#") && irc.IsChannel(secret) {
			return c.Errorf(key, `takes one channel, as in ["#a", "#b"]; give a key that starts with # as ${VAR}`)
		}
		if seen[folded] = true; secret != "" {
			i.keys = append(i.keys, c.newChannelKey(key, name, secret))
		}
	}
	return cmp.Or(c.validateLogin(key, i), c.validatePace(key+".pace", i.Pace))
}

func (c *Config) validatePace(key string, p Pace) error {
	if p.Burst < 1 || p.Burst > 10_000 {
		return c.Errorf(key+".burst", "is from 1 to 10000")
	}
	return c.within(key+".every", p.Every, 0, time.Minute)
}

func (c *Config) within(key string, value, from, to time.Duration) error {
	if value < from || value > to {
		return c.Errorf(key, "%v is outside %v to %v", value, from, to)
	}
	return nil
}
