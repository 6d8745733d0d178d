package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"
)

// Limits on the fleet section, which keep its records small.
const (
	maxFleetNetworks = 100
	maxFleetChannels = 10_000
	maxFleetNames    = 128 << 10 // bytes, of all the channels' names together
	maxFleetPerIP    = 500
)

// Fleet says which IRC channels the network logs, and where to. All but Enabled and IP are
// set on the clerk, for every node.
type Fleet struct {
	Networks   []*FleetNetwork `yaml:"networks"`
	Postgres   Secret          `yaml:"postgres"`
	Retention  time.Duration   `yaml:"retention"`
	MaxSize    Size            `yaml:"max_size"`
	RetryAfter time.Duration   `yaml:"retry_after"`
	Enabled    bool            `yaml:"enabled"`
	IP         string          `yaml:"ip"`
}

func (f *Fleet) setDefaults() {
	*f = Fleet{Retention: 30 * 24 * time.Hour, MaxSize: 1 << 30, RetryAfter: 15 * time.Minute, Enabled: true}
}

// A FleetNetwork is an IRC network and its channels. It has the keys of IRC, and three more.
type FleetNetwork struct {
	Name     string   `yaml:"name"`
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

	ConnectionsPerIP      int `yaml:"connections_per_ip"`
	ChannelsPerConnection int `yaml:"channels_per_connection"` // 0: the server's limit

	keys []channelKey
}

func (n *FleetNetwork) setDefaults() {
	*n = FleetNetwork{TLS: true, Nick: "logger", Pace: Pace{5, 2 * time.Second}, ConnectionsPerIP: 3}
}

// IRC returns the keys that are about connecting.
func (n *FleetNetwork) IRC() *IRC {
	return &IRC{
		n.Server, n.TLS, n.CAFile, n.Nick, n.Password, n.SASL, n.Channels, n.Pace, n.ClientCert, n.NickServ, n.keys,
	}
}

// FleetNetworkKey returns where a network is in the config.
func FleetNetworkKey(i int) string { return fmt.Sprint("fleet.networks.", i) }

func (c *Config) validateFleet() error {
	f := c.Fleet
	if f == nil {
		return nil
	}
	if ip, err := netip.ParseAddr(f.IP); err == nil {
		f.IP = ip.Unmap().String()
	} else if f.IP != "" {
		return c.Errorf("fleet.ip", "takes the IP address from which IRC servers see this host")
	}
	if f.MaxSize < 4<<20 {
		return c.Errorf("fleet.max_size", "is at least 4MiB")
	}
	return cmp.Or(
		c.within("fleet.retention", f.Retention, time.Minute, 100*365*24*time.Hour),
		c.within("fleet.retry_after", f.RetryAfter, time.Second, 7*24*time.Hour),
		c.validateFleetNetworks(f.Networks),
	)
}

func (c *Config) validateFleetNetworks(networks []*FleetNetwork) error {
	channels, size, names, servers := 0, 0, map[string]bool{}, map[string]bool{}
	for i, n := range networks {
		switch key := FleetNetworkKey(i); {
		case n == nil || !isName(n.Name):
			return c.Errorf(key, "needs a name of up to 64 letters, digits, dots, dashes and underscores")
		case names[n.Name]:
			return c.Errorf(key+".name", "%s is listed twice", n.Name)
		case servers[n.IRC().Address()]:
			return c.Errorf(key+".server", "%s is listed twice; put all its channels in one network", n.Server)
		case n.ConnectionsPerIP < 1 || n.ConnectionsPerIP > maxFleetPerIP:
			return c.Errorf(key+".connections_per_ip", "is from 1 to %d", maxFleetPerIP)
		}
		conn := n.IRC()
		if err := c.validateIRC(FleetNetworkKey(i), conn, maxFleetChannels); err != nil {
			return err
		}
		n.keys = conn.keys
		names[n.Name], servers[n.IRC().Address()] = true, true
		for _, name := range n.Channels {
			channels, size = channels+1, size+len(name)
		}
	}
	if len(networks) > maxFleetNetworks || channels > maxFleetChannels || size > maxFleetNames {
		return c.Errorf("fleet.networks", "takes up to %d networks and %d channels, whose names have %d KiB in all",
			maxFleetNetworks, maxFleetChannels, maxFleetNames>>10)
	}
	return nil
}

func (c *Config) fleetSecrets() []nodeSecret {
	if c.Fleet == nil {
		return nil
	}
	list := []nodeSecret{{"fleet.postgres", &c.Fleet.Postgres, false}}
	for i, n := range c.Fleet.Networks {
		key := FleetNetworkKey(i)
		list = append(append(list, n.IRC().accountSecrets(key)...),
			nodeSecret{key + ".password", &n.Password, false}, nodeSecret{key + ".client_cert", &n.ClientCert, false})
	}
	return list
}
