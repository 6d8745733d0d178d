package trial

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/netcache"
)

// statusError is an HTTP answer that fails a check.
type statusError int

func (e statusError) Error() string { return fmt.Sprint("answered with status ", int(e)) }

// check returns nil if the check passes. The error holds none of the bot's words.
func (h *Host) check(ctx context.Context, in install, c *config.Check, out io.Writer) error {
	limit := cmp.Or(c.Timeout, config.DefaultCheckTimeout)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var err error
	switch {
	case c.HTTP != "":
		err = get(ctx, c.HTTP)
	case c.TCP != "":
		err = dial(ctx, config.HostPort(c.TCP))
	default:
		spec := h.spec(in, c.Run, h.opts.Redact.Writer(out))
		spec.Grace = 0
		err = h.group.Run(ctx, spec)
	}
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave no answer in %v", limit)
	}
	return err
}

// get makes a new connection, so that no answer comes from a process that has stopped
// listening. It follows no redirect, so that new code cannot send the node elsewhere.
func get(ctx context.Context, address string) error {
	var conn atomic.Pointer[net.TCPConn]
	transport := &http.Transport{DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, address)
		if tcp, ok := c.(*net.TCPConn); ok {
			conn.Store(tcp)
		}
		return c, err
	}}
	defer transport.CloseIdleConnections()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return err
	}
	if password, ok := req.URL.User.Password(); ok {
		req.SetBasicAuth(req.URL.User.Username(), password)
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return plain(err)
	}
	defer resp.Body.Close()
	if resp.Close {
		// Whoever closes first keeps the port in TIME_WAIT, and a bot without SO_REUSEADDR could
		// then not restart. A reset leaves no such trace.
		_ = conn.Load().SetLinger(0)
	}
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10) // spares the bot a broken pipe
	if resp.StatusCode >= http.StatusBadRequest {
		return statusError(resp.StatusCode)
	}
	return nil
}

func dial(ctx context.Context, address string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return plain(err)
	}
	return conn.Close()
}

func plain(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("got %w", op.Err)
	}
	return errors.New("got no valid answer")
}

// A round is every service graded once.
type round struct {
	readings map[string]netcache.Reading
	symptoms map[string]string
}

// A depth says how much of each service a round looks at.
type depth int

const (
	pulse    depth = iota // the first check of each required service, once
	thorough              // every check, with a second chance
)

// grade runs a round. Services are checked side by side.
func (h *Host) grade(ctx context.Context, in install, how depth, out io.Writer) round {
	r := round{map[string]netcache.Reading{}, map[string]string{}}
	var mu sync.Mutex
	var all sync.WaitGroup
	for name, service := range h.cfg.Bot.Services {
		if how == pulse && service.Optional {
			continue
		}
		all.Go(func() {
			reading, symptom := h.gradeService(ctx, in, service, how, out)
			if reading.Grade != netcache.Operational && how == thorough {
				reading, symptom = h.gradeService(ctx, in, service, how, out)
			}
			mu.Lock()
			defer mu.Unlock()
			r.readings[name], r.symptoms[name] = reading, symptom
		})
	}
	all.Wait()
	return r
}

func (h *Host) gradeService(ctx context.Context, in install, s config.Service, how depth, out io.Writer) (netcache.Reading, string) {
	start := time.Now()
	grade, symptom := netcache.Operational, ""
	if err := h.check(ctx, in, cmp.Or(s.Core, s.Full), out); err != nil {
		grade, symptom = netcache.Down, "its core check "+err.Error()
	} else if how == thorough && s.Core != nil && s.Full != nil {
		if err := h.check(ctx, in, s.Full, out); err != nil {
			grade, symptom = netcache.Core, "its full check "+err.Error()
		}
	}
	return netcache.Reading{Grade: grade, Latency: netcache.Duration(time.Since(start).Round(10 * time.Microsecond))}, symptom
}

// down returns an error that names a required service that is down, if one is.
func (r round) down(services map[string]config.Service) error {
	for _, name := range slices.Sorted(maps.Keys(r.readings)) {
		if r.readings[name].Grade == netcache.Down && !services[name].Optional {
			return fmt.Errorf("%s is down (%s)", name, r.symptoms[name])
		}
	}
	return nil
}

// vacant returns an error if something answers a service's check on this host while
// no bot runs. A trial would otherwise pass on that answer, or fail for want of the port.
func (h *Host) vacant(ctx context.Context) error {
	for _, name := range slices.Sorted(maps.Keys(h.cfg.Bot.Services)) {
		s := h.cfg.Bot.Services[name]
		if address := local(ctx, cmp.Or(s.Core, s.Full)); address != "" && taken(ctx, cmp.Or(s.Core, s.Full), address) {
			return fmt.Errorf("the port of %s (%s) is taken: something answers there while the bot is stopped", name, address)
		}
	}
	return nil
}

func taken(ctx context.Context, c *config.Check, address string) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if dial(ctx, address) != nil {
		return false
	}
	if c.HTTP == "" {
		return true
	}
	// A reverse proxy in front of the bot answers too, but says that the bot is away.
	status, _ := errors.AsType[statusError](get(ctx, c.HTTP))
	return status < http.StatusBadGateway || status > http.StatusGatewayTimeout
}

// local returns the HOST:PORT that a check looks at, if that is on this host.
func local(ctx context.Context, c *config.Check) string {
	address := config.HostPort(c.TCP)
	if u, err := url.Parse(c.HTTP); err == nil && u.Host != "" {
		address = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))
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
