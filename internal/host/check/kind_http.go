package check

import (
	"context"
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

// probeHTTP makes a new connection, so that no answer comes from a process that has stopped
// listening. It follows no redirect, so that new code cannot send the node elsewhere.
func probeHTTP(ctx context.Context, address string, expect config.Pattern) error {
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
		return reason("has no valid URL")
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
	if expect != "" && resp.StatusCode < http.StatusBadRequest {
		return expectIn(ctx, resp.Body, expect)
	}
	_, _ = io.CopyN(io.Discard, resp.Body, 64<<10) // spares the bot a broken pipe
	// A bot that limits its clients is working, and a trial's many requests may be what has set that off.
	if resp.StatusCode >= http.StatusBadRequest && resp.StatusCode != http.StatusTooManyRequests {
		return statusError(resp.StatusCode)
	}
	return nil
}
