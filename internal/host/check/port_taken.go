package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/host/fault"
)

// Stray is for when no bot runs. It returns the host's fault if something on this host answers a
// service's check all the same: a bot would pass on that answer, or fail for want of the port.
// Optional services count only if all is set.
func (c *Checker) Stray(ctx context.Context, all bool) error {
	services := c.Config.Bot.Services
	for _, name := range slices.Sorted(maps.Keys(services)) {
		check := cmp.Or(services[name].Core, services[name].Full)
		if _, behindDoor := c.Config.Bot.OwnPath(check); behindDoor {
			continue
		}
		check, err := c.aim(check)
		if err != nil {
			continue
		}
		address := local(ctx, check)
		if address == "" || services[name].Optional && !all || !taken(ctx, check, address) {
			continue
		}
		const text = "the port of %s (%s) is taken: something answers there while the bot is stopped"
		return &fault.Host{Text: fmt.Sprintf(text, name, address), Lasts: stillHeld(address)}
	}
	return nil
}

// stillHeld returns a function that reports whether a port is still held by whoever has it now.
func stillHeld(address string) func() bool {
	strays := listeners(address)
	return func() bool {
		if len(strays) == 0 { // the system does not say whose it is
			ctx, cancel := context.WithTimeout(context.Background(), time.Second)
			defer cancel()
			return probeTCP(ctx, address) == nil
		}
		stray := func(s socket) bool { return slices.Contains(strays, s) }
		return slices.ContainsFunc(listeners(address), stray)
	}
}

// A socket is one that listens, as Linux lists it.
type socket struct {
	inode      string
	everywhere bool // on every interface
}

// listeners returns the sockets on an address's port.
func listeners(address string) (sockets []socket) {
	const localColumn, stateColumn, inodeColumn, listening = 1, 3, 9, "0A"
	_, digits, _ := net.SplitHostPort(address)
	port, _ := strconv.Atoi(digits)
	for _, file := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		table, _ := os.ReadFile(file)
		for line := range strings.Lines(string(table)) {
			row := strings.Fields(line)
			if len(row) <= inodeColumn || row[stateColumn] != listening {
				continue
			}
			if ip, ok := strings.CutSuffix(row[localColumn], fmt.Sprintf(":%04X", port)); ok {
				sockets = append(sockets, socket{row[inodeColumn], strings.Trim(ip, "0") == ""})
			}
		}
	}
	return sockets
}

// Exposed returns an error if the bot can be reached around the door.
func (c *Checker) Exposed() error {
	port := c.Instance.Port
	if port != 0 && slices.ContainsFunc(listeners(fmt.Sprint(":", port)), func(s socket) bool { return s.everywhere }) {
		return errors.New("it listens on every interface; have it listen on the address in HOST")
	}
	return nil
}

func taken(ctx context.Context, c *config.Check, address string) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if probeTCP(ctx, address) != nil {
		return false
	}
	if c.HTTP == "" {
		return true
	}
	// A reverse proxy in front of the bot answers too, but says that the bot is away.
	status, _ := errors.AsType[statusError](probeHTTP(ctx, c.HTTP, ""))
	return status < http.StatusBadGateway || status > http.StatusGatewayTimeout
}

// local returns the HOST:PORT that a check looks at, if that is on this host.
func local(ctx context.Context, c *config.Check) string {
	address := config.HostPort(c.TCP)
	if u, err := url.Parse(c.HTTP); err == nil && u.Host != "" {
		usual := map[string]string{"http": "80", "https": "443"}[u.Scheme]
		address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), usual))
	}
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return ""
	}
	// Only an address of this host can be bound.
	probe, err := new(net.ListenConfig).ListenPacket(ctx, "udp", net.JoinHostPort(host, "0"))
	if err != nil {
		return ""
	}
	_ = probe.Close()
	return address
}
