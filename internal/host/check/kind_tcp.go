package check

import (
	"context"
	"net"
)

// probeTCP passes if something takes a connection.
func probeTCP(ctx context.Context, address string) error {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return plain(err)
	}
	return conn.Close()
}
