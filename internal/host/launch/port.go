package launch

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strconv"
)

// Bots get ports above those that Linux gives to outgoing connections, so that none of these takes
// one before the bot has bound it.
const firstPort, ports = 61000, 4500

// ReservePort returns a free loopback port. Until free is called it holds the UDP port of that
// number, which keeps other nodes on this host from choosing the same.
func ReservePort(ctx context.Context) (port int, free func(), err error) {
	var listen net.ListenConfig
	for range 100 {
		port = firstPort + rand.IntN(ports)
		address := net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
		var claim, probe io.Closer
		if claim, err = listen.ListenPacket(ctx, "udp", address); err != nil {
			continue
		}
		if probe, err = listen.Listen(ctx, "tcp", address); err == nil {
			return port, func() { _ = claim.Close() }, probe.Close()
		}
		_ = claim.Close()
	}
	return 0, nil, fmt.Errorf("finding a port for the bot: %w", err)
}
