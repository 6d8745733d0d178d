package council

import (
	"context"
	"crypto/tls"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/bwaa-net/bwaa/internal/base/retry"
	"github.com/bwaa-net/bwaa/internal/cluster/peer"
)

// Protocol is the name under which a TLS connection to a node's port asks for Raft.
const Protocol = "bwaa-raft/" + peer.Protocol

func (v *voter) serve(conn *tls.Conn) {
	if v.deaf.Load() || v.terms.stalled.Load() {
		return
	}
	key := peer.KeyOf(new(conn.ConnectionState()))
	seated := slices.ContainsFunc(v.servers(), func(s raft.Server) bool { return s.ID == raft.ServerID(key) })
	if key == "" || !seated && !v.opts.Vouch(key) {
		return
	}
	done := make(chan struct{})
	select {
	case v.stream.conns <- &sharedConn{conn, sync.OnceFunc(func() { close(done) })}:
	case <-v.stream.closed:
	}
	select {
	case <-done:
		v.stream.hungUp.Ring()
	case <-v.stream.closed:
	}
}

// A sharedConn tells its owner when Raft has finished with it.
type sharedConn struct {
	net.Conn
	giveBack func()
}

func (c *sharedConn) Close() error {
	defer c.giveBack()
	return c.Conn.Close()
}

// A stream is a raft.StreamLayer over the node's own port and TLS.
type stream struct {
	opts   Options
	conns  chan net.Conn
	hungUp retry.Bell
	closed <-chan struct{}
	close  context.CancelFunc
}

func newStream(opts Options) *stream {
	ctx, cancel := context.WithCancel(context.Background())
	return &stream{opts: opts, conns: make(chan net.Conn), hungUp: retry.NewBell(), closed: ctx.Done(), close: cancel}
}

func (s *stream) Dial(address raft.ServerAddress, timeout time.Duration) (net.Conn, error) {
	if address == addressOf(s.opts.Self) { // a host may not be able to reach the address that it advertises
		near, far := net.Pipe()
		select {
		case s.conns <- far:
			return near, nil
		case <-s.closed:
			return nil, net.ErrClosed
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	return s.opts.Client.Dial(ctx, targetOf(address), Protocol)
}

func (s *stream) Accept() (net.Conn, error) {
	select {
	case conn := <-s.conns:
		return conn, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

func (s *stream) Close() error {
	s.close()
	return nil
}

func (s *stream) Addr() net.Addr { return address(addressOf(s.opts.Self)) }

type address string

func (address) Network() string  { return Protocol }
func (a address) String() string { return string(a) }
