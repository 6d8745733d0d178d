package config

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/netcache"
)

// PortService is the service that a bot behind the door has if no other looks at its port.
const PortService = "port"

const maxTrustedProxies = 256

// Serve has the node listen on the bot's public address, and pass requests on to it. Its JSON is in invites.
type Serve struct {
	Listen         string         `yaml:"listen" json:"listen"`
	Overlap        bool           `yaml:"overlap" json:"overlap"`
	Drain          time.Duration  `yaml:"drain" json:"drain"`
	TrustedProxies []netip.Prefix `yaml:"trusted_proxies" json:"trusted_proxies,omitempty"`
	TLS            *TLS           `yaml:"tls" json:"tls,omitempty"`
}

// DefaultDrain is bot.serve.drain unless the config says otherwise.
const DefaultDrain = 30 * time.Second

func (s *Serve) setDefaults() { *s = Serve{Overlap: true, Drain: DefaultDrain} }

// TLS names the files of a certificate chain and its key, in PEM.
type TLS struct {
	Cert Path `yaml:"cert" json:"cert"`
	Key  Path `yaml:"key" json:"key"`
}

// Overlaps reports whether two releases of the bot may run at once.
func (b Bot) Overlaps() bool { return b.Serve != nil && b.Serve.Overlap && !b.Singleton }

func (c *Config) validateServe() error {
	s := c.Bot.Serve
	if s == nil {
		return nil
	}
	if _, err := strconv.Atoi(s.Listen); err == nil {
		s.Listen = ":" + s.Listen
	}
	switch s.Listen = HostPort(s.Listen); {
	case s.Listen == "":
		return c.Errorf("bot.serve.listen", `takes the bot's public address, such as ":8080" or 127.0.0.1:8080`)
	case s.Listen == c.Listen:
		return c.Errorf("bot.serve.listen", "is the node's own address; the bot needs another port")
	case len(s.TrustedProxies) > maxTrustedProxies:
		return c.Errorf("bot.serve.trusted_proxies", "has more than %d addresses", maxTrustedProxies)
	case s.TLS != nil && (s.TLS.Cert == "" || s.TLS.Key == ""):
		return c.Errorf("bot.serve.tls", "needs both cert and key")
	case len(c.Bot.AllServices()) > netcache.MaxServices:
		return c.Errorf("bot.services", "has no room left for the check of the bot's port")
	}
	return c.within("bot.serve.drain", s.Drain, 0, 24*time.Hour)
}

// OwnPath returns the path of a check that is meant for the release behind the door: one that is
// only a path, or that names the door's address. For a TCP check that is "/".
func (b Bot) OwnPath(check *Check) (path string, own bool) {
	if b.Serve == nil || !check.Dials() {
		return "", false
	}
	check = check.AtPortOf(b.Serve.Listen)
	if strings.HasPrefix(check.HTTP, "/") {
		return check.HTTP, true
	}
	address, path := HostPort(check.TCP), "/"
	if u, err := url.Parse(check.HTTP); err == nil && u.Host != "" {
		usual := map[string]string{"http": "80", "https": "443"}[u.Scheme]
		address, path = HostPort(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), usual))), u.RequestURI()
	}
	host, port, _ := net.SplitHostPort(address)
	doorHost, doorPort, _ := net.SplitHostPort(b.Serve.Listen)
	ip := net.ParseIP(host)
	return path, port == doorPort && (host == doorHost || ip.IsLoopback() || ip.IsUnspecified())
}

// AllServices returns the services to check. Behind the door, one of them always needs the port.
func (b Bot) AllServices() map[string]Service {
	if b.Serve == nil {
		return b.Services
	}
	for _, s := range b.Services {
		if _, own := b.OwnPath(cmp.Or(s.Core, s.Full)); own && !s.Optional {
			return b.Services
		}
	}
	all := map[string]Service{PortService: {Core: &Check{TCP: b.Serve.Listen}}}
	maps.Copy(all, b.Services)
	return all
}

func parseNetwork(text string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(text); err == nil {
		ip = ip.Unmap().WithZone("")
		return netip.PrefixFrom(ip, ip.BitLen()), nil
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%.60q is not an address or a network such as 10.0.0.0/8", text)
	}
	return network.Masked(), nil
}
