package check

import (
	"context"
	"net"

	"github.com/bwaa-net/bwaa/internal/config"
)

// probeTCP passes if something takes a connection.
func probeTCP(ctx context.Context, address string) error { return probeStream(ctx, "tcp", address, "") }

// probeStream passes if something takes a connection, and greets it as expected.
func probeStream(ctx context.Context, network, address string, expect config.Pattern) error {
	conn, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return plain(err)
	}
	defer conn.Close()
	if expect == "" {
		return nil
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	return expectIn(ctx, conn, expect)
}
