package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"

	"github.com/bwaa-net/bwaa/internal/config"
)

// statusError is an HTTP answer that fails a check.
type statusError int

func (e statusError) Error() string { return fmt.Sprint("answered with status ", int(e)) }

// probe returns nil if a check passes. Each kind of check has its case here. The error
// holds none of the bot's words.
func (c *Checker) probe(ctx context.Context, check *config.Check, out io.Writer) error {
	limit := cmp.Or(check.Timeout, config.DefaultCheckTimeout)
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	var err error
	switch {
	case check.HTTP != "":
		err = get(ctx, check.HTTP)
	case check.TCP != "":
		err = dial(ctx, config.HostPort(check.TCP))
	default:
		err = c.Launcher.Check(ctx, c.Install, check.Run, out)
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

// plain rewords an error without the bot's own words.
func plain(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("got %w", op.Err)
	}
	return errors.New("got no valid answer")
}
