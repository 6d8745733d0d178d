package config

import (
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
	case i.SASL != nil && i.SASL.User == "":
		return c.Errorf(key+".sasl", "needs a user")
	case i.CAFile != "" && !i.TLS:
		return c.Errorf(key+".ca_file", "is of no use with tls: false")
	case len(i.Channels) == 0 || len(i.Channels) > maxChannels:
		return c.Errorf(key+".channels",
			`takes 1 to %d channels, in quotes since # starts a comment: ["#bots"]`, maxChannels)
	}
	seen := map[string]bool{}
	for n, name := range i.Channels {
		key, folded := fmt.Sprint(key, ".channels.", n), irc.Features{}.Fold(name)
		if !irc.IsChannel(name) {
			return c.Errorf(key,
				`%.80q is not a channel: up to %d bytes without a space or comma, such as "#bots", in quotes`,
				name, irc.MaxChannel)
		}
		if seen[folded] {
			return c.Errorf(key, "%s is listed twice", name)
		}
		seen[folded] = true
	}
	return c.validatePace(key+".pace", i.Pace)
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

func ircSecrets(key string, password *Secret, sasl *SASL) []nodeSecret {
	list := []nodeSecret{{key + ".password", password, false}}
	if sasl != nil {
		list = append(list, nodeSecret{key + ".sasl.password", &sasl.Password, true})
	}
	return list
}

// Login returns what a client needs to connect, once ForNode has read the secrets. Key is
// where i is in the config.
func (c *Config) Login(key string, i *IRC) (login irc.Login, err error) {
	login = irc.Login{
		Server: i.Address(), TLS: i.TLS, Nick: i.Nick, Password: i.Password.Value(), Pace: irc.Pace(i.Pace),
	}
	if i.SASL != nil {
		login.SASLUser, login.SASLPassword = i.SASL.User, i.SASL.Password.Value()
	}
	if i.CAFile != "" {
		if login.CA, err = ReadText(string(i.CAFile)); err == nil {
			_, err = login.Roots()
		}
	}
	if err != nil {
		return login, c.Errorf(key+".ca_file", "%v", err)
	}
	return login, nil
}
