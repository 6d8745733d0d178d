package web

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// handshakeByte starts every TLS connection, and no HTTP request.
const handshakeByte = 0x16

// firstByteTimeout is how long a new connection may say nothing.
const firstByteTimeout = 10 * time.Second

// A port is a listener whose connections are TLS or plain, by their first byte.
type port struct {
	net.Listener
	tls    *tls.Config
	conns  chan net.Conn
	closed chan struct{}
	close  func() error
}

func newPort(listener net.Listener, config *tls.Config) *port {
	p := &port{Listener: listener, tls: config, conns: make(chan net.Conn), closed: make(chan struct{})}
	p.close = sync.OnceValue(func() error {
		close(p.closed)
		return listener.Close()
	})
	go p.accept()
	return p
}

func (p *port) accept() {
	for {
		conn, err := p.Listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			_ = p.close()
			return
		case err != nil:
			time.Sleep(50 * time.Millisecond) // out of files, most likely
		default:
			go p.sort(conn)
		}
	}
}

func (p *port) sort(conn net.Conn) {
	first := make([]byte, 1)
	_ = conn.SetReadDeadline(time.Now().Add(firstByteTimeout))
	if _, err := io.ReadFull(conn, first); err != nil {
		_ = conn.Close()
		return
	}
	_ = conn.SetReadDeadline(time.Time{})
	conn = &peeked{conn, first}
	if first[0] == handshakeByte {
		conn = tls.Server(conn, p.tls)
	}
	select {
	case p.conns <- conn:
	case <-p.closed:
		_ = conn.Close()
	}
}

func (p *port) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *port) Close() error { return p.close() }

// peeked gives back what was read from a connection to sort it.
type peeked struct {
	net.Conn
	read []byte
}

func (c *peeked) Read(p []byte) (int, error) {
	if len(c.read) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.read)
	c.read = c.read[n:]
	return n, nil
}

// CloseWrite lets net/http finish an early answer before the connection is reset.
func (c *peeked) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
